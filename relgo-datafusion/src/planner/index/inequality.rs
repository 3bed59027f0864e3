//! Finds the conditions of a path that compare a value of one element with a value of another.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use relgo_core::Numbers;
use relgo_core::path::Inequality;

use crate::eval::MatchValues;
use crate::eval::compare::outcomes;
use crate::eval::numbers::{NumberKind, numbers};
use crate::eval::stored_numbers::{StoredNumbers, units_of};
use crate::logical::{PathTerm, ValueKind, Var, column};

/// Makes the inequalities of one path.
pub(super) struct Inequalities<'a> {
    values: &'a MatchValues<'a>,
    term: &'a PathTerm,
    /// The sides so far, each written with no `previous`.
    sides: Vec<(Expr, Arc<dyn Numbers>)>,
}

impl<'a> Inequalities<'a> {
    pub fn new(values: &'a MatchValues<'a>, term: &'a PathTerm) -> Self {
        Self { values, term, sides: Vec::new() }
    }

    /// The variable of `side`, if it is a fixed function of one element.
    fn element_of(&self, side: &Expr) -> Option<Var> {
        let matching = self.values.matching;
        let is_facet =
            |position: usize| matches!(matching.values[position].kind, ValueKind::Element(..));
        let [variable] = matching.variables_in(side)[..] else { return None };
        (!side.is_volatile() && matching.values_in([side]).into_iter().all(is_facet))
            .then_some(variable)
    }

    /// One value has the same numbers in each condition, with `previous` or without.
    fn side(&mut self, side: &Expr, variable: Var) -> Result<(Var, Arc<dyn Numbers>)> {
        let current = self
            .term
            .earlier
            .iter()
            .find(|pair| pair.1 == variable)
            .map_or(variable, |pair| pair.0);
        let describe = |part: Expr| {
            let read = part.try_as_col().map(|read| self.values.matching.value(&read.name));
            Ok(match read.map(|value| (&value.kind, &value.data_type)) {
                Some((ValueKind::Element(_, facet), data_type)) => {
                    Transformed::yes(column(&format!("{current} {facet:?} {data_type}")))
                }
                _ => Transformed::no(part),
            })
        };
        let described = side.clone().transform_up(describe).data()?;
        if let Some((_, known)) = self.sides.iter().find(|(known, _)| *known == described) {
            return Ok((variable, Arc::clone(known)));
        }
        let new = numbers(self.values, side, &[variable], None)?;
        self.sides.push((described, Arc::clone(&new)));
        Ok((variable, new))
    }

    /// `a - b` against a constant, as `a` against `b` plus that constant.
    fn of_difference(
        &self,
        difference: &Expr,
        constant: &Expr,
        holds: [bool; 3],
    ) -> Option<Inequality> {
        let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Minus, right }) = difference else {
            return None;
        };
        let (constant, matching) = (constant.as_literal()?, self.values.matching);
        let data_type = matching.type_of(left).ok()?;
        let counts_units =
            data_type.is_signed_integer() || matches!(data_type, DataType::Timestamp(..));
        if !counts_units
            || matching.type_of(right).ok()? != data_type
            || matching.type_of(difference).ok()? != constant.data_type()
        {
            return None;
        }
        let side = |side: &Expr, added| {
            let variable = self.element_of(side)?;
            Some((
                variable,
                Arc::new(StoredNumbers::new(self.values, side)?.for_difference(added)?) as _,
            ))
        };
        Some(Inequality {
            sides: [side(left, 0)?, side(right, units_of(constant)?)?],
            holds,
            blur: 0,
        })
    }

    /// `condition` as an inequality, if it is one.
    pub fn of(&mut self, condition: &Expr) -> Result<Option<Inequality>> {
        let (Expr::BinaryExpr(BinaryExpr { left, op, right }), matching) =
            (condition, self.values.matching)
        else {
            return Ok(None);
        };
        let Some(holds) =
            outcomes(*op).filter(|_| *op != Operator::NotEq && self.values.settings.ordered_steps)
        else {
            return Ok(None);
        };
        let Some((first, second)) = self.element_of(left).zip(self.element_of(right)) else {
            return Ok(self.of_difference(left, right, holds));
        };
        let data_type = matching.type_of(left)?;
        match NumberKind::of(&data_type) {
            Some(kind) if first != second && matching.type_of(right)? == data_type => {
                let sides = [self.side(left, first)?, self.side(right, second)?];
                Ok(Some(Inequality { sides, holds, blur: kind.blur() }))
            }
            _ => Ok(None),
        }
    }
}
