//! Starts a match from the keys of a small input that it is joined to.
//!
//! When the plan runs, the small input comes first, and its rows are kept in a slot for the join. The
//! match then opens with the keys that there really are, and is searched for with their real degrees.

use std::sync::Arc;

use datafusion::arrow::array::new_empty_array;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchemaRef, JoinType, NullEquality, Result};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{
    Expr, ExprSchemable, Join, LogicalPlan, LogicalPlanBuilder, TableScan,
};
use relgo_core::pattern::{Duplicates, Role};

use super::estimate::Estimate;
use super::merge_matches::uncast;
use super::planning::scan_with;
use super::rewrite::Rewriter;
use super::view::View;
use super::{Passing, scan_of};
use crate::graph::SlotId;
use crate::graph::types::{decoded, keeps_order};
use crate::logical::{Match, PassedKeys, SlotPart, SlotTable, is_movable};
use crate::optimizer::rules::MatchTable;

/// Keys that will be passed, with their type.
type Offer = (PassedKeys, DataType);

/// The nanoseconds that keeping a row and looking its key up cost.
const PASSED_ROW: f64 = 60.0;
/// A match that takes less than this many nanoseconds is not worth another round of planning.
const WORTH_PASSING: f64 = 100_000.0;
/// The most rows that are kept.
const MOST_ROWS: f64 = 2_000_000.0;

/// One side of a join.
pub(super) struct Side {
    pub plan: LogicalPlan,
    pub schema: DFSchemaRef,
    pub estimate: Estimate,
    state: State,
}

enum State {
    /// `plan` is still to be rewritten.
    Written,
    /// This is to be planned in the place of `plan`.
    Viewed(Box<View>),
    Planned,
}

impl Side {
    pub fn planned(plan: LogicalPlan, rows: f64) -> Self {
        Self {
            schema: Arc::clone(plan.schema()),
            plan,
            estimate: Estimate { rows, domain: rows, matching: None },
            state: State::Planned,
        }
    }

    pub fn has_match(&self) -> bool {
        self.estimate.matching.is_some()
    }

    /// Tells its matches that only rows with one of `keys` in `expr` are wanted. Returns whether a match could use the keys.
    fn restrict(&mut self, expr: &Expr, keys: Option<&Offer>) -> Result<bool> {
        match &mut self.state {
            State::Viewed(view) => view
                .translate(expr)
                .map_or(Ok(false), |inside| restrict_match(&mut view.matching, &inside, keys)),
            State::Written => {
                let restricted = restrict(std::mem::take(&mut self.plan), expr, keys)?;
                self.plan = restricted.data;
                Ok(restricted.transformed)
            }
            State::Planned => Ok(false),
        }
    }
}

/// With no `keys`, only says whether the match could take them.
fn restrict_match(matching: &mut Match, expr: &Expr, keys: Option<&Offer>) -> Result<bool> {
    let expr = uncast(matching, expr);
    let is_bound = |variable: usize| {
        matching.vertices.contains(&variable)
            || matching
                .edges
                .iter()
                .any(|edge| edge.variable == variable && edge.role == Role::Required)
    };
    let Some(column) = expr
        .try_as_col()
        .filter(|_| matching.as_facet(expr).is_some_and(|(variable, _)| is_bound(variable)))
    else {
        return Ok(false);
    };
    let data_type = &matching.value(&column.name).data_type;
    if matching.reader.limit.is_some()
        || matching.numbers_rows()
        || data_type.is_nested()
        || decoded(data_type).is_floating()
    {
        return Ok(false);
    }
    if let Some((passed, _)) = keys.filter(|(_, offered)| keeps_order(data_type, offered)) {
        let none_yet = new_empty_array(&decoded(data_type));
        let name = matching.decoded(&column.name);
        matching.reader.keys.push((name, none_yet));
        matching.reader.passed.push(passed.clone());
    }
    Ok(true)
}

fn partitions_by(window: &Expr, column: &Expr) -> bool {
    match window {
        Expr::Alias(alias) => partitions_by(&alias.expr, column),
        Expr::WindowFunction(call) => call.params.partition_by.contains(column),
        _ => false,
    }
}

