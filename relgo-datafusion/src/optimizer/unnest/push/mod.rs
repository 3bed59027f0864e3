//! Pushes the domain down a subquery, until no operator names an outer column.
//!
//! Every column gets a name that occurs once, so neither aliases nor two copies of the domain can clash. The
//! domain is joined as late as it can be. Only its number passes through a grouping or a union, and the keys are
//! joined again where an expression reads them.

mod groups;
mod joins;
mod matches;
mod order;
mod rows;

use std::sync::Arc;

use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{
    Column, DFSchema, JoinConstraint, JoinType, NullEquality, Result, TableReference, not_impl_err,
    plan_datafusion_err,
};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{Distinct, Expr, Join, LogicalPlan, LogicalPlanBuilder, SortExpr};

use super::{columns_of, filtered, has_match, projected};
use crate::graph::SlotId;
use crate::graph::types::async_call;
use crate::logical::{
    DependentJoin, LogicalMatch, SlotPart, SlotTable, column, is_correlated, subquery_of,
};

/// A plan that gives, for all rows of the domain at once, what a part of the subquery gives for one.
#[derive(Clone)]
pub(super) struct Decorrelated {
    pub plan: LogicalPlan,
    /// For each column of that part, the column of `plan` that holds it.
    pub columns: Vec<Expr>,
    /// The column that says which row of the domain a row is for. With none, each row is for all of them.
    pub number: Option<Expr>,
    /// The columns with the keys of that row of the domain.
    keys: Option<Vec<Expr>>,
    /// The order that a `LIMIT` above counts in.
    order: Vec<SortExpr>,
}

impl Decorrelated {
    fn new(plan: LogicalPlan, columns: Vec<Expr>, number: Option<Expr>) -> Self {
        Self { plan, columns, number, keys: None, order: Vec::new() }
    }
}

pub(super) struct Decorrelator<'a> {
    slot: SlotId,
    /// The keys, and then the number.
    domain: SchemaRef,
    /// The outer column that each key stands for.
    parameters: &'a [Column],
    names_given: usize,
}

pub(super) fn slot_scan(name: String, table: SlotTable) -> Result<LogicalPlan> {
    let source = provider_as_source(Arc::new(table));
    LogicalPlanBuilder::scan(TableReference::bare(name), source, None)?.build()
}

pub(super) fn joined(
    left: LogicalPlan,
    right: LogicalPlan,
    join_type: JoinType,
    on: Vec<(Expr, Expr)>,
) -> Result<LogicalPlan> {
    let (left, right, nulls) = (Arc::new(left), Arc::new(right), NullEquality::NullEqualsNothing);
    Join::try_new(left, right, on, None, join_type, JoinConstraint::On, nulls, false)
        .map(LogicalPlan::Join)
}

/// Whether `expr` may be evaluated further down, and more than once.
fn is_portable(expr: &Expr) -> bool {
    let stays = |part: &Expr| {
        Ok(part.is_volatile_node() || subquery_of(part).is_some() || async_call(part).is_some())
    };
    !expr.exists(stays).unwrap_or(true)
}

impl<'a> Decorrelator<'a> {
    pub fn new(slot: SlotId, domain: SchemaRef, parameters: &'a [Column]) -> Self {
        Self { slot, domain, parameters, names_given: 0 }
    }

    /// The rows of `plan` that pass `conditions`. Those name outer columns, and move towards a match that can
    /// start from them.
    #[recursive::recursive]
    pub fn push(&mut self, plan: &LogicalPlan, conditions: Vec<Expr>) -> Result<Decorrelated> {
        let is_dependent = is_correlated(plan);
        if is_dependent || order::is_sorted(plan) || (!conditions.is_empty() && has_match(plan)) {
            if let Some(node) = LogicalMatch::of(plan) {
                return self.matching(node, conditions);
            }
            if let Some(join) = DependentJoin::of(plan) {
                return self.dependent_join(join, conditions);
            }
            match plan {
                LogicalPlan::Filter(filter) => return self.selection(filter, conditions),
                LogicalPlan::Projection(projection) => {
                    return self.projection(projection, conditions);
                }
                LogicalPlan::SubqueryAlias(alias) => return self.alias(alias, conditions),
                LogicalPlan::Join(join) => return self.join(join, conditions),
                LogicalPlan::Sort(sort) if sort.fetch.is_none() => {
                    return self.sort(sort, conditions);
                }
                _ => {}
            }
        }
        let rows = if is_dependent { self.barrier(plan)? } else { self.independent(plan.clone())? };
        self.filter(rows, conditions, plan.schema())
    }

    /// The rules for the operators that no condition moves through.
    fn barrier(&mut self, plan: &LogicalPlan) -> Result<Decorrelated> {
        match plan {
            LogicalPlan::Aggregate(aggregate) => self.aggregate(aggregate),
            LogicalPlan::Distinct(Distinct::All(input)) => self.distinct(input),
            LogicalPlan::Distinct(Distinct::On(distinct)) => self.distinct_on(distinct),
            LogicalPlan::Window(window) => self.window(window),
            LogicalPlan::Sort(sort) => self.sort(sort, Vec::new()),
            LogicalPlan::Limit(limit) => self.limit(limit),
            LogicalPlan::Union(union) => {
                let parts = union.inputs.iter().map(|input| self.push(input, Vec::new()));
                let parts = parts.collect::<Result<_>>()?;
                self.union(parts, &union.schema)
            }
            LogicalPlan::Values(values) => self.values(values),
            LogicalPlan::Unnest(unnest) => self.unnest(unnest),
            LogicalPlan::Repartition(repartition) => self.push(&repartition.input, Vec::new()),
            LogicalPlan::RecursiveQuery(query) => not_impl_err!(
                "the recursive query \"{}\" cannot name a column of an outer query. Compare that column outside it",
                query.name
            ),
            _ => not_impl_err!(
                "a column of an outer query cannot stand in or below {}",
                plan.display()
            ),
        }
    }

