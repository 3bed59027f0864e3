//! Ordinary SQL answers in a RelGo session exactly as it does in a session without RelGo.

use fastrand::Rng;

use crate::mixed_queries::select;
use crate::random::graph::{Graph, Key, Shape};
use crate::random::value::join;
use crate::random::{Choose, seeds, session_for};
use crate::session::{Answer, Session};
use crate::settings::Settings;

const QUERIES_PER_GRAPH: usize = 8;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn random_joins_give_the_same_rows_and_schema() {
    let (mut queries, mut rewritten) = (0, 0);
    for seed in seeds(16) {
        let rng = &mut Rng::with_seed(seed);
        let clean = rng.bool();
        // Only references to a key of one column are planned as edges, so most rounds have such keys.
        let has_plain_keys = |graph: &Graph| {
            graph
                .vertex_tables
                .iter()
                .all(|table| table.key != Key::Absent && table.key_columns.len() == 1)
        };
        let graph =
            std::iter::repeat_with(|| Graph::random(rng, Shape { vertices: 6, edges: 9, clean }))
                .find(|graph| seed % 5 == 0 || has_plain_keys(graph))
                .unwrap();
        let mut setup = graph.tables_sql.clone();
        for table in &graph.vertex_tables {
            // DataFusion itself trusts a primary key, so only a key of the graph's is ever broken.
            if !clean && table.key == Key::Declared && rng.percent(30) {
                setup.push(format!(
                    "INSERT INTO {0} SELECT * FROM {0} WHERE uid % 100 = 0",
                    table.name
                ));
            }
            setup.push(view_of(&table.name));
        }
        let own_tables = graph.edge_tables.iter().filter(|edges| edges.table == edges.alias);
        setup.extend(own_tables.map(|edges| view_of(&edges.table)));

        let mut plain = Session::without_relgo();
        plain.run_all(&setup).await;
        let mut relgo = session_for(seed);
        relgo.run_all(&setup).await;
        relgo.run(&graph.definition).await;
        let mut relgo = relgo.through_sql();
        for _ in 0..QUERIES_PER_GRAPH {
            let sql = query(rng, &graph);
            let expected = plain.answer(&sql).await;
            relgo.apply(&Settings::usual().with("relgo.plan_seed", 1));
            queries += 1;
            rewritten += usize::from(relgo.plan(&sql).await.contains("from=joins"));
            // A plan seed forces the rewrite, which on tables this small would seldom pay.
            for settings in [
                Settings::usual().with("relgo.plan_seed", rng.u32(1..1_000_000)),
                Settings::random(rng),
            ] {
                relgo.apply(&settings);
                check_same_answer(&relgo, &sql, &expected).await;
            }
        }
    }
    // Otherwise this test compares DataFusion with itself.
    assert!(
        queries < 40 || rewritten * 2 > queries,
        "only {rewritten} of {queries} queries became matches"
    );
}

#[tokio::test]
async fn without_a_graph_the_plans_are_the_same() {
    for seed in seeds(3) {
        let rng = &mut Rng::with_seed(seed);
        let graph = Graph::random(rng, Shape { vertices: 6, edges: 9, clean: true });
        let mut tables: Vec<&str> =
            graph.vertex_tables.iter().map(|table| table.name.as_str()).collect();
        tables.extend(graph.edge_tables.iter().map(|edges| edges.table.as_str()));
        tables.sort_unstable();
        tables.dedup();
        let mut setup = graph.tables_sql.clone();
        setup.extend(tables.into_iter().map(view_of));
        let (mut plain, mut relgo) = (Session::without_relgo(), session_for(seed).through_sql());
        plain.run_all(&setup).await;
        relgo.run_all(&setup).await;
        for _ in 0..QUERIES_PER_GRAPH {
            let sql = query(rng, &graph);
            let (expected, actual) = (plain.plan(&sql).await, relgo.plan(&sql).await);
            if operators(&actual) != operators(&expected) {
                relgo.fail(&sql, &format!("expected\n{expected}but got\n{actual}"));
            }
        }
    }
}

/// The words of each line of a plan. DataFusion numbers the casts of join keys in no fixed order.
fn operators(plan: &str) -> Vec<Vec<&str>> {
    let words = |line| {
        let parts = str::split(line, [' ', ',', '@', '(', ')', '[', ']']);
        let mut words: Vec<_> = parts.filter(|word| word.parse::<usize>().is_err()).collect();
        words.sort_unstable();
        words
    };
    plan.lines().map(words).collect()
}

const FRIENDS: &str = "SELECT a.name, b.name AS friend FROM person a JOIN knows k ON k.src = a.id JOIN person b ON k.dst = b.id";

