//! Plans ordinary joins as matches, on the graph that is derived from a declared one.
//!
//! A table starts as one vertex for each row. An equality on a foreign key then adds that key's edge,
//! which drops the rows that have none. It is added only where the join would drop them too, or where
//! the index shows that there are none.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use datafusion::catalog::TableProvider;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, Result};

use datafusion::datasource::source_as_provider;
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::logical_expr::{Expr, LogicalPlan, Operator, TableScan};
use relgo_core::index::References;
use relgo_core::pattern::Role;

use super::merge_matches::{identified, uncast};
use super::rewrite::Rewriter;
use super::view::View;
use crate::graph::derive::Derived;
use crate::graph::types::{decoded, keeps_order};
use crate::graph::{TableId, find_table};
use crate::logical::{EdgeTerm, Facet, Match, Var, Variable, column};
use crate::store::{Indexer, Table, estimated_rows, has_no_limit};

/// Indexing costs about twice what joining does. For up to this many rows that is too little to
/// matter; more are indexed when a second query wants them.
const INDEXED_AT_ONCE: f64 = 1_000_000.0;
/// The bytes of index and columns to expect for one row.
const BYTES_PER_ROW: f64 = 64.0;

/// A derived graph, with the providers of those of its tables that the query may read through it.
pub(crate) struct Tables {
    derived: Arc<Derived>,
    usable: Vec<(Arc<dyn TableProvider>, TableId)>,
    /// Those that are worth reading through it even where they are joined to nothing.
    held: Vec<TableId>,
}

impl Tables {
    pub fn find(&self, scan: &TableScan) -> Option<TableId> {
        let provider = source_as_provider(&scan.source).ok()?;
        self.usable.iter().find(|(known, _)| Arc::ptr_eq(known, &provider)).map(|(_, table)| *table)
    }
}

fn only_compares(condition: &Expr) -> bool {
    let computes = |part: &Expr| match part {
        Expr::Column(_)
        | Expr::Literal(..)
        | Expr::Placeholder(_)
        | Expr::InList(_)
        | Expr::IsNull(_)
        | Expr::IsNotNull(_)
        | Expr::Not(_) => false,
        Expr::BinaryExpr(binary) => binary.op.negate().is_none() && !binary.op.is_logic_operator(),
        _ => true,
    };
    !condition.exists(|part| Ok(computes(part))).unwrap_or(true)
}

/// What a column of a derived match is.
#[derive(Clone, Copy)]
enum Joinable {
    Key(Var),
    /// A row, and a foreign key of its table whose edge the match does not have yet.
    Foreign(Var, usize),
}