    fn fresh_name(&mut self, hint: &str) -> String {
        self.names_given += 1;
        format!("{hint}#{}", self.names_given)
    }

    /// `plan`, which names no outer column, with new names for its columns.
    fn independent(&mut self, plan: LogicalPlan) -> Result<Decorrelated> {
        let fields = plan.schema().fields().clone();
        let names: Vec<_> = fields.iter().map(|field| self.fresh_name(field.name())).collect();
        let renamed = columns_of(&plan).into_iter().zip(&names).map(|(old, new)| old.alias(new));
        let plan = if names.is_empty() { plan } else { projected(plan, renamed)? };
        Ok(Decorrelated::new(plan, names.iter().map(|name| column(name)).collect(), None))
    }

    /// A new scan of the domain, with its keys and its number.
    fn scan_domain(&mut self) -> Result<(LogicalPlan, Vec<Expr>, Expr)> {
        let fields = self.domain.fields().clone();
        let fields =
            fields.iter().map(|field| Field::clone(field).with_name(self.fresh_name(field.name())));
        let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        let table = SlotTable { slot: self.slot, part: SlotPart::Domain, schema };
        let plan = slot_scan(self.fresh_name("domain"), table)?;
        let mut keys = columns_of(&plan);
        let number = keys.pop().expect("a domain ends with its number");
        Ok((plan, keys, number))
    }

    fn join_domain(&mut self, rows: Decorrelated) -> Result<(Decorrelated, Expr)> {
        let (domain, keys, number) = self.scan_domain()?;
        let on = rows.number.iter().map(|known| (number.clone(), known.clone())).collect();
        let plan = joined(domain, rows.plan, JoinType::Inner, on)?;
        Ok((Decorrelated { plan, number: Some(number.clone()), keys: Some(keys), ..rows }, number))
    }

    /// `rows` with a number, and that column.
    pub fn with_number(&mut self, rows: Decorrelated) -> Result<(Decorrelated, Expr)> {
        match rows.number.clone() {
            Some(number) => Ok((rows, number)),
            None => self.join_domain(rows),
        }
    }

    fn with_keys(&mut self, rows: Decorrelated) -> Result<Decorrelated> {
        if rows.keys.is_some() { Ok(rows) } else { Ok(self.join_domain(rows)?.0) }
    }

    /// The one of `keys` that the outer column `name` stands for.
    fn key(&self, name: &Column, keys: &[Expr]) -> Result<Expr> {
        let position = self.parameters.iter().position(|parameter| parameter == name);
        position.and_then(|position| keys.get(position).cloned()).ok_or_else(|| {
            plan_datafusion_err!(
                "a subquery names the column {name}, which the query around it does not have at that place. If that query groups its rows, add the column to GROUP BY"
            )
        })
    }

    /// `expr`, which reads `schema` and outer columns, over `columns` and `keys`.
    fn restate(
        &self,
        expr: Expr,
        schema: &DFSchema,
        columns: &[Expr],
        keys: &[Expr],
    ) -> Result<Expr> {
        let restated = expr.unalias_nested().data.transform_up(|part| match &part {
            Expr::Column(name) => {
                Ok(Transformed::yes(columns[schema.index_of_column(name)?].clone()))
            }
            Expr::OuterReferenceColumn(_, name) => self.key(name, keys).map(Transformed::yes),
            _ => Ok(Transformed::no(part)),
        });
        restated.data()
    }

    /// `exprs`, which read `schema`, over `rows`. Those get the keys if the expressions need them.
    fn translate(
        &mut self,
        mut rows: Decorrelated,
        exprs: Vec<Expr>,
        schema: &DFSchema,
    ) -> Result<(Decorrelated, Vec<Expr>)> {
        if exprs.iter().any(Expr::contains_outer) {
            rows = self.with_keys(rows)?;
        }
        let keys = rows.keys.as_deref().unwrap_or_default();
        let exprs = exprs.into_iter().map(|expr| self.restate(expr, schema, &rows.columns, keys));
        let exprs = exprs.collect::<Result<_>>()?;
        Ok((rows, exprs))
    }

    /// `rows` with a column for each of `exprs`, and those columns.
    fn compute(
        &mut self,
        mut rows: Decorrelated,
        mut exprs: Vec<Expr>,
    ) -> Result<(Decorrelated, Vec<Expr>)> {
        let mut added = Vec::new();
        for expr in exprs.iter_mut().filter(|expr| expr.try_as_col().is_none()) {
            let name = self.fresh_name("value");
            added.push(std::mem::replace(expr, column(&name)).alias(name));
        }
        if !added.is_empty() {
            let all = [columns_of(&rows.plan), added].concat();
            rows.plan = projected(rows.plan, all)?;
        }
        Ok((rows, exprs))
    }

    /// Translates `exprs`, and computes them.
    fn evaluate(
        &mut self,
        rows: Decorrelated,
        exprs: Vec<Expr>,
        schema: &DFSchema,
    ) -> Result<(Decorrelated, Vec<Expr>)> {
        let (rows, exprs) = self.translate(rows, exprs, schema)?;
        self.compute(rows, exprs)
    }

    /// DataFusion makes a hash join of an equality above the product with the domain.
    fn filter(
        &mut self,
        rows: Decorrelated,
        conditions: Vec<Expr>,
        schema: &DFSchema,
    ) -> Result<Decorrelated> {
        let (rows, conditions) = self.translate(rows, conditions, schema)?;
        Ok(Decorrelated { plan: filtered(rows.plan, conditions)?, ..rows })
    }
}