/// A session whose graph fits `FRIENDS`, with the rewrite forced.
async fn friends() -> Session {
    let mut session = Session::new();
    session
        .run_all(&[
            "CREATE TABLE person (id INT, name VARCHAR) AS VALUES (1, 'ada'), (2, 'bo'), (3, 'cy')",
            "CREATE TABLE knows (src INT, dst INT, since INT) AS VALUES (1, 2, 2010), (2, 3, 2011)",
            "CREATE TABLE pet (id INT) AS VALUES (1)",
            "CREATE PROPERTY GRAPH g VERTEX TABLES (person KEY (id), pet KEY (id)) EDGE TABLES (
               knows SOURCE KEY (src) REFERENCES person DESTINATION KEY (dst) REFERENCES person
                 PROPERTIES (since))",
            "SET relgo.plan_seed = 1",
        ])
        .await;
    session.through_sql()
}

#[tokio::test]
async fn a_join_along_an_edge_becomes_a_match_unless_the_rule_is_off() {
    let mut session = friends().await;
    assert!(session.plan(FRIENDS).await.contains("ScanGraphTableExec"));
    session.check(FRIENDS, &["ada bo", "bo cy"]).await;
    session.run("SET relgo.joins_into_match = false").await;
    assert!(!session.plan(FRIENDS).await.contains("ScanGraphTableExec"));
}

#[tokio::test]
async fn a_broken_definition_never_fails_plain_sql() {
    let cases: [(&[&str], &[&str]); 6] = [
        (&["INSERT INTO person VALUES (2, 'twin')"], &["ada bo", "ada twin", "bo cy", "twin cy"]),
        (&["INSERT INTO person VALUES (NULL, 'nobody')"], &["ada bo", "bo cy"]),
        (&["DROP TABLE pet"], &["ada bo", "bo cy"]),
        (
            &["DROP TABLE knows", "CREATE TABLE knows (dst INT, src INT) AS VALUES (1, 3)"],
            &["cy ada"],
        ),
        (
            &[
                "DROP TABLE knows",
                "CREATE TABLE knows (src VARCHAR, dst DOUBLE, since DATE) AS VALUES ('3', 2.0, NULL)",
            ],
            &["cy bo"],
        ),
        (
            &[
                "DROP TABLE person",
                "CREATE VIEW person AS SELECT src AS id, since AS name FROM knows",
            ],
            &["2010 2011"],
        ),
    ];
    for (changes, expected) in cases {
        let mut session = friends().await;
        session.check(FRIENDS, &["ada bo", "bo cy"]).await;
        session.run_all(changes).await;
        session.check(FRIENDS, expected).await;
    }
}

/// Checks the rows, and the name, type and nullability of each column.
pub async fn check_same_answer(session: &Session, sql: &str, expected: &Answer) {
    let actual = session.answer(sql).await;
    session.check_same_rows(sql, &actual.rows, &expected.rows);
    if actual.schema.fields() != expected.schema.fields() {
        session.fail(
            sql,
            &format!("expected the columns {}\nbut got {}", expected.schema, actual.schema),
        );
    }
}

fn view_of(table: &str) -> String {
    format!("CREATE VIEW view_{table} AS SELECT * FROM {table}")
}

/// Columns of a table that hold the key of a vertex. Two ports with one target can be joined, and where neither
/// is the vertex table's own, the join has no vertex table in it.
#[derive(Clone)]
struct Port {
    table: String,
    columns: Vec<&'static str>,
    target: (usize, Vec<&'static str>),
}

fn ports(graph: &Graph) -> Vec<Port> {
    let mut ports = Vec::new();
    for edges in &graph.edge_tables {
        for end in &edges.ends {
            let target = (end.vertex_table, end.referenced.clone());
            let vertices = &graph.vertex_tables[end.vertex_table].name;
            ports.push(Port {
                table: vertices.clone(),
                columns: end.referenced.clone(),
                target: target.clone(),
            });
            ports.push(Port { table: edges.table.clone(), columns: end.columns.clone(), target });
        }
    }
    ports
}

/// One table of a query, as `t0`, `t1` and so on.
struct Relation {
    table: String,
    /// What the query reads: the table, or a view, CTE or subquery of it.
    source: String,
    /// The pairs of columns, of an earlier relation and of this one, that join it.
    equalities: Vec<(String, String)>,
}

impl Relation {
    fn condition(&self) -> String {
        join(self.equalities.iter().map(|(left, right)| format!("{left} = {right}")), " AND ")
    }

    /// A column of small numbers and NULLs.
    fn number(&self) -> &'static str {
        if self.table.starts_with('v') { "x" } else { "w" }
    }
}

