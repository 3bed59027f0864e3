//! The `Match` node: the paper's matching operator.

mod algorithm;
mod changes;
mod dependent_join;
mod dictionaries;
mod display;
pub(crate) mod element_id;
mod groups;
mod input;
mod kept_names;
mod lowering;
mod needs;
mod nested;
mod node;
mod parameters;
mod path_numbers;
mod path_pieces;
mod path_reads;
mod references;
mod renumber;
mod shared_rows;
mod value;

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::{Expr, SortExpr};
use relgo_core::path::{Mode, Selector};
use relgo_core::pattern::{Duplicates, Merge, Role};
use relgo_core::search::Memo;

pub(crate) use algorithm::{Call, option_number};
pub(crate) use changes::change_of;
pub(crate) use dependent_join::{Dependence, DependentJoin, DependentKind};
pub(crate) use kept_names::map_keeping_names;
pub(crate) use lowering::{Lowerer, Lowering};
pub(crate) use nested::{Level, NestedPattern};
pub(crate) use node::{
    LogicalMatch, has_outdated_match, is_movable, is_movable_once_open, matches_in, subquery_of,
};
pub(crate) use parameters::{position_of, replace_parameters, varies_between_queries};
pub(crate) use path_numbers::PathNumber;
pub(crate) use path_reads::Along;
pub(crate) use references::{
    FreeReference, ReferenceRoute, free_references, is_correlated, may_be_lateral, references_in,
};
pub(crate) use shared_rows::{SharedRows, SlotPart, SlotTable};
pub(crate) use value::{Facet, Value, ValueKind, WEIGHT_TYPE, column, unqualified};

use crate::graph::{Graph, TableId};
use crate::store::catalog::Graphs;
use crate::syntax::ast::Direction;

/// A position in [`Match::variables`], and the variable's column in the operators.
pub(crate) type Var = usize;

/// An edge table, and whether it is followed from destination to source.
pub(crate) type Arm = (TableId, bool);

/// A pattern over a graph, with the values that each match yields.
///
/// Its expressions refer to [`Value`]s by name, as unqualified columns.
#[derive(Clone, Debug)]
pub(crate) struct Match {
    pub catalog: Graphs,
    pub graph: Arc<Graph>,
    /// The labels that it names. `None` where any table added to the graph could change its result.
    pub labels: Option<BTreeSet<String>>,
    pub variables: Vec<Variable>,
    /// The vertex variables, other than those inside `paths`.
    pub vertices: Vec<Var>,
    pub edges: Vec<EdgeTerm>,
    pub paths: Vec<PathTerm>,
    /// All of these hold for a match.
    pub conditions: Vec<Expr>,
    /// The edge variables and paths whose edges must all differ.
    pub different_edges: Vec<Var>,
    /// The patterns of `EXISTS { }`, `COUNT { }`, `OPTIONAL MATCH` and algorithms, at any depth.
    pub nested: Vec<NestedPattern>,
    /// The positions among those of the optional ones, in the order written.
    pub optional: Vec<usize>,
    pub unnest: Option<Unnest>,
    pub values: Vec<Value>,
    /// Positions in `values`.
    pub outputs: Vec<usize>,
    /// What the plan above has told it.
    pub reader: Reader,
    /// Its plans so far. Copies share them, so each run of a prepared statement or a view finds them.
    pub memo: Arc<Memo>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Variable {
    /// Empty for an anonymous one.
    pub name: String,
    /// The tables that its elements can be in, sorted. None for a variable that is not an element.
    pub tables: Vec<TableId>,
    /// Inside a path, the tables that its ids are numbered over.
    pub space: Option<Vec<TableId>>,
    /// How its labels were written.
    pub label: String,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct EdgeTerm {
    pub variable: Var,
    pub ends: [Var; 2],
    pub direction: Direction,
    pub arms: Vec<Arm>,
    pub role: Role,
    /// The end that is no part of the match, where the edge is not required.
    pub private: Option<Var>,
}

/// A path, or a quantified part of one, that takes a search.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PathTerm {
    pub ends: [Var; 2],
    pub segments: Vec<Segment>,
    /// Conditions, each with the quantified segment that it is for.
    pub checks: Vec<(Expr, Option<usize>)>,
    /// Variables, each with the one that `previous` reads it through.
    pub earlier: Vec<(Var, Var)>,
    pub mode: Mode,
    pub selector: Selector,
    /// The numbers that parameters have yet to give.
    pub parameters: Vec<(PathNumber, Expr)>,
    pub length: Var,
    pub trace: Var,
    /// Variables for any of its vertices, and for any of its edges.
    pub items: [Var; 2],
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Segment {
    pub bounds: Option<(u32, Option<u32>)>,
    pub places: Vec<Var>,
    /// The `ends` of each are its neighbours in `places`.
    pub hops: Vec<EdgeTerm>,
    pub costs: Vec<Option<Expr>>,
}

/// `ONE ROW PER VERTEX` or `PER STEP`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Unnest {
    pub trace: Var,
    /// The vertex, or the two vertices with the edge between them.
    pub items: Vec<Var>,
    pub position: Var,
    pub number: [Var; 2],
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Reader {
    pub duplicates: Duplicates,
    /// It stops after this many rows: the first in `order`, or any if that is empty.
    pub limit: Option<usize>,
    pub order: Vec<SortExpr>,
    /// It groups by the outputs that are not merged, and need not if the match gives one row for each group.
    pub wants_distinct: bool,
    /// The weight of such a row is to be the number of different elements with this identity, and not of matches.
    pub counts_different: Option<String>,
    /// It takes each variable on its own: it needs each element once, whatever it is matched with.
    pub by_variable: bool,
    /// It takes only the least, the greatest or the sum of each of these values. A row has that over all its matches.
    pub merges: Vec<(String, Merge)>,
    /// It only wants rows in which each of these values is one of the keys.
    pub keys: Vec<(String, ArrayRef)>,
    /// For each of those, where the keys come from. It is empty once the match is opened, and has them.
    pub passed: Vec<PassedKeys>,
}

/// A column of the rows in a slot, which are those of the other side of a join.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PassedKeys {
    pub slot: crate::graph::SlotId,
    pub column: usize,
    /// The estimated number of those rows.
    pub expected: f64,
    /// Whether a NULL among them is wanted too. No key is passed then.
    pub keeps_nulls: bool,
}

impl EdgeTerm {
    /// The required edges of one table, from source to destination.
    pub fn forward(variable: Var, table: TableId, ends: [Var; 2]) -> Self {
        Self {
            variable,
            ends,
            direction: Direction::Right,
            arms: vec![(table, false)],
            role: Role::Required,
            private: None,
        }
    }
}

impl Segment {
    pub fn variables(&self) -> impl Iterator<Item = Var> + '_ {
        self.places.iter().copied().chain(self.hops.iter().map(|hop| hop.variable))
    }
}

