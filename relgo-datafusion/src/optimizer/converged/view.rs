//! A part of a logical plan, seen as one match.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, DFSchema, DFSchemaRef, Result};
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Expr, ExprSchemable, JoinType, LogicalPlan, Projection};
use futures::FutureExt;
use futures::future::BoxFuture;

use super::Planned;
use super::join_region::Region;
use super::rewrite::Rewriter;
use super::{Effort, scan_of};
use crate::logical::{Match, column, is_movable};
use crate::optimizer::rules::MatchTable;

#[derive(Clone, Debug)]
pub(super) struct View {
    pub matching: Match,
    /// Each column of the plan, as an expression of the match. `None` where the match only counts it.
    pub columns: Vec<(Column, Option<Expr>)>,
    /// The scans that it stands for.
    pub scans: usize,
    /// Whether it reads a table whose files the index has read already.
    pub is_held: bool,
}

impl View {
    pub fn has(&self, wanted: &Column) -> bool {
        self.find(wanted).is_some()
    }

    fn find(&self, wanted: &Column) -> Option<&Option<Expr>> {
        let alike = |candidate: &Column| {
            candidate.name == wanted.name
                && candidate
                    .relation
                    .as_ref()
                    .zip(wanted.relation.as_ref())
                    .is_none_or(|(a, b)| a.resolved_eq(b))
        };
        self.columns
            .iter()
            .find(|(candidate, _)| candidate == wanted)
            .or_else(|| self.columns.iter().find(|(candidate, _)| alike(candidate)))
            .map(|(_, expr)| expr)
    }

    /// An expression over the plan's columns, as one of the match.
    pub fn translate(&self, expr: &Expr) -> Option<Expr> {
        let mut complete = is_movable(expr);
        let inside = expr.clone().transform_up(|part| {
            Ok(match part {
                Expr::Column(outer) => {
                    let found = self.find(&outer).cloned().flatten();
                    complete &= found.is_some();
                    Transformed::yes(found.unwrap_or_default())
                }
                Expr::Alias(alias) if alias.metadata.is_none() => Transformed::yes(*alias.expr),
                other => Transformed::no(other),
            })
        });
        inside.data().ok().filter(|_| complete)
    }

    /// Adds a condition on the plan's columns, if the match can apply it.
    pub fn filter(&mut self, condition: &Expr) -> bool {
        let inside = self.translate(condition).filter(|inside| {
            self.matching.can_filter_on(inside) && self.matching.reader.limit.is_none()
        });
        inside
            .map(|inside| {
                self.matching.conditions.extend(split_conjunction(&inside).into_iter().cloned())
            })
            .is_some()
    }

    fn named(mut self, schema: &DFSchema, exprs: impl IntoIterator<Item = Option<Expr>>) -> Self {
        self.columns = schema.columns().into_iter().zip(exprs).collect();
        self
    }

    /// Whether it is worth running as a match. A table alone is not, unless that spares reading its files.
    pub fn is_graph(&self) -> bool {
        !self.matching.graph.is_derived || self.scans > 1 || self.is_held
    }
}

