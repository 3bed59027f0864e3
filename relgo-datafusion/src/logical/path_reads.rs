//! What a match reads of its paths.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use relgo_core::pattern::Merge;

use super::{Match, Value, ValueKind, Var};
use crate::functions::known_aggregate;
use crate::graph::types::keeps_order;

/// An aggregate of DataFusion's or RelGo's along a path, with one argument and no `DISTINCT`.
#[derive(Clone, Copy)]
pub(crate) struct Along<'a> {
    pub trace: Var,
    pub segment: usize,
    pub function: &'a str,
    pub item: &'a Expr,
}

impl Match {
    /// The positions of the values that are read of a complete match, sorted.
    pub fn results(&self) -> Vec<usize> {
        let mut values = self.values_in(self.reader.order.iter().map(|key| &key.expr));
        values.extend(&self.outputs);
        values.extend(self.reader.counts_different.iter().map(|name| self.position(name)));
        values.sort_unstable();
        values.dedup();
        values
    }

    /// The variables that are read before a match is complete, other than by the search for path `index`.
    pub fn tested_beside(&self, index: usize) -> Vec<Var> {
        [self.read_by_tests(index), self.different_edges.clone()].concat()
    }

    fn read_by_tests(&self, index: usize) -> Vec<Var> {
        let others = self.paths.iter().enumerate().filter(|(other, _)| *other != index);
        let mut values =
            self.values_in(self.conditions.iter().chain(others.flat_map(|(_, path)| path.exprs())));
        values.extend(self.reader.keys.iter().map(|(name, _)| self.position(name)));
        let mut variables = self.reads(&values);
        variables.extend(self.optional.iter().flat_map(|&index| self.given(index)));
        variables.extend(self.unnest.iter().flat_map(|_| self.paths.iter().map(|path| path.trace)));
        variables
    }

    fn read_beside(&self, index: usize) -> impl Iterator<Item = Var> {
        self.read_by_tests(index).into_iter().chain(self.reads(&self.results()))
    }

    /// Whether anything reads more of path `index` than its ends.
    pub fn reads_path(&self, index: usize) -> bool {
        let path = &self.paths[index];
        self.different_edges.contains(&path.trace)
            || self
                .read_beside(index)
                .any(|read| [path.trace, path.length].contains(&read) || path.owns(read))
    }

    /// Whether a value reads the elements of path `index`.
    pub fn reads_steps(&self, index: usize) -> bool {
        let path = &self.paths[index];
        self.read_beside(index).any(|read| read == path.trace || path.owns(read))
    }

    /// How the reader lets the value at `position` be merged.
    pub fn merge_of(&self, position: usize) -> Option<Merge> {
        let name = &self.values[position].name;
        self.reader.merges.iter().find(|merged| merged.0 == *name).map(|merged| merged.1)
    }

    /// Whether the sum of `value` over its matches wraps around, as DataFusion's does. Over paths, that is an error.
    pub fn lets_sum_wrap(&self, value: &Value) -> bool {
        self.paths.is_empty() && value.data_type == DataType::Int64
    }

    pub fn as_along(&self, position: usize) -> Option<Along<'_>> {
        let ValueKind::Aggregate { trace, segment, call } = &self.values[position].kind else {
            return None;
        };
        let call = known_aggregate(call).filter(|call| !call.params.distinct)?;
        let [item] = &call.params.args[..] else { return None };
        Some(Along { trace: *trace, segment: *segment, function: call.func.name(), item })
    }

    /// Where `expr` adds up values and a constant: that constant. `values` gets the positions of the others.
    pub fn as_summands(&self, expr: &Expr, values: &mut Vec<usize>) -> Option<f64> {
        match expr {
            Expr::Column(column) => {
                values.push(self.position(&column.name));
                Some(0.0)
            }
            Expr::Literal(ScalarValue::Int64(Some(number)), _) => {
                u32::try_from(*number).ok().map(f64::from)
            }
            Expr::Cast(cast) => {
                let (from, to) = (self.type_of(&cast.expr).ok()?, cast.field.data_type());
                (keeps_order(&from, to) || *to == DataType::Float64)
                    .then(|| self.as_summands(&cast.expr, values))?
            }
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::Plus, right }) => {
                Some(self.as_summands(left, values)? + self.as_summands(right, values)?)
            }
            _ => None,
        }
    }
}