impl PathTerm {
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let costs = self.segments.iter().flat_map(|segment| segment.costs.iter().flatten());
        let parameters = self.parameters.iter().map(|parameter| &parameter.1);
        self.checks.iter().map(|check| &check.0).chain(costs).chain(parameters)
    }

    fn exprs_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let costs = self.segments.iter_mut().flat_map(|segment| segment.costs.iter_mut().flatten());
        let parameters = self.parameters.iter_mut().map(|parameter| &mut parameter.1);
        self.checks.iter_mut().map(|check| &mut check.0).chain(costs).chain(parameters)
    }

    pub fn owns(&self, variable: Var) -> bool {
        self.segments
            .iter()
            .flat_map(Segment::variables)
            .chain(self.earlier.iter().map(|pair| pair.1))
            .any(|owned| owned == variable)
    }
}

impl Match {
    /// The pattern with no terms.
    pub fn new(catalog: &Graphs, graph: &Arc<Graph>) -> Self {
        Self {
            catalog: catalog.clone(),
            graph: Arc::clone(graph),
            labels: Some(BTreeSet::new()),
            variables: Vec::new(),
            vertices: Vec::new(),
            edges: Vec::new(),
            paths: Vec::new(),
            conditions: Vec::new(),
            different_edges: Vec::new(),
            nested: Vec::new(),
            optional: Vec::new(),
            unnest: None,
            values: Vec::new(),
            outputs: Vec::new(),
            reader: Reader::default(),
            memo: Arc::default(),
        }
    }

    pub fn add_variable(&mut self, variable: Variable) -> Var {
        self.variables.push(variable);
        self.variables.len() - 1
    }

