//! Runs nested patterns as left joins, on the identities of the elements that they are given.

use std::sync::Arc;

use datafusion::common::{JoinType, Result};
use datafusion::functions_aggregate::expr_fn::count;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, lit, when};
use futures::FutureExt;
use futures::future::BoxFuture;

use super::{Joins, output_columns};
use crate::logical::{Match, Reader, ValueKind, Var, column};
use crate::planner::Planner;
use crate::settings::Strategy;
use crate::store::Indexer;

impl Match {
    /// The values that its conditions, its outputs and its searches read themselves.
    fn read_directly(&self) -> Vec<usize> {
        let mut positions = self.values_in(self.outermost().exprs());
        positions.extend(&self.outputs);
        positions.sort_unstable();
        positions.dedup();
        positions
    }

    /// The nested pattern behind the value at `position`, and whether that is its count.
    fn nested_at(&self, position: usize) -> Option<(usize, bool)> {
        if let ValueKind::Nested { pattern, counts } = self.values[position].kind {
            Some((pattern, counts))
        } else {
            None
        }
    }

    /// Those that run for each of its own matches.
    fn patterns_within(&self) -> Vec<usize> {
        let counted =
            self.read_directly().into_iter().filter_map(|position| self.nested_at(position));
        self.optional.iter().copied().chain(counted.map(|(pattern, _)| pattern)).collect()
    }

    /// The nested pattern at `index` as a match of its own, which has a term for each element that it is
    /// given; and those elements. `None` unless they are all plain terms of this one.
    fn apart(&self, index: usize) -> Option<(Self, Vec<Var>)> {
        let (mut inner, mut given) = (self.clone(), self.given(index));
        inner.swap_patterns(index);
        (inner.optional, inner.outputs, inner.reader) = (Vec::new(), Vec::new(), Reader::default());
        for variable in
            given.clone().into_iter().filter(|variable| !self.vertices.contains(variable))
        {
            let edge = self.edges.iter().find(|edge| edge.variable == variable)?;
            inner.edges.push(edge.clone());
            given.extend(edge.ends);
        }
        given.sort_unstable();
        given.dedup();
        inner.vertices.extend(given.iter().filter(|variable| self.vertices.contains(variable)));
        (inner.paths.is_empty() && !inner.cannot_match()).then_some((inner, given))
    }

    /// Whether joins can express its nested patterns.
    pub(super) fn can_join_nested(&self) -> bool {
        if self.nested.is_empty() {
            return true;
        }
        let mut in_searches =
            self.values_in(self.paths.iter().flat_map(|path| path.exprs())).into_iter();
        let can_join = |index| {
            self.apart(index).is_some_and(|(inner, _)| {
                inner.edges.len() <= crate::limits::JOINED_EDGES && inner.can_join_nested()
            })
        };
        in_searches.all(|position| self.nested_at(position).is_none())
            && self.patterns_within().into_iter().all(can_join)
    }

    fn identity_of(&mut self, variable: Var) -> usize {
        let identity = self.identity(variable);
        self.values_in([&identity])[0]
    }
}

/// The columns of `plan`, with `names`.
fn named(plan: LogicalPlan, names: impl IntoIterator<Item = String>) -> Result<LogicalPlanBuilder> {
    let columns = plan
        .schema()
        .columns()
        .into_iter()
        .zip(names)
        .map(|(old, new)| Expr::Column(old).alias(new));
    let columns: Vec<_> = columns.collect();
    LogicalPlanBuilder::from(plan).project(columns)
}