/// Follows the column that `expr` is down to the matches that it comes from.
fn restrict(
    plan: LogicalPlan,
    expr: &Expr,
    keys: Option<&Offer>,
) -> Result<Transformed<LogicalPlan>> {
    let widened = |cast: &datafusion::logical_expr::Cast| {
        let field = cast
            .expr
            .try_as_col()
            .and_then(|column| plan.schema().maybe_index_of_column(column))
            .map(|index| plan.schema().field(index));
        field.is_some_and(|field| keeps_order(field.data_type(), cast.field.data_type()))
    };
    let index = match expr {
        Expr::Alias(alias) => return restrict(plan, &alias.expr, keys),
        Expr::Cast(cast) if widened(cast) => return restrict(plan, &cast.expr, keys),
        Expr::Column(column) => plan.schema().maybe_index_of_column(column),
        _ => None,
    };
    let Some(index) = index else { return Ok(Transformed::no(plan)) };
    let same_place =
        |input: &LogicalPlan| Expr::Column(Column::from(input.schema().qualified_field(index)));
    let below = match &plan {
        LogicalPlan::TableScan(scan) if scan.fetch.is_none() => {
            let Some(table) = MatchTable::of(scan) else { return Ok(Transformed::no(plan)) };
            let mut matching = table.with(None, &[], None)?;
            let taken = restrict_match(
                &mut matching,
                &crate::logical::column(plan.schema().field(index).name()),
                keys,
            )?;
            let source = provider_as_source(Arc::new(table.over(matching)));
            return Ok(Transformed::new_transformed(
                LogicalPlan::TableScan(TableScan { source, ..scan.clone() }),
                taken,
            ));
        }
        LogicalPlan::SubqueryAlias(_) | LogicalPlan::Filter(_) | LogicalPlan::Union(_) => None,
        LogicalPlan::Sort(sort) if sort.fetch.is_none() => None,
        LogicalPlan::Window(window)
            if window.window_expr.iter().all(|call| partitions_by(call, expr)) =>
        {
            None
        }
        LogicalPlan::Projection(projection) => Some(projection.expr[index].clone()),
        LogicalPlan::Aggregate(aggregate)
            if index < aggregate.group_expr.len()
                && !matches!(aggregate.group_expr[0], Expr::GroupingSet(_)) =>
        {
            Some(aggregate.group_expr[index].clone())
        }
        // Where the column's side is not the kept one, a row that loses its partner gets a NULL key,
        // and the join above drops it as it would have anyway.
        LogicalPlan::Join(join) if !join.null_aware => Some(same_place(&plan)),
        _ => return Ok(Transformed::no(plan)),
    };
    let gives_columns = |position: usize| match &plan {
        LogicalPlan::Join(join)
            if matches!(
                join.join_type,
                JoinType::LeftSemi | JoinType::LeftAnti | JoinType::LeftMark
            ) =>
        {
            position == 0
        }
        LogicalPlan::Join(join)
            if matches!(
                join.join_type,
                JoinType::RightSemi | JoinType::RightAnti | JoinType::RightMark
            ) =>
        {
            position == 1
        }
        _ => true,
    };
    let mut open = [gives_columns(0), gives_columns(1)].into_iter();
    plan.map_children(|input| match open.next().unwrap_or(true) {
        true => {
            let expr = below.clone().unwrap_or_else(|| same_place(&input));
            restrict(input, &expr, keys)
        }
        false => Ok(Transformed::no(input)),
    })
}