    /// Whether it gives the rows that `other` does, because it is written and read in the same way.
    pub fn is_same(&self, other: &Self) -> bool {
        let Self {
            catalog: _,
            labels: _,
            memo: _,
            graph,
            variables,
            vertices,
            edges,
            paths,
            conditions,
            different_edges,
            nested,
            optional,
            unnest,
            values,
            outputs,
            reader,
        } = other;
        Arc::ptr_eq(&self.graph, graph)
            && (&self.variables, &self.vertices, &self.edges, &self.paths)
                == (variables, vertices, edges, paths)
            && (&self.conditions, &self.different_edges, &self.nested)
                == (conditions, different_edges, nested)
            && (&self.optional, &self.unnest, &self.values) == (optional, unnest, values)
            && (&self.outputs, &self.reader) == (outputs, reader)
    }

    /// The tables that the ids of `variable` are numbered over.
    pub fn space(&self, variable: Var) -> &[TableId] {
        let variable = &self.variables[variable];
        variable.space.as_deref().unwrap_or(&variable.tables)
    }

    /// The arms of `edge` that fit the tables of its ends.
    pub fn arms(&self, edge: &EdgeTerm) -> Vec<Arm> {
        let fits = |&&(table, reversed): &&Arm| {
            let vertices = self.graph.elements[table].vertices(reversed);
            edge.ends
                .iter()
                .zip(vertices)
                .all(|(&end, table)| self.variables[end].tables.binary_search(&table).is_ok())
        };
        edge.arms.iter().filter(fits).copied().collect()
    }

    /// Whether a row is more than a function of one match, so that rows cannot be merged or reordered.
    pub fn numbers_rows(&self) -> bool {
        self.unnest.is_some() || self.values.iter().any(|value| value.kind == ValueKind::Number)
    }

    /// Its expressions: first those of its patterns and its reader, and then those that its values are made with.
    fn split_exprs_mut(
        &mut self,
    ) -> (impl Iterator<Item = &mut Expr>, impl Iterator<Item = &mut Expr>) {
        let nested = self.nested.iter_mut();
        let nested =
            nested.map(|nested| (&mut nested.conditions, &mut nested.paths, nested.call.as_mut()));
        let patterns = [(&mut self.conditions, &mut self.paths, None)].into_iter().chain(nested);
        let tests = patterns.flat_map(|(conditions, paths, call)| {
            let options =
                call.into_iter().flat_map(|call| &mut call.options).map(|option| &mut option.1);
            conditions
                .iter_mut()
                .chain(paths.iter_mut().flat_map(PathTerm::exprs_mut))
                .chain(options)
        });
        let of_values = self.values.iter_mut().filter_map(|value| match &mut value.kind {
            ValueKind::Aggregate { call: expr, .. } | ValueKind::Elements { item: expr, .. } => {
                Some(&mut **expr)
            }
            _ => None,
        });
        (tests.chain(self.reader.order.iter_mut().map(|key| &mut key.expr)), of_values)
    }

    /// Every expression in it.
    pub fn exprs_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let (tests, of_values) = self.split_exprs_mut();
        tests.chain(of_values)
    }

    /// The expressions of its patterns and its reader.
    fn tests(&self) -> impl Iterator<Item = &Expr> {
        let levels =
            [self.outermost()].into_iter().chain(self.nested.iter().map(NestedPattern::level));
        let options =
            self.nested.iter().flat_map(|nested| &nested.call).flat_map(|call| &call.options);
        let tests = levels.flat_map(Level::exprs).chain(options.map(|option| &option.1));
        tests.chain(self.reader.order.iter().map(|key| &key.expr))
    }

    /// Every expression in it.
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        self.tests().chain(self.values.iter().filter_map(|value| value.kind.expr()))
    }

    /// Fails if a view or a prepared statement has outlived the definition that it was bound to.
    pub fn check_graph(&self) -> Result<()> {
        let name = &self.graph.name.table;
        if self.graph.is_derived || self.graph.is_received {
            return Ok(());
        }
        let Some(now) = self.catalog.get(&self.graph.name) else {
            return plan_err!("graph \"{name}\" has been dropped");
        };
        if Arc::ptr_eq(&now, &self.graph) {
            return Ok(());
        }
        let relevant = |graph: &Graph| {
            let named = |table: &TableId| {
                self.labels
                    .as_ref()
                    .is_none_or(|labels| labels.iter().any(|l| graph.elements[*table].has_label(l)))
            };
            (0..graph.elements.len())
                .filter(|table| named(table) && graph.elements[*table].slot().is_none())
                .map(|table| graph.element_table(table))
                .collect::<BTreeSet<_>>()
        };
        if relevant(&now) != relevant(&self.graph) {
            return plan_err!(
                "graph \"{name}\" has been redefined since this view or prepared statement was made. Create that again"
            );
        }
        Ok(())
    }
}
