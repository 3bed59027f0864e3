//! Wraps a pattern in the SQL forms that RelGo plans differently, each with the answer it must give.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

use super::matcher::{self, Ties};
use crate::random::Choose;
use crate::random::condition_generator::COMPARISONS;
use crate::random::graph::Graph;
use crate::random::pattern::Pattern;
use crate::random::value::{Value, join};
use crate::session::{Row, float_cell};

#[derive(Clone, Copy)]
pub enum Form {
    AllColumns,
    SomeColumns,
    Count,
    Aggregates,
    Distinct,
    TopRows,
}

/// Aggregates come twice, since they have the most special plans.
pub const FORMS: [Form; 7] = [
    Form::AllColumns,
    Form::SomeColumns,
    Form::Count,
    Form::Aggregates,
    Form::Aggregates,
    Form::Distinct,
    Form::TopRows,
];

pub struct Query {
    pub sql: String,
    /// The rows, or their settled columns if the query leaves a choice.
    pub expected: Vec<Row>,
    pub ordered: bool,
    pub choice: Option<Choice>,
}

/// The freedom of a query that has more than one right answer.
pub struct Choice {
    /// How many leading columns are the same in every right answer.
    pub settled_columns: usize,
    /// The bag that whole rows must come from.
    pub candidates: Vec<Row>,
}

/// What a query selects from, after its `WHERE`.
struct Input {
    from: String,
    rows: Vec<Vec<Value>>,
    width: usize,
    numeric_columns: Vec<usize>,
}

/// `rows` holds the pattern's columns for each match.
pub fn query(
    rng: &mut Rng,
    form: Form,
    graph: &Graph,
    pattern: &Pattern,
    rows: &[Vec<Value>],
) -> Query {
    let width = pattern.columns.len();
    let mut input = Input {
        from: format!("FROM {}", pattern.sql(&pattern.columns)),
        rows: rows.to_vec(),
        width,
        numeric_columns: (0..width)
            .filter(|&c| !pattern.columns[c].is_text(graph.has_text_ids()))
            .collect(),
    };
    if rng.percent(25) {
        input.filter(rng);
    }
    let mut columns = input.some_columns(rng, 1, 3);
    match form {
        Form::AllColumns => {
            columns = (0..width).collect();
            input.select("*", input.project(&columns))
        }
        Form::SomeColumns => input.select(&names(&columns), input.project(&columns)),
        Form::Count => input.select("count(*)", vec![vec![input.rows.len().to_string()]]),
        Form::Aggregates => input.aggregates(rng),
        Form::Distinct => {
            let distinct: BTreeSet<Row> = input.project(&columns).into_iter().collect();
            input.select(&format!("DISTINCT {}", names(&columns)), distinct.into_iter().collect())
        }
        Form::TopRows => input.top_rows(rng),
    }
}

/// A query that shows which paths the selectors took, if they had a choice and the matcher can list it.
pub fn with_witnesses(graph: &Graph, pattern: &Pattern, rows: &[Vec<Value>]) -> Option<Query> {
    if pattern.witnesses.is_empty() {
        return None;
    }
    let outputs = [pattern.columns.as_slice(), pattern.witnesses.as_slice()].concat();
    let candidates = matcher::rows(graph, pattern, &outputs, Ties::Keep)?;
    let cells = |rows: &[Vec<Value>]| -> Vec<Row> {
        rows.iter().map(|row| row.iter().map(Value::cell).collect()).collect()
    };
    Some(Query {
        sql: format!("SELECT * FROM {}", pattern.sql(&outputs)),
        expected: cells(rows),
        ordered: false,
        choice: Some(Choice {
            settled_columns: pattern.columns.len(),
            candidates: cells(&candidates),
        }),
    })
}

impl Input {
    fn filter(&mut self, rng: &mut Rng) {
        let column = rng.usize(..self.width);
        let value = rng.choice(&self.rows).map_or(Value::Null, |row| row[column].clone());
        if value.is_null() {
            self.from += &format!("\nWHERE c{column} IS NULL");
            self.rows.retain(|row| row[column].is_null());
        } else {
            let operator = rng.pick(&COMPARISONS);
            self.from += &format!("\nWHERE c{column} {operator} {value}");
            self.rows.retain(|row| row[column].compare(operator, &value) == Some(true));
        }
    }

