//! Plans a group of inner joins: merges what is one match, and orders the rest by cost.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::{Column, DFSchema, JoinConstraint, JoinType, NullEquality, Result};
use datafusion::logical_expr::utils::{can_hash, conjunction, split_conjunction};
use datafusion::logical_expr::{Expr, ExprSchemable, Filter, Join, LogicalPlan};
use relgo_core::pattern::Duplicates;

use super::pass_keys::Side;
use super::rewrite::Rewriter;
use super::view::{View, project};
use crate::logical::is_movable;
use crate::optimizer::join_order::{Link, cheapest, joined_rows};

/// Inputs that can be joined in any order.
pub(super) struct Region<'a> {
    inputs: Vec<&'a LogicalPlan>,
    conditions: Vec<Expr>,
}

impl<'a> Region<'a> {
    pub fn of(plan: &'a LogicalPlan) -> Option<Self> {
        let mut region = Self { inputs: Vec::new(), conditions: Vec::new() };
        region.add(plan);
        let mut columns = HashSet::new();
        let all = || region.inputs.iter().flat_map(|input| input.schema().iter());
        let distinct = all().all(|(qualifier, field)| {
            columns.insert((qualifier.map(|relation| relation.table()), field.name()))
        });
        let ambiguous = all().any(|(qualifier, field)| {
            qualifier.is_some() && columns.contains(&(None, field.name()))
        });
        (region.inputs.len() > 1 && distinct && !ambiguous).then_some(region)
    }

    fn joins(plan: &LogicalPlan) -> bool {
        match plan {
            LogicalPlan::Projection(projection) => {
                projection.expr.iter().all(|expr| expr.try_as_col().is_some())
                    && Self::joins(&projection.input)
            }
            LogicalPlan::Join(join) => {
                let plain = join.join_type == JoinType::Inner
                    && join.null_equality == NullEquality::NullEqualsNothing;
                plain
                    && join
                        .filter
                        .iter()
                        .chain(join.on.iter().flat_map(|(a, b)| [a, b]))
                        .all(is_movable)
            }
            _ => false,
        }
    }

    fn add(&mut self, plan: &'a LogicalPlan) {
        if !Self::joins(plan) {
            return self.inputs.push(plan);
        }
        plan.inputs().into_iter().for_each(|input| self.add(input));
        if let LogicalPlan::Join(join) = plan {
            self.conditions.extend(join.on.iter().map(|(a, b)| a.clone().eq(b.clone())));
            self.conditions.extend(join.filter.iter().flat_map(split_conjunction).cloned());
        }
    }
}

/// Some inputs of a region that are one match, or one input as it is.
struct Part<'a> {
    view: Option<View>,
    /// The inputs, the first of which stands for the part while there is only one.
    inputs: Vec<&'a LogicalPlan>,
}

impl Part<'_> {
    fn has(&self, column: &Column) -> bool {
        self.inputs.iter().any(|input| input.schema().has_column(column))
    }
}

/// The one part that has all the columns of `expr`.
fn owner(parts: &[Part], expr: &Expr) -> Option<usize> {
    let columns = expr.column_refs();
    parts
        .iter()
        .position(|part| !columns.is_empty() && columns.iter().all(|column| part.has(column)))
}