impl Planner<'_> {
    /// The joins of `matching`, which has no searches, with those of its nested patterns.
    pub(super) fn with_nested<'a>(
        &'a self,
        mut matching: Match,
        indexer: &'a Indexer<'_>,
        guide: Option<Strategy>,
    ) -> BoxFuture<'a, Result<Joins>> {
        async move {
            let patterns = matching.patterns_within();
            if patterns.is_empty() {
                return self.fixed_joins(matching, indexer, guide).await;
            }
            let apart: Vec<_> = patterns
                .iter()
                .map(|&index| matching.apart(index).expect("it has no obstacle"))
                .collect();
            let (mut first, late) = without_nested(&mut matching, &apart);
            first.conditions.retain(|condition| !late.contains(condition));
            let names: Vec<_> =
                first.outputs.iter().map(|&position| first.values[position].name.clone()).collect();
            let Joins { plan, rows, built } = self.fixed_joins(first, indexer, guide).await?;
            let mut joined = named(plan, names)?;
            for (index, (inner, given)) in patterns.into_iter().zip(apart) {
                joined = self
                    .left_join(joined, &mut matching, (index, inner, given), indexer, guide)
                    .await?;
            }
            if let Some(condition) = conjunction(late) {
                joined = joined.filter(condition)?;
            }
            Ok(Joins {
                plan: joined.project(output_columns(&matching)?)?.build()?,
                rows,
                built: built + rows,
            })
        }
        .boxed()
    }

    /// `joined`, with the values of `matching` that come from its nested pattern at `index`.
    async fn left_join(
        &self,
        joined: LogicalPlanBuilder,
        matching: &mut Match,
        (index, mut inner, given): (usize, Match, Vec<Var>),
        indexer: &Indexer<'_>,
        guide: Option<Strategy>,
    ) -> Result<LogicalPlanBuilder> {
        let key = |variable: &Var| format!("#{index} is given {variable}");
        let on =
            given.iter().map(|variable| matching.identity(*variable).eq(column(&key(variable))));
        let on: Vec<_> = on.chain([lit(true)]).collect();
        let (read, level) = (matching.read_directly(), matching.nested[index].level());
        let is_its_own = |&position: &usize| {
            matching.values[position].kind.variable().is_some_and(|owner| level.binds(owner))
        };
        let values: Vec<_> = read.iter().copied().filter(is_its_own).collect();
        let keys: Vec<_> = given.iter().map(|&variable| inner.identity_of(variable)).collect();
        inner.outputs = keys.into_iter().chain(values.iter().copied()).collect();
        let names = given
            .iter()
            .map(key)
            .chain(values.iter().map(|&position| matching.values[position].name.clone()));
        let names: Vec<_> = names.collect();
        let rows = named(self.with_nested(inner, indexer, guide).await?.plan, names)?;
        let Some((position, counts)) = read.into_iter().find_map(|position| {
            matching
                .nested_at(position)
                .filter(|(pattern, _)| *pattern == index)
                .map(|(_, counts)| (position, counts))
        }) else {
            return joined.join_on(rows.build()?, JoinType::Left, on);
        };
        let (matches, schema) = (format!("#{index} has matches"), Arc::clone(joined.schema()));
        let counted = rows.aggregate(
            given.iter().map(|variable| column(&key(variable))),
            [count(lit(1_i64)).alias(&matches)],
        )?;
        let value = match counts {
            true => when(column(&matches).is_null(), lit(0_i64)).otherwise(column(&matches))?,
            false => when(column(&matches).is_null(), lit(false))
                .otherwise(column(&matches).gt(lit(0_i64)))?,
        };
        let columns = schema
            .columns()
            .into_iter()
            .map(Expr::Column)
            .chain([value.alias(&matching.values[position].name)]);
        joined.join_on(counted.build()?, JoinType::Left, on)?.project(columns)
    }
}

/// The outermost pattern of `matching`, with the outputs that its nested ones, which are `apart`, and its late
/// conditions need; and those conditions.
fn without_nested(matching: &mut Match, apart: &[(Match, Vec<Var>)]) -> (Match, Vec<Expr>) {
    let is_late = |matching: &Match, position: usize| {
        let kind = &matching.values[position].kind;
        matches!(kind, ValueKind::Nested { .. } | ValueKind::Weight)
            || kind.variable().is_some_and(|owner| matching.is_optional(owner))
    };
    let mut late = matching.conditions.clone();
    late.retain(|condition| {
        matching.values_in([condition]).into_iter().any(|position| is_late(matching, position))
    });
    let mut outputs = [matching.values_in(&late), matching.outputs.clone()].concat();
    outputs.retain(|&position| !is_late(matching, position));
    let given = apart
        .iter()
        .flat_map(|(_, given)| given.clone())
        .chain([matching.vertices[0]])
        .collect::<Vec<_>>();
    outputs.extend(given.into_iter().map(|variable| matching.identity_of(variable)));
    outputs.sort_unstable();
    outputs.dedup();
    (Match { outputs, optional: Vec::new(), ..matching.clone() }, late)
}