    fn aggregates(&self, rng: &mut Rng) -> Query {
        let keys = self.some_columns(rng, 0, 2);
        let calls: Vec<(&str, usize)> =
            (0..rng.usize(1..=3)).map(|_| self.random_call(rng)).collect();
        let mut groups: BTreeMap<Row, Vec<&Vec<Value>>> = BTreeMap::new();
        if keys.is_empty() {
            groups.insert(Row::new(), Vec::new());
        }
        for (key, row) in self.project(&keys).into_iter().zip(&self.rows) {
            groups.entry(key).or_default().push(row);
        }
        let mut expected = Vec::new();
        for (mut row, members) in groups {
            for &(function, column) in &calls {
                row.push(aggregate(
                    function,
                    members.iter().map(|member| member[column].clone()).collect(),
                ));
            }
            expected.push(row);
        }
        let mut outputs: Vec<String> = keys.iter().map(|key| format!("c{key}")).collect();
        outputs.extend(calls.iter().enumerate().map(
            |(index, &(function, column))| match function {
                "rows" => format!("count(*) AS a{index}"),
                "distinct" => format!("count(DISTINCT c{column}) AS a{index}"),
                _ => format!("{function}(c{column}) AS a{index}"),
            },
        ));
        let mut query = self.select(&outputs.join(", "), expected);
        if !keys.is_empty() {
            query.sql += &format!("\nGROUP BY {}", names(&keys));
        }
        query
    }

    fn random_call(&self, rng: &mut Rng) -> (&'static str, usize) {
        if !self.numeric_columns.is_empty() && rng.percent(35) {
            (rng.pick(&["sum", "sum", "avg"]), rng.pick(&self.numeric_columns))
        } else {
            (
                rng.pick(&["rows", "rows", "count", "distinct", "min", "max"]),
                rng.usize(..self.width),
            )
        }
    }

    /// `LIMIT`, mostly under an `ORDER BY` on the leading columns. Rows that tie may come in any order.
    fn top_rows(mut self, rng: &mut Rng) -> Query {
        let columns = self.some_columns(rng, 1, 4);
        let sorted_by = columns.len().min(rng.pick(&[0, 1, 1, 2, 2, 3]));
        let keys: Vec<SortKey> = columns[..sorted_by]
            .iter()
            .map(|&column| SortKey { column, descending: rng.bool(), nulls_first: rng.bool() })
            .collect();
        self.rows.sort_by(|left, right| {
            keys.iter().fold(Ordering::Equal, |order, key| order.then(key.compare(left, right)))
        });
        let (limit, offset) = (rng.pick(&[1, 2, 5, 20]), rng.pick(&[0, 0, 0, 2]));
        let top = self.project(&columns[..sorted_by]).into_iter().skip(offset).take(limit);
        let mut query = self.select(&names(&columns), top.collect());
        if !keys.is_empty() {
            query.sql += &format!("\nORDER BY {}", join(keys.iter().map(SortKey::sql), ", "));
        }
        query.sql += &format!("\nLIMIT {limit}");
        if offset > 0 {
            query.sql += &format!(" OFFSET {offset}");
        }
        query.ordered = true;
        query.choice =
            Some(Choice { settled_columns: sorted_by, candidates: self.project(&columns) });
        query
    }

    fn some_columns(&self, rng: &mut Rng, fewest: usize, most: usize) -> Vec<usize> {
        let mut columns: Vec<usize> = (0..self.width).collect();
        rng.shuffle(&mut columns);
        columns.truncate(rng.usize(fewest..=most));
        columns
    }

    fn project(&self, columns: &[usize]) -> Vec<Row> {
        self.rows
            .iter()
            .map(|row| columns.iter().map(|&column| row[column].cell()).collect())
            .collect()
    }

    fn select(&self, outputs: &str, expected: Vec<Row>) -> Query {
        Query {
            sql: format!("SELECT {outputs} {}", self.from),
            expected,
            ordered: false,
            choice: None,
        }
    }
}

struct SortKey {
    column: usize,
    descending: bool,
    nulls_first: bool,
}

impl SortKey {
    fn compare(&self, left: &[Value], right: &[Value]) -> Ordering {
        let (left, right) = (&left[self.column], &right[self.column]);
        let reversed =
            if left.is_null() || right.is_null() { !self.nulls_first } else { self.descending };
        if reversed { right.cmp(left) } else { left.cmp(right) }
    }

    fn sql(&self) -> String {
        let direction = if self.descending { "DESC" } else { "ASC" };
        let nulls = if self.nulls_first { "FIRST" } else { "LAST" };
        format!("c{} {direction} NULLS {nulls}", self.column)
    }
}

fn aggregate(function: &str, values: Vec<Value>) -> String {
    match function {
        "rows" => values.len().to_string(),
        "distinct" => Value::aggregate("count", BTreeSet::from_iter(values).into_iter()).cell(),
        "avg" => {
            let numbers: Vec<i64> = values.iter().filter_map(Value::as_int).collect();
            match numbers.len() {
                0 => Value::Null.cell(),
                count => float_cell(numbers.iter().sum::<i64>() as f64 / count as f64),
            }
        }
        _ => Value::aggregate(function, values.into_iter()).cell(),
    }
}

fn names(columns: &[usize]) -> String {
    join(columns.iter().map(|column| format!("c{column}")), ", ")
}
