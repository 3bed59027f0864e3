//! Has the expressions of a match read a dictionary's values, and not the dictionary.
//!
//! A dictionary's keys may be too narrow for a whole table, since each file or batch has its own.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Expr, cast, try_cast};

use super::{Match, ValueKind, column};
use crate::graph::types::decoded;

fn is_dictionary(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Dictionary(..))
}

impl Match {
    /// The name of the value that is the value `name` with no dictionary.
    pub fn decoded(&mut self, name: &str) -> String {
        let value = self.value(name).clone();
        if !is_dictionary(&value.data_type) || !matches!(value.kind, ValueKind::Element(..)) {
            return value.name;
        }
        let position = self.add_value(name, value.kind, decoded(&value.data_type));
        self.values[position].name.clone()
    }

    /// Aggregates and lists along a path keep their arguments, whose types decide their own.
    pub fn decode_dictionaries(&mut self) -> Result<()> {
        let mut renamed = Vec::new();
        for position in self.values_in(self.tests()) {
            if is_dictionary(&self.values[position].data_type) {
                let name = self.values[position].name.clone();
                renamed.push((self.decoded(&name), name));
            }
        }
        let decode = |part: Expr| {
            Ok(Transformed::yes(match part {
                Expr::Column(read) => match renamed.iter().find(|(_, old)| *old == read.name) {
                    Some((new, _)) => column(new),
                    None => Expr::Column(read),
                },
                Expr::Literal(ScalarValue::Dictionary(_, value), metadata) => {
                    Expr::Literal(*value, metadata)
                }
                Expr::Cast(to) if is_dictionary(to.field.data_type()) => {
                    cast(*to.expr, decoded(to.field.data_type()))
                }
                Expr::TryCast(to) if is_dictionary(to.field.data_type()) => {
                    try_cast(*to.expr, decoded(to.field.data_type()))
                }
                other => other,
            }))
        };
        let has_cast = |expr: &Expr| {
            expr.exists(|part| {
                Ok(matches!(part, Expr::Cast(to) if is_dictionary(to.field.data_type())))
            })
        };
        for expr in self.split_exprs_mut().0 {
            if !renamed.is_empty() || has_cast(expr)? {
                *expr = std::mem::take(expr).transform_up(decode).data()?;
            }
        }
        Ok(())
    }
}
