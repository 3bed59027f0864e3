//! Brings an aggregate to a match that it does not stand on directly, so that the match can group on ids.

use std::sync::Arc;

use datafusion::common::{Column, DFSchema, JoinType, NullEquality, Result};
use datafusion::functions_aggregate::expr_fn::{max, min};
use datafusion::logical_expr::type_coercion::binary::binary_numeric_coercion;
use datafusion::logical_expr::{
    Aggregate, Expr, ExprSchemable, Join, LogicalPlan, build_join_schema, cast, lit, when,
};
use relgo_core::pattern::Duplicates;

use super::aggregate_into_match::{Aggregation, checked, sum};
use super::merge_matches::{identified, uncast};
use super::rewrite::Rewriter;
use super::view::{project, scan};
use crate::functions::known_aggregate;
use crate::logical::{Match, ValueKind, Var, WEIGHT_TYPE, column};

/// The name of a call with one argument and no more, and the column that it reads, unless that is a constant.
fn plain_call(call: &Expr, input: &DFSchema) -> Option<(String, Option<Column>)> {
    let call = call.clone().unalias_nested().data;
    let call = known_aggregate(&call)
        .filter(|call| !call.params.distinct && call.params.filter.is_none())?;
    let name = call.func.name();
    let read = match &call.params.args[..] {
        [Expr::Literal(value, _)] if name == "count" && !value.is_null() => None,
        // Any other cast could fail on a row that the aggregate would never have seen.
        [Expr::Cast(cast)] => {
            let (from, to) = (cast.expr.get_type(input).ok()?, cast.field.data_type());
            let widens = binary_numeric_coercion(&from, to)? == *to && !to.is_decimal();
            Some(cast.expr.try_as_col().filter(|_| widens)?.clone())
        }
        [argument] => Some(argument.try_as_col()?.clone()),
        _ => return None,
    };
    Some((name.to_string(), read))
}

/// `plan` without a projection that only picks columns.
fn below_picking(plan: &LogicalPlan) -> &LogicalPlan {
    match plan {
        LogicalPlan::Projection(picked)
            if picked.expr.iter().all(|expr| expr.try_as_col().is_some()) =>
        {
            &picked.input
        }
        other => other,
    }
}

