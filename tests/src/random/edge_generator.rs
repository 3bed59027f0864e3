//! Draws the edge tables of a graph whose vertices are known.

use fastrand::Rng;

use super::Choose;
use super::graph::{EdgeTable, Element, End, Graph, Key, Record, Shape};
use super::graph_generator::small;
use super::value::{Value, join};

impl Graph {
    pub(super) fn add_edge_table(&mut self, rng: &mut Rng, shape: Shape) -> String {
        let index = self.edge_tables.len();
        let names = [["src", "src_part", "src_grp"], ["dst", "dst_part", "dst_grp"]];
        let ends = names.map(|columns| self.random_end(rng, columns, shape));
        let keyed = rng.percent(30);
        let empty = index > 0 && rng.percent(10);
        let mut rows: Vec<Record> = Vec::new();
        for row in 0..if empty { 0 } else { rng.usize(shape.edges / 2..=shape.edges) } {
            let mut record = if row > 0 && rng.percent(12) {
                rng.pick(&rows)
            } else {
                ends.iter().flat_map(|end| self.random_reference(rng, end, shape)).collect()
            };
            // A copy that keeps its properties is an equal row; one that does not is a plain parallel edge.
            if keyed || !record.contains_key("uid") || rng.bool() {
                record.insert("uid", Value::count(1000 * (index + 1) + row));
                record.insert("w", small(rng, 5));
                record.insert("c", Value::Int(rng.i64(0..6)));
            }
            rows.push(record);
        }
        let alias = format!("e{index}");
        let columns = [&["uid", "w", "c"][..], &ends[0].columns[..], &ends[1].columns[..]].concat();
        let sql = self.table_sql(rng, &alias, &columns, "", &rows);
        self.tables_sql.extend(sql);
        let head = format!("{alias}{}", if keyed { " KEY (uid)" } else { "" });
        let table = EdgeTable { table: alias.clone(), alias, ends };
        self.add_edges(rng, table, &rows, &head, "")
    }

    pub(super) fn add_foreign_key_edges(
        &mut self,
        rng: &mut Rng,
        index: usize,
        far: End,
    ) -> String {
        let table = &self.vertex_tables[index];
        let near = End {
            vertex_table: index,
            columns: table.key_columns.clone(),
            referenced: table.key_columns.clone(),
        };
        let mut rows = table.rows.clone();
        for row in &mut rows {
            row.insert("w", row["x"].clone());
            row.insert("c", Value::Int(row["uid"].as_int().unwrap() % 3));
        }
        let edges = EdgeTable {
            alias: format!("e{}", self.edge_tables.len()),
            table: table.name.clone(),
            ends: if rng.percent(70) { [near, far] } else { [far, near] },
        };
        let head = format!("{} AS {}", edges.table, edges.alias);
        self.add_edges(rng, edges, &rows, &head, " PROPERTIES (uid, x AS w, uid % 3 AS c)")
    }

    /// Makes the edges that the join of `rows` with both ends gives, and returns their part of the definition.
    fn add_edges(
        &mut self,
        rng: &mut Rng,
        table: EdgeTable,
        rows: &[Record],
        head: &str,
        properties: &str,
    ) -> String {
        let mut labels = vec![table.alias.clone()];
        if self.edge_tables.is_empty() || rng.bool() {
            labels.push("link".to_string());
        }
        for row in rows {
            for source in self.referenced_vertices(row, &table.ends[0]) {
                for destination in self.referenced_vertices(row, &table.ends[1]) {
                    self.edges.push([self.elements.len(), source, destination]);
                    self.elements.push(Element { labels: labels.clone(), properties: row.clone() });
                }
            }
        }
        let [source, destination] = table.ends.each_ref().map(|end| {
            let target = &self.vertex_tables[end.vertex_table];
            let clause = format!("KEY ({}) REFERENCES {}", end.columns.join(", "), target.name);
            if target.key != Key::Absent && end.referenced == target.key_columns && rng.bool() {
                clause
            } else {
                format!("{clause} ({})", end.referenced.join(", "))
            }
        });
        self.edge_tables.push(table);
        let labels = join(labels.iter().map(|label| format!("LABEL {label}{properties}")), " ");
        format!("{head} SOURCE {source} DESTINATION {destination} {labels}")
    }

    fn referenced_vertices(&self, row: &Record, end: &End) -> Vec<usize> {
        let name = &self.vertex_tables[end.vertex_table].name;
        let joins = |vertex: &Element| {
            let mut pairs = end.columns.iter().zip(&end.referenced);
            vertex.labels.contains(name)
                && pairs.all(|(referring, other)| {
                    row[referring].compare("=", &vertex.properties[other]) == Some(true)
                })
        };
        (0..self.vertex_count).filter(|&vertex| joins(&self.elements[vertex])).collect()
    }

    /// `names` are the columns to use for an id, for the second part of a key, and for a group.
    pub(super) fn random_end(&self, rng: &mut Rng, names: [&'static str; 3], shape: Shape) -> End {
        // Most ends are in the first table, so that long patterns and cycles have matches.
        let vertex_table = if rng.percent(45) { 0 } else { rng.usize(..self.vertex_tables.len()) };
        if !shape.clean && rng.percent(10) {
            return End { vertex_table, columns: vec![names[2]], referenced: vec!["grp"] };
        }
        let referenced = self.vertex_tables[vertex_table].key_columns.clone();
        End { vertex_table, columns: names[..referenced.len()].to_vec(), referenced }
    }

    pub(super) fn random_reference(&self, rng: &mut Rng, end: &End, shape: Shape) -> Record {
        let target = rng.choice(&self.vertex_tables[end.vertex_table].rows);
        let mut reference = Record::new();
        for (&referring, &other) in end.columns.iter().zip(&end.referenced) {
            let value = match target {
                Some(row) if shape.clean || rng.percent(90) => row[other].clone(),
                _ if rng.bool() => Value::Null,
                _ if other == "id" => rng.pick(&self.ids),
                _ => Value::Int(rng.i64(0..3)),
            };
            reference.insert(referring, value);
        }
        reference
    }
}
