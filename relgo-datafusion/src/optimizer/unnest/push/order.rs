//! The rules for the operators that depend on the order of rows, which count for each row of the domain apart.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DFSchema, Result, internal_err};
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::{
    DistinctOn, Expr, ExprFunctionExt, FetchType, Limit, LogicalPlan, SkipType, Sort, SortExpr,
    Window, cast, lit, when,
};

use super::super::filtered;
use super::{Decorrelated, Decorrelator};
use crate::logical::column;

/// Whether the rows of `plan` have an order that a `LIMIT` above would count in.
pub(super) fn is_sorted(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Projection(projection) => is_sorted(&projection.input),
        LogicalPlan::SubqueryAlias(alias) => is_sorted(&alias.input),
        _ => matches!(plan, LogicalPlan::Sort(_)),
    }
}

impl Decorrelator<'_> {
    /// `rows` with a column for each of the window functions `calls`, and those columns.
    fn over_each_number(
        &mut self,
        rows: Decorrelated,
        calls: Vec<Expr>,
    ) -> Result<(Decorrelated, Vec<Expr>)> {
        let (rows, number) = self.with_number(rows)?;
        let (mut partitioned, mut columns) = (Vec::new(), Vec::new());
        for mut call in calls {
            let Expr::WindowFunction(function) = &mut call else {
                return internal_err!("{call} is not a window function");
            };
            function.params.partition_by.insert(0, number.clone());
            let name = self.fresh_name("window");
            columns.push(column(&name));
            partitioned.push(call.alias(name));
        }
        let plan = LogicalPlan::Window(Window::try_new(partitioned, Arc::new(rows.plan))?);
        Ok((Decorrelated { plan, ..rows }, columns))
    }

    pub(super) fn window(&mut self, window: &Window) -> Result<Decorrelated> {
        let rows = self.push(&window.input, Vec::new())?;
        let (rows, calls) =
            self.translate(rows, window.window_expr.clone(), window.input.schema())?;
        let (mut rows, columns) = self.over_each_number(rows, calls)?;
        rows.columns.extend(columns);
        Ok(rows)
    }

    /// Notes an order. Nothing is sorted unless rows are counted in it.
    fn ordered(
        &mut self,
        rows: Decorrelated,
        order: &[SortExpr],
        schema: &DFSchema,
    ) -> Result<Decorrelated> {
        let (rows, columns) =
            self.evaluate(rows, order.iter().map(|key| key.expr.clone()).collect(), schema)?;
        let order = order.iter().zip(columns).map(|(key, column)| key.with_expr(column)).collect();
        Ok(Decorrelated { order, ..rows })
    }

    /// The rows whose position in their order, from 1 in each of `partitions`, meets what `wanted` makes of it.
    fn at_positions(
        &mut self,
        rows: Decorrelated,
        partitions: Vec<Expr>,
        wanted: impl FnOnce(Expr) -> Expr,
    ) -> Result<Decorrelated> {
        let mut call = row_number().partition_by(partitions);
        // DataFusion takes an empty order for one that has a column.
        if !rows.order.is_empty() {
            call = call.order_by(rows.order.clone());
        }
        let call = call.build()?;
        let (rows, mut positions) = self.over_each_number(rows, vec![call])?;
        let conditions = positions.pop().map(wanted).into_iter().collect();
        Ok(Decorrelated { plan: filtered(rows.plan, conditions)?, ..rows })
    }

    pub(super) fn sort(&mut self, sort: &Sort, conditions: Vec<Expr>) -> Result<Decorrelated> {
        let rows = self.push(&sort.input, conditions)?;
        let rows = self.ordered(rows, &sort.expr, sort.input.schema())?;
        match sort.fetch {
            Some(fetch) => {
                self.at_positions(rows, Vec::new(), |position| position.lt_eq(lit(fetch as u64)))
            }
            None => Ok(rows),
        }
    }

    pub(super) fn limit(&mut self, limit: &Limit) -> Result<Decorrelated> {
        let rows = self.push(&limit.input, Vec::new())?;
        if let (SkipType::Literal(skip), FetchType::Literal(fetch)) =
            (limit.get_skip_type()?, limit.get_fetch_type()?)
        {
            let last = fetch.map_or(u64::MAX, |fetch| skip.saturating_add(fetch) as u64);
            return self.at_positions(rows, Vec::new(), |position| {
                position.clone().gt(lit(skip as u64)).and(position.lt_eq(lit(last)))
            });
        }
        // NULL is the same as no clause.
        let bound = |written: &Option<Box<Expr>>, unbounded: i64| match written {
            Some(written) => {
                let bound = cast(Expr::clone(written), DataType::Int64);
                when(bound.clone().is_null(), lit(unbounded)).otherwise(bound)
            }
            None => Ok(lit(unbounded)),
        };
        let bounds = vec![bound(&limit.skip, 0)?, bound(&limit.fetch, i64::MAX)?];
        let (rows, bounds) = self.translate(rows, bounds, limit.input.schema())?;
        self.at_positions(rows, Vec::new(), |position| {
            let after_skip = cast(position, DataType::Int64) - bounds[0].clone();
            after_skip.between(lit(1_i64), bounds[1].clone())
        })
    }

    pub(super) fn distinct_on(&mut self, distinct: &DistinctOn) -> Result<Decorrelated> {
        let (rows, schema) = (self.push(&distinct.input, Vec::new())?, distinct.input.schema());
        let rows = self.ordered(rows, distinct.sort_expr.as_deref().unwrap_or_default(), schema)?;
        let (rows, partitions) = self.evaluate(rows, distinct.on_expr.clone(), schema)?;
        let rows = self.at_positions(rows, partitions, |position| position.eq(lit(1_u64)))?;
        let (rows, columns) = self.evaluate(rows, distinct.select_expr.clone(), schema)?;
        Ok(Decorrelated { columns, ..rows })
    }
}
