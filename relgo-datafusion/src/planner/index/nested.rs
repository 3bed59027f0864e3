//! Plans the nested patterns of a match, each from the variables that it is given.

use std::sync::Arc;

use datafusion::common::Result;
use relgo_core::nested::{Counter, Nested, Optional};
use relgo_core::pattern::Duplicates;
use relgo_core::search::{Options, plan_nested};

use super::terms::TermFinder;
use crate::eval::read::Read;
use crate::logical::Var;

impl TermFinder<'_> {
    /// The pattern at `index`, with a plan that gives `outputs`.
    async fn nested(
        &self,
        index: usize,
        mut outputs: Vec<Var>,
        options: &Options,
    ) -> Result<Nested> {
        let (matching, origin) = (self.values.matching, self.values.matching.variables.len());
        let level = matching.nested[index].level();
        let mut pattern = self.terms(level, self.lists(level).await?).await?.pattern;
        outputs.push(origin);
        pattern.given =
            (level.vertices.len()..pattern.vertices.len()).fold(0, |set, vertex| set | 1 << vertex);
        (pattern.outputs, pattern.columns) = (outputs, origin + 1);
        (pattern.duplicates, pattern.limited) = (Duplicates::Counted, true);
        Ok(Nested {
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
        })
    }

    /// How to read the number of matches of the pattern at `index`, or only whether it has one.
    pub(super) async fn counter(
        &mut self,
        index: usize,
        counts: bool,
        options: &Options,
    ) -> Result<Read> {
        let nested = self.nested(index, Vec::new(), options).await?;
        let is_quick = self.values.matching.nested[index].as_bare_edge().is_some();
        let audience = if is_quick {
            Arc::default()
        } else {
            Arc::clone(self.audience.get_or_insert_default())
        };
        Ok(Read::Nested(Box::new(Counter::new(nested, !counts, !is_quick, audience)), counts))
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
        Ok(Optional { nested: self.nested(index, writes.clone(), options).await?, writes, traces })
    }
}