impl Rewriter<'_> {
    pub(super) async fn side_of(&self, plan: LogicalPlan) -> Result<Side> {
        let complete = |view: &View| view.columns.iter().all(|(_, expr)| expr.is_some());
        match self.graph_view(&plan).await?.filter(complete) {
            Some(view) => self.side_of_view(view, Arc::clone(plan.schema())).await,
            None => Ok(Side {
                estimate: self.estimate(&plan).await?,
                schema: Arc::clone(plan.schema()),
                plan,
                state: State::Written,
            }),
        }
    }

    pub(super) async fn side_of_view(&self, view: View, schema: DFSchemaRef) -> Result<Side> {
        Ok(Side {
            estimate: self.estimate_view(&view).await?,
            schema,
            plan: LogicalPlan::default(),
            state: State::Viewed(Box::new(view)),
        })
    }

    pub(super) async fn finish_side(&self, side: Side, duplicates: Duplicates) -> Result<Side> {
        let plan = match side.state {
            State::Written => self.rewrite_for(side.plan, duplicates).await?,
            State::Viewed(view) => self
                .finish_whole(*view, &side.schema, duplicates)
                .await?
                .expect("a side's view has all its columns"),
            State::Planned => side.plan,
        };
        Ok(Side { plan, state: State::Planned, ..side })
    }

    /// Plans both sides of a join `on` pairs of their expressions. A side that `may_shrink` is not
    /// needed for its rows that have no partner.
    pub(super) async fn plan_sides(
        &self,
        left: Side,
        right: Side,
        on: &[(Expr, Expr)],
        may_shrink: [bool; 2],
        duplicates: [Duplicates; 2],
    ) -> Result<(Side, Side, Option<Passing>)> {
        let (mut sides, mut best) = ([left, right], None);
        let on: &[_] =
            &on.iter().filter(|(a, b)| is_movable(a) && is_movable(b)).cloned().collect::<Vec<_>>();
        let key = |pair: &(Expr, Expr), side: usize| {
            if side == 0 { pair.0.clone() } else { pair.1.clone() }
        };
        for target in (0..2).filter(|&side| {
            may_shrink[side] && self.settings().pass_keys && self.settings().uses_operators()
        }) {
            let (receiver, other) = (sides[target].estimate, sides[1 - target].estimate);
            let cost = if self.settings().plan_seed == 0 {
                receiver.matching.unwrap_or(0.0)
            } else {
                MOST_ROWS * PASSED_ROW
            };
            let most = (cost / PASSED_ROW).min(MOST_ROWS);
            // The estimate of a table is a guess, so an attempt is made unless it is far off. Where
            // either side could pass its keys, the smaller one does.
            if cost > WORTH_PASSING
                && other.rows < most * 4.0
                && (best.is_none() || other.rows < receiver.rows)
            {
                for pair in on {
                    best = if sides[target].restrict(&key(pair, target), None)? {
                        Some((target, most))
                    } else {
                        best
                    };
                }
            }
        }
        let target = best.map_or(1, |(target, _)| target);
        sides.swap(1, target);
        let [source, mut other] = sides;
        let mut source = self.finish_side(source, duplicates[1 - target]).await?;
        let mut passing = None;
        if let Some((_, most)) = best {
            let (slot, mut columns) = (
                SlotId::unique(),
                source.schema.columns().into_iter().map(Expr::Column).collect::<Vec<_>>(),
            );
            self.planner.expect_slot_rows(slot, source.estimate.rows);
            for pair in on {
                let value = key(pair, 1 - target);
                let data_type = value.get_type(&source.schema)?;
                let column =
                    columns.iter().position(|column| *column == value).unwrap_or_else(|| {
                        columns.push(value.alias(format!("#key {}", columns.len())));
                        columns.len() - 1
                    });
                let passed =
                    PassedKeys { slot, column, expected: source.estimate.rows, keeps_nulls: false };
                other.restrict(&key(pair, target), Some(&(passed, data_type)))?;
            }
            let table =
                SlotTable { slot, part: SlotPart::Rows, schema: Arc::clone(source.schema.inner()) };
            let name = self.name(|| "the rows whose keys are passed".to_string());
            let mut rows = std::mem::replace(
                &mut source.plan,
                scan_with(Arc::new(table), name, Arc::clone(&source.schema)),
            );
            if columns.len() > source.schema.fields().len() {
                rows = LogicalPlanBuilder::from(rows).project(columns)?.build()?;
            }
            passing = Some(Passing { slot, source: rows, most: most as usize });
        }
        let other = self.finish_side(other, duplicates[target]).await?;
        Ok(if target == 1 { (source, other, passing) } else { (other, source, passing) })
    }

    /// `join`, whose sides `plan_sides` has planned.
    pub(super) async fn joined(&self, join: Join, passing: Option<Passing>) -> Result<LogicalPlan> {
        let join = LogicalPlan::Join(join);
        let Some(passing) = passing else { return Ok(join) };
        let exec = self.planner.plan_passing(passing, &join).await?;
        Ok(scan_of(
            exec,
            self.name(|| "a join that passes keys".to_string()),
            Arc::clone(join.schema()),
        ))
    }

    /// Plans a join that keeps its sides and its type.
    pub(super) async fn plan_join(&self, join: Join) -> Result<LogicalPlan> {
        let (listed, ignored) = (Duplicates::Listed, Duplicates::Ignored);
        let (may_shrink, duplicates) = match join.join_type {
            JoinType::Inner => ([true, true], [listed, listed]),
            JoinType::Left => ([false, true], [listed, listed]),
            JoinType::Right => ([true, false], [listed, listed]),
            JoinType::Full => ([false, false], [listed, listed]),
            JoinType::LeftSemi => ([true, true], [listed, ignored]),
            JoinType::RightSemi => ([true, true], [ignored, listed]),
            JoinType::LeftAnti | JoinType::LeftMark => ([false, true], [listed, ignored]),
            JoinType::RightAnti | JoinType::RightMark => ([true, false], [ignored, listed]),
        };
        if self.tables.is_some() && join.join_type != JoinType::Inner {
            self.note(|| {
                format!(
                    "a {} join is left alone: its other side is not one edge that is only counted",
                    join.join_type
                )
            });
        }
        let minds_nulls = join.null_aware || join.null_equality != NullEquality::NullEqualsNothing;
        let (left, right) = (
            self.side_of(LogicalPlan::clone(&join.left)).await?,
            self.side_of(LogicalPlan::clone(&join.right)).await?,
        );
        let (left, right, passing) = self
            .plan_sides(
                left,
                right,
                &join.on,
                may_shrink.map(|may| may && !minds_nulls),
                duplicates,
            )
            .await?;
        self.joined(
            Join { left: Arc::new(left.plan), right: Arc::new(right.plan), ..join },
            passing,
        )
        .await
    }
}