impl Rewriter<'_> {
    /// Merges the parts that an equality makes one match, and gives them the conditions that they can apply.
    async fn merge(&self, parts: &mut Vec<Part<'_>>, conditions: &mut Vec<Expr>) -> Result<()> {
        let mut index = 0;
        while index < conditions.len() && self.merges() {
            let ends = Self::sides(&conditions[index])
                .and_then(|(a, b)| Some((a, b, owner(parts, a)?, owner(parts, b)?)));
            let mut merged = None;
            if let Some((a, b, first, second)) = ends
                && let (Some(ours), Some(theirs)) = (&parts[first].view, &parts[second].view)
                && (first == second || ours.can_absorb(theirs))
            {
                let mut view = ours.clone();
                if first != second {
                    view.absorb(theirs.clone())?;
                }
                merged =
                    self.equate(&mut view, a, b, false).await?.then_some((view, first, second));
            }
            let Some((view, first, second)) = merged else {
                index += 1;
                continue;
            };
            conditions.remove(index);
            parts[first].view = Some(view);
            if first != second {
                let inputs = std::mem::take(&mut parts[second].inputs);
                parts[first].inputs.extend(inputs);
                parts.remove(second);
            }
        }
        conditions.retain(|condition| {
            let part = owner(parts, condition)
                .map(|position| &mut parts[position])
                .filter(|part| part.inputs.len() > 1);
            !part.and_then(|part| part.view.as_mut()).is_some_and(|view| view.filter(condition))
        });
        Ok(())
    }

    /// The region as one match, if it is one.
    pub(super) async fn region_view(&self, mut region: Region<'_>) -> Result<Option<View>> {
        let mut parts = Vec::new();
        for input in region.inputs {
            let Some(view) = self.view(input).await? else { return Ok(None) };
            parts.push(Part { view: Some(view), inputs: vec![input] });
        }
        self.merge(&mut parts, &mut region.conditions).await?;
        Ok(parts
            .pop()
            .filter(|_| parts.is_empty() && region.conditions.is_empty())
            .and_then(|part| part.view))
    }

    pub(super) async fn plan_region(
        &self,
        region: Region<'_>,
        plan: &LogicalPlan,
    ) -> Result<LogicalPlan> {
        let (mut parts, mut conditions) = (Vec::new(), region.conditions);
        let wanted: Vec<_> = plan.schema().columns().into_iter().map(Expr::Column).collect();
        for input in region.inputs {
            let complete = |view: &View| view.columns.iter().all(|(_, expr)| expr.is_some());
            parts
                .push(Part { view: self.view(input).await?.filter(complete), inputs: vec![input] });
        }
        self.merge(&mut parts, &mut conditions).await?;
        if self.tables.is_some() {
            conditions.iter().for_each(|condition| self.note(|| format!("the join on {condition} is left alone: it is not a foreign key of the graph, or rows without an edge could be lost")));
        }

        let read: HashSet<_> =
            wanted.iter().chain(&conditions).flat_map(Expr::column_refs).cloned().collect();
        let owners = |condition: &Expr| {
            Self::sides(condition)
                .and_then(|(a, b)| Some([owner(&parts, a)?, owner(&parts, b)?]))
                .filter(|[a, b]| a != b)
        };
        let owners: Vec<_> = conditions.iter().map(owners).collect();
        let mut sides = Vec::new();
        for part in parts {
            sides.push(self.side_of_part(part, &read).await?);
        }
        // Where nothing became a match, the joins stay exactly as they were written.
        if !sides.iter().any(Side::has_match) {
            return match plan {
                LogicalPlan::Join(join) => self.plan_join(join.clone()).await,
                other => self.rewrite_inputs(other.clone(), Duplicates::Listed).await,
            };
        }

        let joined = self.join_sides(sides, &owners, &mut conditions).await?;
        let mut result = self.finish_side(joined, Default::default()).await?.plan;
        if let Some(rest) = conjunction(conditions) {
            result = LogicalPlan::Filter(Filter::try_new(rest, Arc::new(result))?);
        }
        project(result, wanted, plan.schema())
    }

    /// `part` as one side of a join. A match gives only the columns that are `read`.
    async fn side_of_part(&self, part: Part<'_>, read: &HashSet<Column>) -> Result<Side> {
        let Some(mut view) = part.view.filter(View::is_graph) else {
            return self.side_of(part.inputs[0].clone()).await;
        };
        let schema = schema_read(&part.inputs, read)?;
        view.columns = schema
            .columns()
            .into_iter()
            .map(|column| (column.clone(), view.translate(&Expr::Column(column))))
            .collect();
        self.side_of_view(view, Arc::new(schema)).await
    }

    /// Orders `sides` and joins them, taking from `conditions` those that the joins apply.
    /// For each condition, `owners` has the two sides that it equates, if there are two.
    async fn join_sides(
        &self,
        sides: Vec<Side>,
        owners: &[Option<[usize; 2]>],
        conditions: &mut Vec<Expr>,
    ) -> Result<Side> {
        if sides.len() > 2 {
            self.planner.note_chosen_by_cost();
        }
        let rows: Vec<_> = sides.iter().map(|side| side.estimate.rows).collect();
        let links: Vec<Link> = owners
            .iter()
            .flatten()
            .map(|&[a, b]| {
                ([a, b], 1.0 / sides[a].estimate.domain.min(sides[b].estimate.domain).max(1.0))
            })
            .collect();
        let order = if self.settings().join_order {
            cheapest(&rows, &links)
        } else {
            (0..sides.len()).collect()
        };
        let mut sides: Vec<_> = sides.into_iter().map(Some).collect();
        let mut joined = sides[order[0]].take().expect("each part is joined once");
        for (step, &next) in order.iter().enumerate().skip(1) {
            let side = sides[next].take().expect("each part is joined once");
            let (mut on, filters) = take_conditions(conditions, &joined.schema, &side.schema);
            let (mut left, mut right, passing) =
                self.plan_sides(joined, side, &on, [true, true], [Default::default(); 2]).await?;
            let expected = joined_rows(left.estimate.rows, &order[..step], next, &rows, &links).0;
            if self.settings().join_order && right.estimate.rows < left.estimate.rows {
                std::mem::swap(&mut left, &mut right);
                on = on.into_iter().map(|(a, b)| (b, a)).collect();
            }
            let (left, right, nulls) =
                (Arc::new(left.plan), Arc::new(right.plan), NullEquality::NullEqualsNothing);
            let join = Join::try_new(
                left,
                right,
                on,
                conjunction(filters),
                JoinType::Inner,
                JoinConstraint::On,
                nulls,
                false,
            )?;
            joined = Side::planned(self.joined(join, passing).await?, expected);
        }
        Ok(joined)
    }
}

