//! Random writes of every kind, between queries whose answers are compared with those of a fresh index.

use fastrand::Rng;

use super::{STORAGES, Site, Storage};
use crate::random::{Choose, seeds};
use crate::scaling::Journey;
use crate::settings::Settings;

/// Keys are drawn from so many, of which two in three are vertices at first.
const KEYS: usize = 300;
const STEPS: usize = 14;
const TABLES: [&str; 3] = ["v", "e", "f"];

const GRAPHS: [&str; 2] = [
    "CREATE PROPERTY GRAPH g VERTEX TABLES (v KEY (id) PROPERTIES (id, name, team, team * 2 AS twice)) EDGE TABLES (
       e SOURCE KEY (src) REFERENCES v DESTINATION KEY (dst) REFERENCES v PROPERTIES (w, note, 1000 / w AS share),
       f SOURCE KEY (src) REFERENCES v DESTINATION KEY (dst) REFERENCES v PROPERTIES (w),
       v AS boss SOURCE KEY (id) REFERENCES v (id) DESTINATION KEY (boss) REFERENCES v (id) NO PROPERTIES,
       f AS to_team SOURCE KEY (src) REFERENCES v DESTINATION KEY (w) REFERENCES v (team) NO PROPERTIES)",
    "CREATE PROPERTY GRAPH implied EDGE TABLES (e SOURCE KEY (src) DESTINATION KEY (dst))",
];

/// `KEY` stands for some key.
const QUERIES: [&str; 21] = [
    "FROM GRAPH_TABLE (g MATCH (a) COLUMNS (a.id, label_propagation(a) OVER (-[:e]-) AS label, strong_component(a) OVER (-[:f]->) AS c))",
    "FROM GRAPH_TABLE (g MATCH (a)-[r:e|f|boss]-(b) COLUMNS (a.id, b.id AS b, r.w, element_id(r) AS r))",
    "FROM GRAPH_TABLE (g MATCH ANY CHEAPEST (a WHERE a.id = KEY)-[r:e|f COST r.w]->+(b) COLUMNS (b.id, sum(r.w) AS total))",
    "FROM GRAPH_TABLE (g MATCH (a)-[r:e]->(b) COLUMNS (a.id, b.name, r.w, r.note, r.share, b.twice))",
    "FROM GRAPH_TABLE (g MATCH (a)<-[r:e]-(b) COLUMNS (a.id, b.id AS b, element_id(r) AS r))",
    "FROM GRAPH_TABLE (g MATCH (a WHERE a.id = KEY)-[:e]-(b)-[r:e]-(c) COLUMNS (b.id, c.name, r.w))",
    "FROM GRAPH_TABLE (g MATCH (a WHERE a.id IN (KEY, KEY, KEY)) COLUMNS (a.id, a.name, a.team))",
    "FROM GRAPH_TABLE (g MATCH (a)-[r:e|f WHERE r.w < 9]->(b) COLUMNS (a.id, b.id AS b, r.w))",
    "FROM GRAPH_TABLE (g MATCH (a)-[:boss]->(b)-[:e]->(c) COLUMNS (a.id, b.name, c.team))",
    "FROM GRAPH_TABLE (g MATCH (a)-[:to_team]->(b WHERE b.name LIKE '%1') COLUMNS (a.id, b.id AS b))",
    "FROM GRAPH_TABLE (g MATCH (a)-[:e]-(b)-[:e]-(c)-[:e]-(a) WHERE a.id < b.id AND b.id < c.id COLUMNS (a.id, b.id AS b, c.id AS c))",
    "SELECT count(*) FROM GRAPH_TABLE (g MATCH (a)-[:e]->(b)-[:e]->(c)<-[:f]-(d) COLUMNS (a.id))",
    "SELECT name, count(*) FROM GRAPH_TABLE (g MATCH (a)-[:e]->(b) COLUMNS (b.name)) GROUP BY name",
    "FROM GRAPH_TABLE (g MATCH p = ANY SHORTEST (a WHERE a.id = KEY)-[:e]->*(b) COLUMNS (b.id, path_length(p) AS hops))",
    "FROM GRAPH_TABLE (g MATCH ANY CHEAPEST (a WHERE a.id = KEY)-[r:e COST r.w]->+(b) COLUMNS (b.id, sum(r.w) AS total))",
    "SELECT a, min(b) FROM GRAPH_TABLE (g MATCH ANY SHORTEST (a)-[:f]->+(b) COLUMNS (a.id AS a, b.id AS b)) GROUP BY a",
    "SELECT min(id), count(*) FROM GRAPH_TABLE (g MATCH (a) COLUMNS (a.id, component(a) OVER (-[:f]->) AS c)) GROUP BY c",
    "SELECT count(*), count(b.name) FROM e LEFT JOIN v b ON e.dst = b.id JOIN v a ON e.src = a.id",
    "FROM GRAPH_TABLE (implied MATCH (a) COLUMNS (a.id))",
    "FROM GRAPH_TABLE (implied MATCH (a WHERE a.id = KEY)-(b)-[r]->(c) WHERE b.id < c.id COLUMNS (b.id, c.id AS c, r.w))",
    "DESCRIBE PROPERTY GRAPH g",
];

