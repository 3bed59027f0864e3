//! Draws a graph, starting with its vertex tables.

use fastrand::Rng;

use super::Choose;
use super::graph::{Element, End, Graph, Key, Record, Shape, VertexTable};
use super::value::{Value, join};

const WORDS: [&str; 4] = ["ash", "birch", "it's", "a name longer than twelve bytes"];

pub fn word(rng: &mut Rng) -> Value {
    Value::Text(rng.pick(&WORDS).to_string())
}

impl Graph {
    pub fn random(rng: &mut Rng, shape: Shape) -> Self {
        let mut graph = Self { ids: id_values(rng, shape.vertices + 2), ..Self::default() };
        for _ in 0..rng.pick(&[1, 1, 2, 2, 3]) {
            graph.add_vertex_rows(rng, shape);
        }
        let foreign_keys = graph.add_foreign_keys(rng, shape);
        let vertex_clauses: Vec<String> =
            (0..foreign_keys.len()).map(|table| graph.add_vertices(rng, table)).collect();
        graph.vertex_count = graph.elements.len();

        let mut edge_clauses = Vec::new();
        for _ in 0..rng.usize(1..=3) {
            edge_clauses.push(graph.add_edge_table(rng, shape));
        }
        for (table, end) in foreign_keys.into_iter().enumerate() {
            if rng.percent(40) {
                edge_clauses.push(graph.add_foreign_key_edges(rng, table, end));
            }
        }
        graph.definition = format!(
            "CREATE PROPERTY GRAPH g\n  VERTEX TABLES (\n    {})\n  EDGE TABLES (\n    {})",
            vertex_clauses.join(",\n    "),
            edge_clauses.join(",\n    ")
        );
        graph
    }

    fn add_vertex_rows(&mut self, rng: &mut Rng, shape: Shape) {
        let index = self.vertex_tables.len();
        let key =
            rng.pick(&[Key::Primary, Key::Primary, Key::Declared, Key::Declared, Key::Absent]);
        let composite = rng.percent(20);
        let mut keys: Vec<(Value, i64)> = Vec::new();
        for id in &self.ids {
            keys.extend((0..=i64::from(composite)).map(|part| (id.clone(), part)));
        }
        rng.shuffle(&mut keys);
        let empty = index > 0 && !shape.clean && rng.percent(10);
        keys.truncate(if empty { 0 } else { rng.usize(2..=shape.vertices) });
        if rng.percent(40) {
            keys.sort();
        }
        let has_extra = index == 0 || rng.percent(30);
        let mut rows = Vec::new();
        for (row, (mut id, part)) in keys.into_iter().enumerate() {
            if key == Key::Absent && !shape.clean && rng.percent(25) {
                let repeated = rng.pick(&self.ids);
                id = or_null(rng, repeated);
            }
            let name = word(rng);
            let mut record = Record::from([
                ("id", id),
                ("part", Value::Int(part)),
                ("uid", Value::count(100 * (index + 1) + row)),
                ("x", small(rng, 4)),
                ("s", or_null(rng, name)),
                ("grp", small(rng, shape.vertices as i64)),
            ]);
            if has_extra {
                record.insert("extra", small(rng, 4));
            }
            rows.push(record);
        }
        let name = format!("v{index}");
        let mut labels = vec![name.clone()];
        if rng.percent(60) {
            labels.push("thing".to_string());
        }
        let key_columns = if composite { vec!["id", "part"] } else { vec!["id"] };
        self.vertex_tables.push(VertexTable { name, key, key_columns, labels, rows });
    }

    /// Gives each vertex table columns that refer to some vertex table.
    fn add_foreign_keys(&mut self, rng: &mut Rng, shape: Shape) -> Vec<End> {
        let mut ends = Vec::new();
        for table in 0..self.vertex_tables.len() {
            let end = self.random_end(rng, ["fk", "fk_part", "fk_grp"], shape);
            for row in 0..self.vertex_tables[table].rows.len() {
                let reference = self.random_reference(rng, &end, shape);
                self.vertex_tables[table].rows[row].extend(reference);
            }
            ends.push(end);
        }
        ends
    }

    /// Creates a vertex table, and returns its part of the definition.
    fn add_vertices(&mut self, rng: &mut Rng, index: usize) -> String {
        let table = &self.vertex_tables[index];
        let key = table.key_columns.join(", ");
        let (constraint, declared) = match table.key {
            Key::Primary => (format!(", PRIMARY KEY ({key})"), String::new()),
            Key::Declared => (String::new(), format!(" KEY ({key})")),
            Key::Absent => (String::new(), String::new()),
        };
        let mut columns = vec!["id", "part", "uid", "x", "s", "grp", "fk", "fk_part", "fk_grp"];
        if table.rows.iter().any(|row| row.contains_key("extra")) {
            columns.push("extra");
        }
        let sql = self.table_sql(rng, &table.name, &columns, &constraint, &table.rows);
        self.tables_sql.extend(sql);
        self.elements.extend(
            table
                .rows
                .iter()
                .map(|row| Element { labels: table.labels.clone(), properties: row.clone() }),
        );
        format!("{}{declared} LABEL {}", table.name, table.labels.join(" LABEL "))
    }

    /// Rows arrive in one or two statements, so that a table may hold several batches.
    pub(super) fn table_sql(
        &self,
        rng: &mut Rng,
        name: &str,
        columns: &[&str],
        constraint: &str,
        rows: &[Record],
    ) -> Vec<String> {
        let declarations = columns.iter().map(|&column| {
            let sql_type = match column {
                "id" | "fk" | "src" | "dst" if self.has_text_ids() => "VARCHAR",
                "s" => "VARCHAR",
                _ => rng.pick(&["INT", "BIGINT"]),
            };
            format!("{column} {sql_type}")
        });
        let mut sql =
            vec![format!("CREATE TABLE {name} ({}{constraint})", join(declarations, ", "))];
        for chunk in rows.chunks(rows.len().div_ceil(rng.pick(&[1, 1, 2])).max(1)) {
            let tuples = chunk.iter().map(|row| {
                let values = columns.iter().map(|&column| row.get(column).unwrap_or(&Value::Null));
                format!("({})", join(values, ", "))
            });
            sql.push(format!("INSERT INTO {name} VALUES {}", join(tuples, ", ")));
        }
        sql
    }
}

/// Keys that are dense, sparse with negatives among them, or text whose order is not the numbers' order.
fn id_values(rng: &mut Rng, count: usize) -> Vec<Value> {
    let style = rng.u8(..4);
    let value = |n: i64| match style {
        0 | 1 => Value::Int(n),
        2 => Value::Int((n - 2) * 1_000_003),
        _ if n % 3 == 0 => Value::Text(format!("a key longer than twelve bytes {n}")),
        _ => Value::Text(format!("k{}", n * 7)),
    };
    (0..count as i64).map(value).collect()
}

pub(super) fn small(rng: &mut Rng, below: i64) -> Value {
    let value = Value::Int(rng.i64(0..below));
    or_null(rng, value)
}

fn or_null(rng: &mut Rng, value: Value) -> Value {
    if rng.percent(15) { Value::Null } else { value }
}
