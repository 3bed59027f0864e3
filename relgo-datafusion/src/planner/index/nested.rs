//! Plans the nested patterns of a match, each from the variables that it is given.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::logical_expr::Expr;
use relgo_core::nested::{Audience, Counter, Everywhere, Nested, Optional};
use relgo_core::pattern::Duplicates;
use relgo_core::search::{Options, Samples, plan, plan_nested};
use relgo_core::{Pattern, Selection, Test};
use tokio::runtime::{Handle, RuntimeFlavor};

use super::terms::TermFinder;
use crate::eval::expression::predicate;
use crate::eval::read::Read;
use crate::logical::Var;

/// The nanoseconds for testing one element whose counts are known.
const TEST: f64 = 1.5;

/// Hands the other tasks of this thread to another while `work` runs, if the runtime can.
fn run_aside(work: &mut dyn FnMut()) {
    match Handle::try_current().map(|runtime| runtime.runtime_flavor()) {
        Ok(RuntimeFlavor::MultiThread) => tokio::task::block_in_place(work),
        _ => work(),
    }
}

impl TermFinder<'_> {
    async fn pattern_at(&self, index: usize) -> Result<Pattern> {
        let level = self.values.matching.nested[index].level();
        Ok(self.terms(level, self.lists(level).await?).await?.pattern)
    }

    /// `pattern`, which is the one at `index`, with a plan that gives `outputs`.
    fn nested(
        &self,
        index: usize,
        mut pattern: Pattern,
        mut outputs: Vec<Var>,
        options: &Options,
    ) -> Nested {
        let (matching, origin) = (self.values.matching, self.values.matching.variables.len());
        let level = matching.nested[index].level();
        outputs.push(origin);
        pattern.given =
            (level.vertices.len()..pattern.vertices.len()).fold(0, |set, vertex| set | 1 << vertex);
        (pattern.outputs, pattern.columns) = (outputs, origin + 1);
        (pattern.duplicates, pattern.limited) = (Duplicates::Counted, true);
        Nested {
            plan: plan_nested(&pattern, options),
            given: matching.given(index),
            required: level
                .shared
                .iter()
                .copied()
                .filter(|&vertex| matching.may_be_absent(vertex))
                .collect(),
            origin,
            pool: Arc::clone(&self.values.indexer.pool) as _,
        }
    }

    /// `pattern`, which is the one at `index`, for all vertices at once, if one vertex is all that it is given.
    fn everywhere(
        &self,
        index: usize,
        pattern: &Pattern,
        counts: bool,
        options: &Options,
    ) -> Option<Everywhere> {
        let (matching, nested) = (self.values.matching, &self.values.matching.nested[index]);
        let [vertex] = nested.shared[..] else { return None };
        if !self.values.settings.filter_bitmaps || matching.given(index) != [vertex] {
            return None;
        }
        let duplicates = if counts { Duplicates::Counted } else { Duplicates::Ignored };
        let pattern = Pattern {
            outputs: vec![vertex],
            columns: matching.variables.len(),
            duplicates,
            ..pattern.clone()
        };
        let options = Options { threads: 1, sample: false, cliques: false, ..options.clone() };
        let plan = plan(&pattern, &options, &mut Samples::default(), None);
        Some(Everywhere::new(plan, vertex, self.values.spaces[vertex].count()))
    }

    /// How to read the number of matches of the pattern at `index`, or only whether it has one.
    pub(super) async fn counter(
        &mut self,
        index: usize,
        counts: bool,
        options: &Options,
    ) -> Result<Read> {
        let (pattern, is_quick) = (
            self.pattern_at(index).await?,
            self.values.matching.nested[index].as_bare_edge().is_some(),
        );
        let everywhere =
            if is_quick { None } else { self.everywhere(index, &pattern, counts, options) };
        let audience = if is_quick {
            Arc::default()
        } else {
            Arc::clone(self.audience.get_or_insert_with(|| Audience::new(run_aside).into()))
        };
        let mut counter = Counter::new(
            self.nested(index, pattern, Vec::new(), options),
            !counts,
            !is_quick,
            audience,
        );
        counter.everywhere = everywhere;
        Ok(Read::Nested(Box::new(counter), counts))
    }

    /// `condition`, which reads `variable` alone and runs nested patterns, as a selection, with what it costs for each
    /// element when it runs over the whole table. It is not sampled, since any one element may take long.
    pub(super) fn costly_selection(
        &self,
        variable: Var,
        condition: &Expr,
    ) -> Result<(Selection, f64)> {
        let count = self.values.spaces[variable].count().max(1) as f64;
        let (mut reached, mut unit, mut fraction) = (0.0, TEST, 0.5);
        for position in self.values.matching.values_in([condition]) {
            let Read::Nested(counter, counts) = &*self.values.read_of(position) else { continue };
            let by_row = counter.nested.plan.cost_of_a_row();
            reached += by_row;
            unit +=
                counter.everywhere.as_ref().map_or(by_row, |all| by_row.min(all.cost() / count));
            if let Some(all) =
                counter.everywhere.as_ref().filter(|_| !counts && condition.try_as_col().is_some())
            {
                fraction = (all.plan.rows / count).clamp(0.3 / count, 1.0);
            }
        }
        let test = Test::Lazy(predicate(&self.values, condition)?, reached + TEST);
        Ok((Selection { test, fraction, sample: Vec::new() }, unit))
    }

    /// The step for the optional pattern at this position among those of the match.
    pub(super) async fn optional(&self, position: usize, options: &Options) -> Result<Optional> {
        let (matching, index) = (self.values.matching, self.values.matching.optional[position]);
        let (level, mut writes) =
            (matching.nested[index].level(), matching.read_last(position + 1));
        writes.retain(|&variable| level.binds(variable));
        let traces = level
            .paths
            .iter()
            .map(|path| path.trace)
            .filter(|trace| writes.contains(trace))
            .collect();
        Ok(Optional {
            nested: self.nested(index, self.pattern_at(index).await?, writes.clone(), options),
            writes,
            traces,
        })
    }
}