struct Writer {
    site: Site,
    rng: Rng,
    has_text_keys: bool,
    /// Keys that no vertex has ever had.
    unused: Vec<usize>,
}

impl Writer {
    fn key(&self, number: usize) -> String {
        if self.has_text_keys {
            format!("'the vertex with key {number}'")
        } else {
            number.to_string()
        }
    }

    /// Low keys are hubs, which have parallel edges in both directions.
    fn any_key(&mut self) -> String {
        let bound = self.rng.pick(&[4, 30, KEYS, KEYS, KEYS]);
        let number = self.rng.usize(..bound);
        self.key(number)
    }

    fn reference(&mut self) -> String {
        if self.rng.percent(3) { "NULL".to_string() } else { self.any_key() }
    }

    fn rows(&mut self, table: &str, count: usize) -> String {
        let key = if self.has_text_keys { "VARCHAR" } else { "BIGINT" };
        let row = |_| match table {
            "v" => {
                let id = self.unused.pop()?;
                let (team, boss) = (self.rng.u8(1..40), self.reference());
                Some(format!(
                    "({}, 'a name, and a number: {}', {team}, {boss})",
                    self.key(id),
                    id % 7
                ))
            }
            _ => {
                let note = self.rng.pick(&["NULL", "'short'", "'longer than a view holds'"]);
                Some(format!(
                    "({}, {}, {}, {note})",
                    self.reference(),
                    self.reference(),
                    self.rng.u8(1..40)
                ))
            }
        };
        // A row that is dropped again lets every column be NULL.
        let nulls = if table == "v" { "NULL, '', 0, NULL" } else { "NULL, NULL, 0, NULL" };
        let rows: Vec<_> = (0..count).filter_map(row).collect();
        let columns = match table {
            "v" => format!(
                "column1::{key} AS id, column2 AS name, column3 AS team, column4::{key} AS boss"
            ),
            _ => format!(
                "column1::{key} AS src, column2::{key} AS dst, column3 AS w, column4::VARCHAR AS note"
            ),
        };
        format!("SELECT {columns} FROM (VALUES {}, ({nulls})) WHERE column3 > 0", rows.join(", "))
    }

    async fn insert(&mut self, table: &str, count: usize) {
        if table != "v" || !self.unused.is_empty() {
            let rows = self.rows(table, count);
            self.site.insert(table, &rows).await;
        }
    }