impl Rewriter<'_> {
    /// `plan` as one match, if it is one.
    pub(super) fn view<'b>(&'b self, plan: &'b LogicalPlan) -> BoxFuture<'b, Result<Option<View>>> {
        async move {
            Ok(match plan {
                LogicalPlan::TableScan(scan) => match MatchTable::of(scan) {
                    Some(table) => {
                        let matching =
                            table.with(scan.projection.as_ref(), &scan.filters, scan.fetch)?;
                        let exprs: Vec<_> = matching
                            .outputs
                            .iter()
                            .map(|&position| Some(column(&matching.values[position].name)))
                            .collect();
                        Some(
                            View { matching, columns: Vec::new(), scans: 1, is_held: false }
                                .named(plan.schema(), exprs),
                        )
                    }
                    None => self.table_view(scan),
                },
                LogicalPlan::SubqueryAlias(alias) => {
                    self.view(&alias.input).await?.map(|mut view| {
                        let exprs: Vec<_> = view.columns.drain(..).map(|(_, expr)| expr).collect();
                        view.named(plan.schema(), exprs)
                    })
                }
                LogicalPlan::Projection(projection) if projection.expr.iter().all(is_movable) => {
                    self.view(&projection.input).await?.map(|view| {
                        let exprs: Vec<_> =
                            projection.expr.iter().map(|expr| view.translate(expr)).collect();
                        view.named(plan.schema(), exprs)
                    })
                }
                LogicalPlan::Filter(filter) => {
                    self.view(&filter.input).await?.and_then(|mut view| {
                        ((self.settings().filter_into_match || view.matching.graph.is_derived)
                            && view.filter(&filter.predicate))
                        .then_some(view)
                    })
                }
                LogicalPlan::Join(_) if !self.merges() => None,
                LogicalPlan::Join(join) if join.join_type == JoinType::Inner => {
                    match Region::of(plan) {
                        Some(region) => Box::pin(self.region_view(region)).await?.map(|view| {
                            let exprs: Vec<_> = plan
                                .schema()
                                .columns()
                                .iter()
                                .map(|column| view.find(column).cloned().flatten())
                                .collect();
                            view.named(plan.schema(), exprs)
                        }),
                        None => None,
                    }
                }
                LogicalPlan::Join(join) => Box::pin(self.branch_view(join)).await?,
                _ => None,
            })
        }
        .boxed()
    }

    /// Plans the match so that it gives `outputs`, which are positions among its values.
    pub(super) async fn plan_view(
        &self,
        mut matching: Match,
        outputs: Vec<usize>,
    ) -> Result<(Planned, String)> {
        // Further outputs would split the groups that are asked for.
        let untrimmed = !self.settings().trim_and_fuse
            && !matching.graph.is_derived
            && !matching.reader.wants_distinct;
        let others: Vec<_> = matching
            .outputs
            .iter()
            .copied()
            .filter(|position| untrimmed && !outputs.contains(position))
            .collect();
        matching.outputs = outputs.into_iter().chain(others).collect();
        if matching.graph.is_derived {
            Box::pin(self.tidy(&mut matching)).await?;
        }
        let name = self.name(|| format!("Match {matching}"));
        Ok((self.planner.plan_match(matching, Effort::Best).await?, name))
    }

    /// A plan with `schema` whose columns are `exprs` of the match.
    pub(super) async fn finish(
        &self,
        matching: Match,
        exprs: Vec<Expr>,
        schema: &DFSchemaRef,
    ) -> Result<LogicalPlan> {
        if matching.reader.order.is_empty() {
            return self.finish_as_it_is(matching, exprs, schema).await;
        }
        let (planned, name, is_direct) = self.plan_exprs(matching.clone(), &exprs).await?;
        match Box::pin(self.top_k_in_two(&matching, &exprs, &planned, schema)).await? {
            Some(plan) => Ok(plan),
            None => self.rows_of((planned, name, is_direct), exprs, schema),
        }
    }

    /// The same, with no other match beside it.
    pub(super) async fn finish_as_it_is(
        &self,
        matching: Match,
        exprs: Vec<Expr>,
        schema: &DFSchemaRef,
    ) -> Result<LogicalPlan> {
        self.rows_of(self.plan_exprs(matching, &exprs).await?, exprs, schema)
    }

    /// Plans the match for `exprs`. Also returns whether they are its outputs.
    async fn plan_exprs(&self, matching: Match, exprs: &[Expr]) -> Result<(Planned, String, bool)> {
        let direct: Option<Vec<_>> =
            exprs.iter().map(|expr| Some(matching.position(&expr.try_as_col()?.name))).collect();
        let direct = direct.filter(|_| self.settings().trim_and_fuse || matching.graph.is_derived);
        let is_direct = direct.is_some();
        let outputs = direct.unwrap_or_else(|| matching.values_in(exprs));
        let (planned, name) = self.plan_view(matching, outputs).await?;
        Ok((planned, name, is_direct))
    }

    fn rows_of(
        &self,
        (planned, name, is_direct): (Planned, String, bool),
        exprs: Vec<Expr>,
        schema: &DFSchemaRef,
    ) -> Result<LogicalPlan> {
        match is_direct {
            true => Ok(scan_of(
                self.planner.rename(planned.exec, schema.inner())?,
                name,
                Arc::clone(schema),
            )),
            false => project(scan(planned, name)?, exprs, schema),
        }
    }
}

/// A scan whose columns have the names of the match's values.
pub(super) fn scan(planned: Planned, name: String) -> Result<LogicalPlan> {
    let schema = Arc::new(DFSchema::try_from(planned.exec.schema())?);
    Ok(scan_of(planned.exec, name, schema))
}

/// `exprs` of `input`, under the names of `schema`.
pub(super) fn project(
    input: LogicalPlan,
    exprs: Vec<Expr>,
    schema: &DFSchemaRef,
) -> Result<LogicalPlan> {
    let mut named = Vec::new();
    for (mut expr, (qualifier, field)) in exprs.into_iter().zip(schema.iter()) {
        // A sum of weighted decimals has more digits.
        if matches!(field.data_type(), DataType::Decimal128(..)) {
            expr = expr.cast_to(field.data_type(), input.schema())?;
        }
        named.push(match &expr {
            Expr::Column(column)
                if column.relation.as_ref() == qualifier && column.name == *field.name() =>
            {
                expr
            }
            _ => expr.alias_qualified(qualifier.cloned(), field.name()),
        });
    }
    Ok(LogicalPlan::Projection(Projection::try_new_with_schema(
        named,
        Arc::new(input),
        Arc::clone(schema),
    )?))
}
