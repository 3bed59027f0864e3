//! Makes one test of the conditions on an element, with the cheap ones first, and prices it.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::BooleanBufferBuilder;
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::common::Result;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::utils::conjunction;
use relgo_core::{Chunk, Column, Predicate};

use super::MatchValues;
use super::coded::Coded;
use super::compare::tuned;
use super::expression::Expression;
use super::like::Like;
use crate::logical::Var;

/// Nanoseconds for fetching one value of an element that a match has reached: from the cache, and
/// from a table with more than `CACHED` elements.
const FETCH: [f64; 2] = [3.0, 12.0];
const CACHED: usize = 1 << 17;
/// Nanoseconds for one element's code or integer, in a run over the table.
const IN_PLACE: f64 = 0.6;

/// A test, with the nanoseconds that it takes for one element.
pub(crate) struct Priced {
    pub predicate: Arc<dyn Predicate>,
    /// When it runs over a whole table.
    pub unit: f64,
    /// When it runs on the elements that a match reaches.
    pub reached: f64,
    /// At most this share of the elements pass.
    pub most: f64,
}

/// About the nanoseconds that `condition` takes for one element when it runs over a whole table.
fn unit_cost(condition: &Expr) -> f64 {
    let mut cost = 0.2;
    let _ = condition.apply(|part| {
        cost += match part {
            Expr::Like(_) | Expr::SimilarTo(_) => 8.0,
            Expr::ScalarFunction(_) | Expr::Case(_) => 10.0,
            Expr::InList(_) => 5.0,
            Expr::Cast(_) | Expr::TryCast(_) => 2.0,
            Expr::BinaryExpr(binary)
                if binary.right.as_literal().is_some_and(|value| value.data_type().is_string()) =>
            {
                1.2
            }
            Expr::BinaryExpr(_) => 0.25,
            _ => 0.0,
        };
        Ok(TreeNodeRecursion::Continue)
    });
    cost
}

/// Two tests of one variable. The second runs on what the first has left, where that is little.
#[derive(Debug)]
struct Both(Column, [Arc<dyn Predicate>; 2]);

impl Both {
    fn narrow(
        &self,
        first: &BooleanBuffer,
        id: impl Fn(usize) -> u32,
        on_all: impl FnOnce() -> relgo_core::Result<BooleanBuffer>,
    ) -> relgo_core::Result<BooleanBuffer> {
        let left = first.count_set_bits();
        if left == 0 {
            return Ok(first.clone());
        }
        // It may fail on the elements that the first has ruled out.
        if left > first.len() / 4
            && let Ok(second) = on_all()
        {
            return Ok(first & &second);
        }
        let rows: Vec<_> = first.set_indices().collect();
        let left = Chunk::of(self.0, rows.iter().map(|&row| id(row)).collect());
        let mut both = BooleanBufferBuilder::new(first.len());
        both.append_n(first.len(), false);
        self.1[1].select(&left)?.set_indices().for_each(|index| both.set_bit(rows[index], true));
        Ok(both.finish())
    }
}

impl Predicate for Both {
    fn select(&self, chunk: &Chunk) -> relgo_core::Result<BooleanBuffer> {
        let id = |row: usize| chunk.columns[self.0][row];
        self.narrow(&self.1[0].select(chunk)?, id, || self.1[1].select(chunk))
    }

    fn select_range(&self, column: Column, ids: Range<usize>) -> relgo_core::Result<BooleanBuffer> {
        let first = self.1[0].select_range(column, ids.clone())?;
        let id = |row: usize| (ids.start + row) as u32;
        self.narrow(&first, id, || self.1[1].select_range(column, ids.clone()))
    }
}

/// The test for all of `conditions`, which read only `variable`. `None` if there are none.
pub(crate) fn all_of(
    match_values: &MatchValues<'_>,
    variable: Var,
    conditions: &[Expr],
) -> Result<Option<Priced>> {
    let fetch = FETCH[usize::from(match_values.spaces[variable].count() > CACHED)];
    let values: Vec<_> =
        conditions.iter().map(|condition| match_values.matching.values_in([condition])).collect();
    let (mut tests, mut covered) = (Vec::new(), Vec::new());
    for (index, read) in values.iter().enumerate() {
        if !match_values.settings.tuned_conditions || values[..index].contains(read) {
            continue;
        }
        // Conditions on the same values go together, so that two bounds are one interval.
        let group = conditions.iter().zip(&values).filter(|(_, also_read)| *also_read == read);
        let Some(group) = conjunction(group.map(|(condition, _)| condition.clone())) else {
            continue;
        };
        let coded =
            Coded::new(match_values, &group).map(|coded| (coded.fraction, Arc::new(coded) as _));
        if let Some((most, predicate)) = coded.or_else(|| Some((1.0, tuned(match_values, &group)?)))
        {
            tests.push(Priced { predicate, unit: IN_PLACE, reached: fetch / 2.0, most });
            covered.push(read);
        } else if let Some(like) = Like::new(match_values, &group) {
            let (predicate, unit) = (Arc::new(like), unit_cost(&group));
            tests.push(Priced { predicate, unit, reached: unit + fetch, most: 1.0 });
            covered.push(read);
        }
    }
    let rest = conditions.iter().zip(&values).filter(|(_, read)| !covered.contains(read));
    tests.sort_by(|a, b| a.unit.total_cmp(&b.unit).then(a.most.total_cmp(&b.most)));
    if let Some(condition) = conjunction(rest.map(|(condition, _)| condition.clone())) {
        let unit = unit_cost(&condition);
        let reached = unit * 2.0 + fetch * condition.column_refs().len() as f64;
        let predicate = Arc::new(Expression::new(match_values, &condition)?);
        tests.push(Priced { predicate, unit, reached, most: 1.0 });
    }
    Ok(tests.into_iter().reduce(|first, second| Priced {
        unit: first.unit + second.unit.min(first.most * second.reached),
        reached: first.reached + first.most * second.reached,
        most: first.most.min(second.most),
        predicate: Arc::new(Both(variable, [first.predicate, second.predicate])),
    }))
}