impl Rewriter<'_> {
    pub(super) async fn aggregate_on_ids(
        &self,
        aggregate: &Aggregate,
    ) -> Result<Option<LogicalPlan>> {
        let calls: Option<Vec<_>> = aggregate
            .aggr_expr
            .iter()
            .map(|call| plain_call(call, aggregate.input.schema()))
            .collect();
        let is_allowed = self.settings().group_on_ids && self.settings().uses_operators();
        match (
            calls.filter(|calls| is_allowed && !calls.is_empty()),
            below_picking(&aggregate.input),
        ) {
            (Some(calls), LogicalPlan::Aggregate(inner)) => {
                self.count_different(aggregate, &calls, inner).await
            }
            (Some(calls), LogicalPlan::Join(join)) => {
                self.group_below_join(aggregate, &calls, join).await
            }
            _ => Ok(None),
        }
    }

    /// The variable of which each element has a value of `expr` to itself.
    async fn told_apart_by(&self, matching: &Match, expr: &Expr) -> Result<Option<Var>> {
        let read = uncast(matching, expr).try_as_col();
        match (
            read.and_then(|read| matching.identified_by(matching.position(&read.name))),
            identified(matching, expr),
        ) {
            (None, Some(key)) => Ok(self.are_one(matching, &key, &key).await?.then_some(key.0)),
            (variable, _) => Ok(variable),
        }
    }

    /// DataFusion writes `count(DISTINCT x)` as a count over `inner`, which groups by x too. Where x stands for
    /// an element, the match counts the different ones itself.
    async fn count_different(
        &self,
        outer: &Aggregate,
        calls: &[(String, Option<Column>)],
        inner: &Aggregate,
    ) -> Result<Option<LogicalPlan>> {
        let position =
            |key: &Expr| inner.schema.maybe_index_of_column(key.clone().unalias().try_as_col()?);
        let Some(positions) = outer.group_expr.iter().map(position).collect::<Option<Vec<_>>>()
        else {
            return Ok(None);
        };
        let others: Vec<_> =
            (0..inner.group_expr.len()).filter(|key| !positions.contains(key)).collect();
        let ([counted], []) = (&others[..], &inner.aggr_expr[..]) else { return Ok(None) };
        let is_its_count = |(name, read): &(String, Option<Column>)| {
            name == "count"
                && read
                    .as_ref()
                    .is_none_or(|read| inner.schema.maybe_index_of_column(read) == Some(*counted))
        };
        let is_plain = !inner.group_expr.iter().any(|key| matches!(key, Expr::GroupingSet(_)));
        if !is_plain || !calls.iter().all(is_its_count) {
            return Ok(None);
        }
        let Some(view) = self.graph_view(&inner.input).await? else { return Ok(None) };
        let inside = |&position: &usize| view.translate(&inner.group_expr[position]);
        let (Some(keys), Some(counted)) =
            (positions.iter().map(inside).collect::<Option<Vec<_>>>(), inside(counted))
        else {
            return Ok(None);
        };
        let Some(variable) = self.told_apart_by(&view.matching, &counted).await? else {
            return Ok(None);
        };
        let aggregation = Aggregation { matching: view.matching, keys, calls: Vec::new() };
        let fits = aggregation.keys.is_empty() || aggregation.is_grouped_by_elements();
        let Aggregation { mut matching, keys, .. } = aggregation;
        if !fits || matching.reader.limit.is_some() || matching.numbers_rows() {
            return Ok(None);
        }
        let weight = matching.add_value("matches", ValueKind::Weight, WEIGHT_TYPE);
        let outputs = matching.values_in(&keys).into_iter().chain([weight]).collect();
        let weight = column(&matching.values[weight].name);
        let identity = matching.identity(variable).try_as_col().map(|read| read.name.clone());
        let reader = &mut matching.reader;
        (reader.wants_distinct, reader.counts_different, reader.duplicates) =
            (true, identity, Duplicates::Ignored);
        let (planned, name) = self.plan_view(matching, outputs).await?;
        if !planned.distinct {
            return Ok(None);
        }
        let (mut input, mut count) = (scan(planned, name)?, weight);
        // No match gives no group, and the count is then 0.
        if keys.is_empty() {
            let total =
                vec![sum(std::mem::replace(&mut count, column("#count")), None).alias("#count")];
            input = LogicalPlan::Aggregate(Aggregate::try_new(Arc::new(input), Vec::new(), total)?);
        }
        let results = keys.into_iter().chain(calls.iter().map(|_| checked(count.clone())));
        project(input, results.collect(), &outer.schema).map(Some)
    }

    /// Where rows are `LEFT JOIN`ed to a match on the key of a vertex, and only the match is aggregated, it is
    /// first aggregated for each vertex.
    async fn group_below_join(
        &self,
        aggregate: &Aggregate,
        calls: &[(String, Option<Column>)],
        join: &Join,
    ) -> Result<Option<LogicalPlan>> {
        let is_of_match = |(name, read): &(String, Option<Column>)| {
            ["count", "sum", "min", "max"].contains(&name.as_str())
                && read.as_ref().is_none_or(|read| {
                    join.right.schema().has_column(read) && !join.left.schema().has_column(read)
                })
        };
        let is_of_left = |key: &Expr| {
            !key.is_volatile()
                && key.column_refs().iter().all(|read| join.left.schema().has_column(read))
        };
        let ([(_, key)], JoinType::Left, None, NullEquality::NullEqualsNothing) =
            (&join.on[..], join.join_type, &join.filter, join.null_equality)
        else {
            return Ok(None);
        };
        if key.try_as_col().is_none()
            || !calls.iter().all(is_of_match)
            || !aggregate.group_expr.iter().all(is_of_left)
        {
            return Ok(None);
        }
        let view = self.graph_view(&join.right).await?;
        if !view.is_some_and(|view| {
            view.translate(key).is_some_and(|key| identified(&view.matching, &key).is_some())
        }) {
            return Ok(None);
        }
        let named = |prefix: &str, index: usize| format!("#{prefix} {index}");
        let partial = aggregate.aggr_expr.iter().enumerate();
        let partial = partial
            .map(|(index, call)| call.clone().unalias_nested().data.alias(named("partial", index)));
        let right =
            Aggregate::try_new(Arc::clone(&join.right), vec![key.clone()], partial.collect())?;
        let schema =
            Arc::new(build_join_schema(join.left.schema(), &right.schema, &join.join_type)?);
        let join = Join { right: Arc::new(LogicalPlan::Aggregate(right)), schema, ..join.clone() };
        let keys = aggregate.group_expr.iter().enumerate();
        let keys: Vec<_> =
            keys.map(|(index, key)| key.clone().unalias().alias(named("key", index))).collect();
        let (mut results, mut totals) =
            ((0..keys.len()).map(|key| column(&named("key", key))).collect::<Vec<_>>(), Vec::new());
        for (index, (name, read)) in calls.iter().enumerate() {
            let (partial, total) =
                (column(&named("partial", index)), column(&named("total", index)));
            let call = match (name.as_str(), read) {
                ("min", _) => min(partial),
                ("max", _) => max(partial),
                ("sum", _) => sum(partial, None),
                (_, Some(_)) => sum(cast(partial, WEIGHT_TYPE), None),
                // A row with no match is a row too.
                (_, None) => sum(
                    cast(
                        when(partial.clone().is_null(), lit(1_i64)).otherwise(partial)?,
                        WEIGHT_TYPE,
                    ),
                    None,
                ),
            };
            totals.push(call.alias(named("total", index)));
            results.push(if name == "count" { checked(total) } else { total });
        }
        let grouped = Aggregate::try_new(Arc::new(self.plan_join(join).await?), keys, totals)?;
        project(LogicalPlan::Aggregate(grouped), results, &aggregate.schema).map(Some)
    }
}
