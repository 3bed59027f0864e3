//! The rules for the operators that take each row on its own.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, DFSchema, Result};
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{
    Expr, ExprSchemable, Filter, LogicalPlan, LogicalPlanBuilder, Projection, SubqueryAlias, Union,
    Unnest, Values,
};

use super::super::{columns_of, projected};
use super::{Decorrelated, Decorrelator, is_portable};
use crate::logical::column;

/// `condition`, with each column of `schema` replaced by the one of `values` at its position.
fn inlined(condition: Expr, schema: &DFSchema, values: &[Expr]) -> Result<Expr> {
    let inline = |part: Expr| match &part {
        Expr::Column(name) => {
            let value = values[schema.index_of_column(name)?].clone();
            Ok(Transformed::yes(value.unalias_nested().data))
        }
        _ => Ok(Transformed::no(part)),
    };
    condition.transform_up(inline).data()
}

impl Decorrelator<'_> {
    pub(super) fn selection(
        &mut self,
        filter: &Filter,
        mut conditions: Vec<Expr>,
    ) -> Result<Decorrelated> {
        let mut kept = split_conjunction_owned(filter.predicate.clone());
        conditions.extend(
            kept.extract_if(.., |conjunct| conjunct.contains_outer() && is_portable(conjunct)),
        );
        let rows = self.push(&filter.input, conditions)?;
        self.filter(rows, kept, filter.input.schema())
    }

    pub(super) fn projection(
        &mut self,
        projection: &Projection,
        conditions: Vec<Expr>,
    ) -> Result<Decorrelated> {
        let (mut moved, mut kept) = (Vec::new(), Vec::new());
        for condition in conditions {
            match inlined(condition.clone(), &projection.schema, &projection.expr)? {
                below if is_portable(&below) => moved.push(below),
                _ => kept.push(condition),
            }
        }
        let rows = self.push(&projection.input, moved)?;
        let (rows, columns) =
            self.evaluate(rows, projection.expr.clone(), projection.input.schema())?;
        self.filter(Decorrelated { columns, ..rows }, kept, &projection.schema)
    }

    pub(super) fn alias(
        &mut self,
        alias: &SubqueryAlias,
        conditions: Vec<Expr>,
    ) -> Result<Decorrelated> {
        let columns = columns_of(&alias.input);
        let below =
            conditions.into_iter().map(|condition| inlined(condition, &alias.schema, &columns));
        self.push(&alias.input, below.collect::<Result<_>>()?)
    }

    /// All rows of `parts`, in the types of `schema`.
    pub(super) fn union(
        &mut self,
        parts: Vec<Decorrelated>,
        schema: &DFSchema,
    ) -> Result<Decorrelated> {
        let names: Vec<_> =
            schema.fields().iter().map(|field| self.fresh_name(field.name())).collect();
        let (number_name, mut inputs) = (self.fresh_name("number"), Vec::new());
        for part in parts {
            let (part, number) = self.with_number(part)?;
            let mut exprs = vec![number.alias(&number_name)];
            for ((value, field), name) in part.columns.into_iter().zip(schema.fields()).zip(&names)
            {
                exprs.push(value.cast_to(field.data_type(), part.plan.schema())?.alias(name));
            }
            inputs.push(Arc::new(projected(part.plan, exprs)?));
        }
        let plan = match <[_; 1]>::try_from(inputs) {
            Ok([only]) => Arc::unwrap_or_clone(only),
            Err(inputs) => LogicalPlan::Union(Union::try_new_with_loose_types(inputs)?),
        };
        let columns = names.iter().map(|name| column(name)).collect();
        Ok(Decorrelated::new(plan, columns, Some(column(&number_name))))
    }

    pub(super) fn values(&mut self, values: &Values) -> Result<Decorrelated> {
        let mut parts = Vec::new();
        for row in &values.values {
            let one_row = self.independent(LogicalPlanBuilder::empty(true).build()?)?;
            let (part, columns) = self.evaluate(one_row, row.clone(), &DFSchema::empty())?;
            parts.push(Decorrelated { columns, ..part });
        }
        self.union(parts, &values.schema)
    }

    pub(super) fn unnest(&mut self, unnest: &Unnest) -> Result<Decorrelated> {
        let rows = self.push(&unnest.input, Vec::new())?;
        let (rows, number) = self.with_number(rows)?;
        // Each column gets a copy at its own position, since unnesting replaces it there.
        let schema = unnest.input.schema();
        let names: Vec<_> =
            schema.fields().iter().map(|field| self.fresh_name(field.name())).collect();
        let copies = rows.columns.into_iter().zip(&names).map(|(value, name)| value.alias(name));
        let number_name = self.fresh_name("number");
        let input = projected(rows.plan, copies.chain([number.alias(&number_name)]))?;
        let copy_of = |name: &Column| -> Result<_> {
            Ok(Column::new_unqualified(&names[schema.index_of_column(name)?]))
        };
        let mut options = unnest.options.clone();
        for recursion in &mut options.recursions {
            recursion.input_column = copy_of(&recursion.input_column)?;
            recursion.output_column = Column::new_unqualified(self.fresh_name("item"));
        }
        let unnested = unnest.exec_columns.iter().map(copy_of).collect::<Result<_>>()?;
        let plan = LogicalPlan::Unnest(Unnest::try_new(Arc::new(input), unnested, options)?);
        let mut columns = columns_of(&plan);
        let number = columns.pop();
        Ok(Decorrelated::new(plan, columns, number))
    }
}