/// The fields of `inputs` that are `read`.
fn schema_read(inputs: &[&LogicalPlan], read: &HashSet<Column>) -> Result<DFSchema> {
    let fields = inputs.iter().flat_map(|input| input.schema().iter());
    let fields = fields.filter(|(qualifier, field)| {
        read.iter().any(|column| {
            column.name == *field.name()
                && column
                    .relation
                    .as_ref()
                    .is_none_or(|relation| qualifier.is_some_and(|q| q.resolved_eq(relation)))
        })
    });
    DFSchema::new_with_metadata(
        fields.map(|(qualifier, field)| (qualifier.cloned(), Arc::clone(field))).collect(),
        Default::default(),
    )
}

/// Removes the conditions that a join of `left` and `right` can apply, and returns them as its keys
/// and its filters.
fn take_conditions(
    conditions: &mut Vec<Expr>,
    left: &DFSchema,
    right: &DFSchema,
) -> (Vec<(Expr, Expr)>, Vec<Expr>) {
    let within = |expr: &Expr, schemas: &[&DFSchema]| {
        expr.column_refs()
            .iter()
            .all(|column| schemas.iter().any(|schema| schema.has_column(column)))
    };
    let (mut on, mut filters) = (Vec::new(), Vec::new());
    for condition in conditions.extract_if(.., |condition| within(condition, &[left, right])) {
        let pair = Rewriter::sides(&condition)
            .into_iter()
            .flat_map(|(a, b)| [(a, b), (b, a)])
            .find(|(a, b)| {
                let hashable = a.get_type(left).is_ok_and(|data_type| can_hash(&data_type));
                a.any_column_refs()
                    && b.any_column_refs()
                    && within(a, &[left])
                    && within(b, &[right])
                    && hashable
            });
        match pair {
            Some((a, b)) => on.push((a.clone(), b.clone())),
            None => filters.push(condition),
        }
    }
    (on, filters)
}