    /// A condition on few rows of `table`, and a column with a new value for it. With none, the rows are deleted.
    fn change(&mut self, table: &str) -> (String, Option<(&'static str, String)>) {
        let (key, other) = (self.any_key(), self.reference());
        if table == "v" {
            let new_key = self
                .rng
                .percent(15)
                .then(|| self.unused.pop())
                .flatten()
                .map(|id| ("id", self.key(id)));
            let changes = [
                None,
                Some(("name", "'renamed'".into())),
                Some(("team", "team + 1".into())),
                Some(("boss", other)),
            ];
            return (format!("id = {key}"), new_key.or_else(|| self.rng.pick(&changes)));
        }
        let condition = self.rng.pick(&[
            format!("src = {key}"),
            format!("dst = {key} AND w < 20"),
            "w = 7".to_string(),
        ]);
        let changes = [
            None,
            None,
            Some(("dst", other.clone())),
            Some(("src", other)),
            Some(("w", "w + 1".into())),
            Some(("note", "NULL".into())),
        ];
        (condition, self.rng.pick(&changes))
    }

    async fn write(&mut self) {
        let table = self.rng.pick(&["v", "v", "e", "e", "e", "f"]);
        if self.rng.percent(45) {
            let count = self.rng.pick(&[1, 1, 3, 12]);
            return self.insert(table, count).await;
        }
        let (condition, assignment) = self.change(table);
        if self.site.storage != Storage::Folders {
            let statement = match assignment {
                Some((column, value)) => {
                    format!("UPDATE {table} SET {column} = {value} WHERE {condition}")
                }
                None => format!("DELETE FROM {table} WHERE {condition}"),
            };
            return self.site.session.run(&statement).await;
        }
        let files = self.site.files_of(table);
        let file = self.rng.pick(&files);
        if files.len() == 1 || self.rng.percent(70) {
            let rows = match assignment {
                Some((column, value)) => format!(
                    "SELECT * REPLACE (CASE WHEN {condition} THEN {value} ELSE {column} END AS {column}) FROM old"
                ),
                None => format!("SELECT * FROM old WHERE ({condition}) IS NOT TRUE"),
            };
            self.site
                .session
                .run(&format!(
                    "CREATE OR REPLACE EXTERNAL TABLE old STORED AS PARQUET LOCATION '{}'",
                    file.display()
                ))
                .await;
            self.site.add_file(table, &rows).await;
        }
        self.site.session.note(&format!("rm {}", file.display()));
        std::fs::remove_file(file).unwrap();
    }

    async fn compare(&mut self, queries: &[&str]) {
        let fresh = self.site.fresh(&TABLES, &GRAPHS).await;
        for query in queries {
            let mut query = query.to_string();
            while query.contains("KEY") {
                query = query.replacen("KEY", &self.any_key(), 1);
            }
            // An algorithm runs where its tables are.
            let is_sent =
                query.starts_with("FROM") && !query.contains("OVER") && self.rng.percent(30);
            let journey =
                if self.site.is_saved { Journey::PhysicalAlone } else { Journey::Physical };
            self.site.session.journey = Some(journey).filter(|_| {
                is_sent && (self.site.is_saved || self.site.storage == Storage::Memory)
            });
            let (actual, expected) =
                (self.site.session.answer(&query).await, fresh.answer(&query).await);
            self.site.session.check_same_rows(&query, &actual.rows, &expected.rows);
            self.site.session.journey = None;
            self.site.session.note(&query);
        }
    }
}

async fn round(seed: u64) {
    let (mut rng, storage) = (Rng::with_seed(seed), STORAGES[seed as usize % STORAGES.len()]);
    let mut site = Site::new(storage, rng.bool()).await;
    site.session.note(&format!("RELGO_SEED={seed} RELGO_ROUNDS=1"));
    let mut unused: Vec<_> = (0..KEYS).collect();
    rng.shuffle(&mut unused);
    // The vertices that are added then come after all the others.
    if rng.percent(30) {
        unused.sort_by_key(|&key| std::cmp::Reverse(key));
    }
    let mut writer = Writer { site, has_text_keys: rng.bool(), rng, unused };
    for (table, rows) in TABLES.into_iter().zip([KEYS / 6, 150, 30]) {
        let first = writer.rows(table, rows);
        writer.site.create(table, &first).await;
        for _ in 0..3 {
            writer.insert(table, rows).await;
        }
    }
    for graph in GRAPHS {
        writer.site.define(graph).await;
    }
    // A round keeps to a few queries, so that their parts are patched again and again.
    let queries = writer.rng.choose_multiple(QUERIES, 5);
    writer.compare(&queries).await;
    for _ in 0..STEPS {
        for _ in 0..writer.rng.pick(&[1, 1, 2, 4]) {
            writer.write().await;
        }
        if storage != Storage::Memory && writer.site.is_saved && writer.rng.percent(25) {
            writer.site.restart().await;
            writer
                .site
                .session
                .note(&format!("A new process, in RELGO_SEED={seed} RELGO_ROUNDS=1"));
        }
        let seed = if writer.rng.percent(30) { writer.rng.u64(1..2000) } else { 0 };
        writer.site.session.apply(&Settings::unchanged().with("relgo.plan_seed", seed));
        let some = writer.rng.choose_multiple(queries.iter().copied(), 3);
        writer.compare(&some).await;
    }
    writer.compare(&QUERIES).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn answers_are_those_of_a_fresh_index() {
    for seed in seeds(9) {
        Box::pin(round(seed)).await;
    }
}
