//! Gives the quantifiers and the selectors of paths the values of their parameters.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::logical_expr::Expr;
use relgo_core::path::Selector;

use super::{Match, PathTerm};
use crate::limits;

/// A number in a path that a parameter can give.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PathNumber {
    /// The `k` of its selector.
    Count,
    /// A bound of the segment at this position.
    Min(usize),
    Max(usize),
}

fn whole_number(value: &Expr, least: u32, what: &str) -> Result<u32> {
    if let Expr::Placeholder(parameter) = value {
        return plan_err!("Placeholder '{}' was not provided a value for execution.", parameter.id);
    }
    let integer = value.as_literal().filter(|value| value.data_type().is_integer());
    match integer.map(|value| value.cast_to(&DataType::UInt32)) {
        Some(Ok(ScalarValue::UInt32(Some(number))))
            if (least..=limits::QUANTIFIER).contains(&number) =>
        {
            Ok(number)
        }
        _ => plan_err!(
            "{what} is {}, and must be a whole number from {least} to {}",
            Match::conditions_text([value]),
            limits::QUANTIFIER
        ),
    }
}

impl PathTerm {
    fn take_numbers(&mut self) -> Result<()> {
        for (place, value) in std::mem::take(&mut self.parameters) {
            let bound = || whole_number(&value, 0, "the bound of a quantifier");
            match (place, &mut self.selector) {
                (
                    PathNumber::Count,
                    Selector::Shortest(count) | Selector::Groups(count) | Selector::Cheapest(count),
                ) => {
                    *count = whole_number(&value, 1, "the number of a selector")?;
                }
                (PathNumber::Count, _) => {}
                (PathNumber::Min(segment), _) => {
                    self.segments[segment].bounds.get_or_insert_default().0 = bound()?
                }
                (PathNumber::Max(segment), _) => {
                    self.segments[segment].bounds.get_or_insert_default().1 = Some(bound()?);
                }
            }
        }
        for (min, max) in self.segments.iter().filter_map(|segment| segment.bounds) {
            if let Some(max) = max.filter(|&max| max < min) {
                return plan_err!(
                    "the quantifier's upper bound {max} is below its lower bound {min}"
                );
            }
        }
        Ok(())
    }
}

impl Match {
    /// To be called once its expressions have been simplified.
    pub fn take_path_numbers(&mut self) -> Result<()> {
        let nested = self.nested.iter_mut().flat_map(|nested| &mut nested.paths);
        self.paths.iter_mut().chain(nested).try_for_each(PathTerm::take_numbers)
    }
}