fn relations(rng: &mut Rng, graph: &Graph, ctes: &mut Vec<String>) -> Vec<Relation> {
    let ports = ports(graph);
    let mut relations: Vec<Relation> = Vec::new();
    for index in 0..rng.pick(&[2_usize, 2, 3, 3, 3, 4, 5]) {
        let mut ours = rng.pick(&ports);
        let mut equalities = Vec::new();
        // A second set of equalities closes a cycle, or repeats the first.
        for attempt in 0..index.min(rng.pick(&[1, 1, 1, 2])) {
            let earlier = if rng.percent(60) { index - 1 } else { rng.usize(..index) };
            let theirs = rng.choice(
                ports
                    .iter()
                    .filter(|port| port.table == relations[earlier].table)
                    .collect::<Vec<_>>(),
            );
            let theirs = theirs.expect("a relation's table has a port");
            let fitting = ports.iter().filter(|port| {
                port.target == theirs.target && (attempt == 0 || port.table == ours.table)
            });
            if let Some(port) = rng.choice(fitting.collect::<Vec<_>>()) {
                ours = port.clone();
                let pairs = theirs.columns.iter().zip(&ours.columns);
                equalities.extend(pairs.map(|(left, right)| {
                    (format!("t{earlier}.{left}"), format!("t{index}.{right}"))
                }));
            }
        }
        let table = ours.table;
        let source = match rng.u8(..12) {
            0 => format!("view_{table}"),
            1 => format!("(SELECT * FROM {table} WHERE uid % 4 <> 1)"),
            2 => {
                ctes.push(format!("cte{index} AS (SELECT * FROM {table})"));
                format!("cte{index}")
            }
            _ => table.clone(),
        };
        relations.push(Relation { table, source, equalities });
    }
    relations
}

fn query(rng: &mut Rng, graph: &Graph) -> String {
    let mut ctes = Vec::new();
    let mut relations = relations(rng, graph, &mut ctes);
    let mut filters = Vec::new();
    if rng.percent(30) {
        let last = relations.pop().expect("a query has two relations");
        filters.push(subquery(rng, &last, relations.len()));
    }
    let mut from = format!("{} t0", relations[0].source);
    let commas = rng.percent(30);
    for (index, relation) in relations.iter().enumerate().skip(1) {
        let (source, condition) = (&relation.source, relation.condition());
        let kind = rng.pick(&["JOIN", "JOIN", "JOIN", "JOIN", "LEFT JOIN"]);
        if commas {
            from += &format!(", {source} t{index}");
            filters.push(condition);
        } else if index == 1 && relation.equalities.len() == 1 && rng.percent(30) {
            let (left, right) = &relation.equalities[0];
            from = format!(
                "(SELECT *, {left} AS j FROM {from}) t0\n{kind} (SELECT *, {right} AS j FROM {source} t1) t1 USING (j)"
            );
        } else {
            from += &format!("\n{kind} {source} t{index} ON {condition}");
            if rng.percent(15) {
                from += &format!(" AND t{index}.{} > 0", relation.number());
            }
        }
    }
    let number = |rng: &mut Rng| {
        let index = rng.usize(..relations.len());
        format!("t{index}.{}", relations[index].number())
    };
    for _ in 0..rng.pick(&[0, 0, 1, 1, 2]) {
        let (left, right) = (number(rng), number(rng));
        filters.push(match rng.u8(..5) {
            0 => format!("{left} IS NULL"),
            1 => format!("{left} <= {right}"),
            2 => format!("({left} = 1 OR {right} > 1)"),
            _ => format!("{left} <> 2"),
        });
    }
    if !filters.is_empty() {
        from += &format!("\nWHERE {}", filters.join(" AND "));
    }
    // A join column as the output shows whether the rewrite keeps each side's own type.
    let key = match relations.get(1) {
        Some(relation) if rng.percent(40) => {
            let (left, right) = &relation.equalities[0];
            rng.pick(&[left, right]).clone()
        }
        _ => format!("t{}.uid", rng.usize(..relations.len())),
    };
    let value = number(rng);
    let select = select(rng, &key, &value, &from);
    if ctes.is_empty() { select } else { format!("WITH {}\n{select}", ctes.join(", ")) }
}

/// A semi or anti join with `relation`.
fn subquery(rng: &mut Rng, relation: &Relation, index: usize) -> String {
    let (not, source) = (rng.pick(&["", "NOT "]), &relation.source);
    match relation.equalities.as_slice() {
        [(outer, inner)] if rng.bool() => {
            format!("{outer} {not}IN (SELECT {inner} FROM {source} t{index})")
        }
        _ => {
            format!("{not}EXISTS (SELECT 1 FROM {source} t{index} WHERE {})", relation.condition())
        }
    }
}