impl Rewriter<'_> {
    /// Picks the graph that has the most of the plan's tables. Returns whether there is one to use.
    ///
    /// In a query on a graph, the files of that graph are read from the columns that its index holds.
    pub(crate) async fn choose_graph(
        &mut self,
        plan: &LogicalPlan,
        is_graph_query: bool,
    ) -> Result<bool> {
        let (session, mut scans) = (self.session, Vec::new());
        plan.apply_with_subqueries(|node| {
            if let LogicalPlan::TableScan(scan) = node {
                scans.extend(
                    source_as_provider(&scan.source)
                        .map(|provider| (scan.table_name.clone(), provider, scan.filters.clone())),
                );
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        let mut best: Option<Tables> = None;
        for graph in self.catalog.all().iter().filter(|graph| {
            scans.iter().any(|(name, ..)| {
                graph.elements.iter().any(|element| *element.table.table == *name.table())
            })
        }) {
            let mut tables = Tables {
                derived: Arc::clone(graph.derive()),
                usable: Vec::new(),
                held: Vec::new(),
            };
            let derived = Arc::clone(&tables.derived.graph);
            for (name, provider, filters) in &scans {
                for table in derived
                    .tables(false)
                    .filter(|&table| *derived.elements[table].table.table == *name.table())
                    .collect::<Vec<_>>()
                {
                    let element = &derived.elements[table];
                    if !find_table(&element.table, session)
                        .await?
                        .is_some_and(|current| Arc::ptr_eq(&current, provider))
                    {
                        continue;
                    }
                    if provider.schema() != element.schema {
                        self.note(|| format!("table \"{name}\" is left alone: its columns are not those that graph \"{}\" was defined on", graph.name.table));
                        continue;
                    }
                    let version =
                        self.snapshot.pin_whole(&element.table, provider, session).await?;
                    if !version.is_versioned() {
                        self.note(|| {
                            format!("table \"{name}\" is left alone: its changes cannot be seen")
                        });
                        continue;
                    }
                    tables.usable.push((Arc::clone(provider), table));
                    let is_held = match is_graph_query {
                        true => crate::store::is_in_files(&**provider) && version.is_warm(),
                        false => scans.len() == 1 && self.is_looked_into(&version, filters),
                    };
                    if is_held && has_no_limit(session) {
                        tables.held.push(table);
                    }
                }
            }
            best = best.filter(|known| known.usable.len() >= tables.usable.len()).or(Some(tables));
        }
        let Some(tables) = best.filter(|tables| tables.usable.len() > 1 || !tables.held.is_empty())
        else {
            self.note(|| "all joins run as written: no graph has two of their tables".to_string());
            return Ok(false);
        };
        if !self.is_worth_indexing(&tables).await? {
            return Ok(false);
        }
        self.tables = Some(tables);
        Ok(true)
    }

    /// Whether a query that reads only files, with these `filters`, is better served by the index: it has
    /// read the files already, or the query looks a value up and is not the first to.
    fn is_looked_into(&self, version: &Table, filters: &[Expr]) -> bool {
        let is_look_up = |filter: &Expr| {
            Self::sides(filter)
                .is_some_and(|(value, key)| value.try_as_col().is_some() && !key.any_column_refs())
        };
        version.is_read_from_files()
            && !filters.is_empty()
            && (version.is_warm()
                || (filters.iter().any(is_look_up)
                    && version.passed_over.fetch_or(!self.explains, Ordering::Relaxed)))
    }

    async fn is_worth_indexing(&self, tables: &Tables) -> Result<bool> {
        let (session, mut cold, mut rows) = (self.session, Vec::new(), 0.0);
        for (provider, table) in &tables.usable {
            let name = &tables.derived.graph.elements[*table].table;
            let version = self.snapshot.pin_whole(name, provider, session).await?;
            if !version.is_warm() && !cold.iter().any(|(known, _)| Arc::ptr_eq(known, &version)) {
                cold.push((
                    version,
                    estimated_rows(&**provider, session).await.unwrap_or(INDEXED_AT_ONCE),
                ));
                rows += cold[cold.len() - 1].1;
            }
        }
        if matches!(session.runtime_env().memory_pool.memory_limit(), MemoryLimit::Finite(limit) if rows * BYTES_PER_ROW > limit as f64 / 2.0)
        {
            self.note(|| format!("all joins run as written: an index of {rows:.0} rows would not leave enough memory"));
            return Ok(false);
        }
        // `EXPLAIN` shows what the next run would do, and does not count as one.
        let is_new =
            |version: &Table| !version.passed_over.fetch_or(!self.explains, Ordering::Relaxed);
        let new: f64 =
            cold.iter().filter(|(version, _)| is_new(version)).map(|(_, rows)| rows).sum();
        // An index that is saved serves later processes too, and may be there already.
        let is_saved = self.settings().index_location.0.is_some();
        let worthwhile = new <= INDEXED_AT_ONCE || is_saved || self.settings().plan_seed != 0;
        if !worthwhile {
            self.note(|| format!("all joins run as written: building the index of {new:.0} rows costs more than one query saves. A second query builds it"));
        }
        Ok(worthwhile)
    }

    fn derived(&self) -> &Derived {
        &self.tables.as_ref().expect("only a chosen graph's matches are derived").derived
    }

    /// A scan of a table, as the match of one vertex for each row.
    pub(super) fn table_view(&self, scan: &TableScan) -> Option<View> {
        let (table, graph) = (
            self.tables.as_ref()?.find(scan).filter(|_| scan.fetch.is_none())?,
            &self.derived().graph,
        );
        let (element, mut matching) = (&graph.elements[table], Match::new(self.catalog, graph));
        let row = matching.add_variable(Variable {
            name: scan.table_name.table().to_string(),
            tables: vec![table],
            space: None,
            label: String::new(),
        });
        matching.vertices.push(row);
        let filtered = scan.filters.iter().flat_map(Expr::column_refs).cloned();
        let mut columns = Vec::new();
        for name in scan.projected_schema.columns().into_iter().chain(filtered) {
            let field = element
                .schema
                .field_with_name(&name.name)
                .ok()
                .filter(|field| field.metadata().is_empty())?;
            let value =
                matching.facet(row, Facet::Property(name.name.clone()), field.data_type().clone());
            let position = matching.values_in([&value])[0];
            matching.values[position].nullable = field.is_nullable();
            columns.push((Column::new(name.relation, name.name), Some(value)));
        }
        let mut view = View {
            matching,
            columns,
            scans: 1,
            is_held: self.tables.as_ref()?.held.contains(&table),
        };
        scan.filters.iter().all(|filter| view.filter(filter)).then_some(())?;
        view.columns.truncate(scan.projected_schema.fields().len());
        Some(view)
    }

    /// The ways in which `expr` names a vertex.
    fn joinable(&self, matching: &Match, expr: &Expr) -> Vec<(Joinable, TableId)> {
        let mut ways: Vec<_> = identified(matching, expr)
            .map(|(vertex, _)| (Joinable::Key(vertex), matching.variables[vertex].tables[0]))
            .into_iter()
            .collect();
        let Some((row, Facet::Property(name))) = matching
            .as_facet(uncast(matching, expr))
            .filter(|(row, _)| matching.vertices.contains(row))
        else {
            return ways;
        };
        let type_of = |table: TableId, name: &str| {
            matching.graph.elements[table].property(name).map(|property| &property.data_type)
        };
        for (index, key) in
            self.derived().foreign_keys.iter().enumerate().filter(|(_, key)| {
                matching.variables[row].tables == [key.from] && key.column == *name
            })
        {
            // Otherwise equal references need not be equal to the same keys.
            let types = type_of(key.from, name)
                .zip(type_of(key.to, &matching.graph.elements[key.to].key[0]));
            if types.is_some_and(|(a, b)| {
                !decoded(a).is_floating() && (keeps_order(a, b) || keeps_order(b, a))
            }) {
                let known = matching.edges.iter().find(|edge| {
                    edge.role == Role::Required
                        && edge.arms == [(key.edge, false)]
                        && edge.ends[0] == row
                });
                ways.push((
                    known.map_or(Joinable::Foreign(row, index), |edge| Joinable::Key(edge.ends[1])),
                    key.to,
                ));
            }
        }
        ways
    }

    /// The references of a foreign key, if the index can have them.
    async fn references(&self, key: usize) -> Result<Option<Arc<References>>> {
        let (graph, edge) = (&self.derived().graph, self.derived().foreign_keys[key].edge);
        let indexer =
            Indexer::open(graph, [(edge, Vec::new())].into(), self.snapshot, self.session).await?;
        let same_columns = graph.elements[edge]
            .vertices(false)
            .iter()
            .all(|&table| indexer.table(table).schema == graph.elements[table].schema);
        Ok(if same_columns && indexer.unversioned().is_empty() {
            Some(indexer.references(edge, 1).await?)
        } else {
            None
        })
    }

    /// Whether every row whose column is not NULL names a vertex; and with `nulls_too`, every row.
    async fn is_sound(&self, way: Joinable, nulls_too: bool) -> Result<bool> {
        let Joinable::Foreign(_, key) = way else { return Ok(true) };
        Ok(self
            .references(key)
            .await?
            .is_some_and(|counts| counts.dangling == 0 && (counts.nulls == 0 || !nulls_too)))
    }

    /// The vertex that `way` names. A foreign key gets its edge.
    fn attach(&self, matching: &mut Match, way: Joinable) -> Var {
        let (row, key) = match way {
            Joinable::Key(vertex) => return vertex,
            Joinable::Foreign(row, key) => (row, &self.derived().foreign_keys[key]),
        };
        let vertex = matching.add_variable(Variable {
            tables: vec![key.to],
            label: matching.graph.elements[key.to].alias.clone(),
            ..Variable::default()
        });
        let variable = matching.add_variable(Variable {
            tables: vec![key.edge],
            label: key.column.clone(),
            ..Variable::default()
        });
        matching.vertices.push(vertex);
        matching.edges.push(EdgeTerm::forward(variable, key.edge, [row, vertex]));
        vertex
    }

    /// As [`Self::equate`], for columns of tables.
    pub(super) async fn equate_columns(
        &self,
        matching: &mut Match,
        a: &Expr,
        b: &Expr,
        keeps_rows: bool,
    ) -> Result<bool> {
        let theirs = self.joinable(matching, b);
        for (first, table) in self.joinable(matching, a) {
            let Some(&(second, _)) = theirs.iter().find(|(_, candidate)| *candidate == table)
            else {
                continue;
            };
            // Two dangling references are equal, with no vertex between them. One sound side rules that out.
            let exact = match (first, second) {
                _ if keeps_rows => self.is_sound(first, true).await?,
                (Joinable::Key(_), _) | (_, Joinable::Key(_)) => true,
                _ => self.is_sound(first, false).await? || self.is_sound(second, false).await?,
            };
            if exact && a != b {
                let (a, b) = (self.attach(matching, first), self.attach(matching, second));
                // A table's own name says more than the label of a vertex that stood in for it.
                if matching.variables[a].name.is_empty() && !matching.variables[b].name.is_empty() {
                    matching.variables[a] = matching.variables[b].clone();
                }
                matching.unify(a, b);
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Makes an edge of each `eligible` row that is joined by two of its foreign keys and nothing else.
    pub(super) fn collapse_links(&self, matching: &mut Match, eligible: impl Fn(Var) -> bool) {
        let derived = self.derived();
        for row in matching.vertices.clone().into_iter().filter(|&row| eligible(row)) {
            let touching: Vec<_> = (0..matching.edges.len())
                .filter(|&index| matching.edges[index].ends.contains(&row))
                .collect();
            let key_of = |index: usize| {
                let edge = &matching.edges[index];
                derived.foreign_keys.iter().position(|key| {
                    edge.arms == [(key.edge, false)]
                        && edge.ends[1] != row
                        && edge.role == Role::Required
                })
            };
            // A row that is looked up by its key stays a vertex.
            let is_key = |name: &str| {
                matching.as_facet(&column(name)).is_some_and(|(variable, _)| variable == row)
                    && identified(matching, &column(name)).is_some()
            };
            let by_key = matching
                .conditions
                .iter()
                .flat_map(Expr::column_refs)
                .map(|read| &read.name)
                .chain(matching.reader.keys.iter().map(|key| &key.0))
                .any(|name| is_key(name));
            let ([first, second], false) = (&touching[..], by_key) else { continue };
            let (Some(a), Some(b)) = (key_of(*first), key_of(*second)) else { continue };
            let Some(&(table, keys)) =
                derived.links.iter().find(|(_, keys)| *keys == [a, b] || *keys == [b, a])
            else {
                continue;
            };
            let ends =
                keys.map(|key| matching.edges[if key == a { *first } else { *second }].ends[1]);
            for index in [*second, *first] {
                let gone = matching.edges.remove(index).variable;
                matching.variables[gone].tables.clear();
            }
            matching.vertices.retain(|&vertex| vertex != row);
            matching.variables[row].tables = vec![table];
            matching.edges.push(EdgeTerm::forward(row, table, ends));
        }
    }

    /// Readies a derived match for the plan search: what is said of a foreign key is said of the key
    /// that it refers to, and link rows become edges.
    pub(super) async fn tidy(&self, matching: &mut Match) -> Result<()> {
        let passed = matching.reader.keys.iter().map(|(name, _)| column(name));
        let compared = matching.conditions.iter().flat_map(|condition| match condition {
            Expr::BinaryExpr(binary)
                if binary.op == Operator::Eq && !binary.right.any_column_refs() =>
            {
                vec![(*binary.left).clone()]
            }
            Expr::BinaryExpr(binary)
                if binary.op == Operator::NotEq && binary.right.try_as_col().is_some() =>
            {
                vec![(*binary.left).clone(), (*binary.right).clone()]
            }
            Expr::InList(list) if !list.negated => vec![(*list.expr).clone()],
            _ => Vec::new(),
        });
        let private: Vec<_> = matching.edges.iter().filter_map(|edge| edge.private).collect();
        // These conditions drop a NULL, so only a dangling reference could tell the row from its edge.
        for expr in compared.chain(passed).collect::<Vec<_>>() {
            if let [(way @ Joinable::Foreign(row, key), _)] = self.joinable(matching, &expr)[..]
                && !private.contains(&row)
                && self.is_selective(key).await?
                && self.is_sound(way, false).await?
            {
                self.attach(matching, way);
            }
        }
        // A condition on the key runs on keys that nothing refers to as well, so it must not be able to fail.
        for index in (0..matching.conditions.len())
            .filter(|&index| only_compares(&matching.conditions[index]))
            .collect::<Vec<_>>()
        {
            let condition = std::mem::take(&mut matching.conditions[index]);
            matching.conditions[index] = condition
                .transform_up(|part| {
                    Ok(self
                        .referenced_key(matching, &part)
                        .map_or(Transformed::no(part), Transformed::yes))
                })
                .data()?;
        }
        for index in 0..matching.reader.keys.len() {
            if let Some(Expr::Column(key)) =
                self.referenced_key(matching, &column(&matching.reader.keys[index].0))
            {
                matching.reader.keys[index].0 = key.name;
            }
        }
        // A joined reference is its vertex's key, so the edge need not be read for it.
        for index in 0..matching.outputs.len() {
            let output = matching.values[matching.outputs[index]].clone();
            if let Some(Expr::Column(key)) = self.referenced_key(matching, &column(&output.name)) {
                matching.values[matching.outputs[index]].kind =
                    matching.value(&key.name).kind.clone();
            }
        }
        self.collapse_links(matching, |_| true);
        Ok(())
    }

    /// Whether one vertex is a small part of those that `key` refers to, so that looking it up beats a scan.
    async fn is_selective(&self, key: usize) -> Result<bool> {
        const FEW_VERTICES: usize = 32;
        let (graph, table) = (&self.derived().graph, self.derived().foreign_keys[key].to);
        let indexer =
            Indexer::open(graph, [(table, Vec::new())].into(), self.snapshot, self.session).await?;
        Ok(indexer.unversioned().is_empty()
            && (indexer.numbering(table).await?.count > FEW_VERTICES
                || self.settings().plan_seed != 0))
    }

    /// The key that the column `expr` is joined to, in the column's type.
    fn referenced_key(&self, matching: &mut Match, expr: &Expr) -> Option<Expr> {
        let (row, _) = matching.as_facet(expr)?;
        let data_type = matching.value(&expr.try_as_col()?.name).data_type.clone();
        let (vertex, table) =
            self.joinable(matching, expr).into_iter().find_map(|(way, table)| match way {
                Joinable::Key(vertex) if vertex != row => Some((vertex, table)),
                _ => None,
            })?;
        let name = matching.graph.elements[table].key[0].clone();
        keeps_order(&matching.graph.elements[table].property(&name)?.data_type, &data_type)
            .then(|| matching.facet(vertex, Facet::Property(name), data_type))
    }
}
