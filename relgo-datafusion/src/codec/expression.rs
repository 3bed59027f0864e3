//! Expressions, with the kinds that datafusion-proto has no message for lifted out of them.

use std::sync::Arc;

use datafusion::arrow::datatypes::Field;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::expr::{Exists, InSubquery, Placeholder};
use datafusion::logical_expr::{Expr, LogicalPlan, Subquery};
use datafusion_proto::bytes::{
    logical_plan_from_bytes_with_extension_codec, logical_plan_to_bytes_with_extension_codec,
};
use datafusion_proto::logical_plan::from_proto::parse_expr;
use datafusion_proto::logical_plan::to_proto::serialize_expr;
use datafusion_proto::protobuf;
use prost::Message;

use super::wire::{decode, required};
use super::{GraphCodec, proto};

const LIFTED: &str = "$relgo:";

impl GraphCodec {
    pub(super) fn write_plan(&self, plan: &LogicalPlan) -> Result<Vec<u8>> {
        Ok(logical_plan_to_bytes_with_extension_codec(plan, self)?.into())
    }

    pub(super) fn write_expr(&self, expr: &Expr) -> Result<proto::Expression> {
        let mut lifted = Vec::new();
        let lift = |part: Expr| {
            let (field, operand, subquery, negated) = match &part {
                Expr::OuterReferenceColumn(field, column) => {
                    (Some(field), Some(Expr::Column(column.clone())), None, false)
                }
                Expr::InSubquery(own) => {
                    (None, Some(Expr::clone(&own.expr)), Some(&own.subquery), own.negated)
                }
                Expr::Exists(own) => (None, None, Some(&own.subquery), own.negated),
                _ => return Ok(Transformed::no(part)),
            };
            let field = field.map(|own| protobuf::Field::try_from(&**own)).transpose()?;
            lifted.push(proto::Lifted {
                outer_field: field.map(|own| own.encode_to_vec()).unwrap_or_default(),
                operand: operand.map(|own| self.write_expr(&own)).transpose()?,
                subquery: subquery
                    .map(|own| self.write_plan(&own.subquery))
                    .transpose()?
                    .unwrap_or_default(),
                negated,
            });
            let id = format!("{LIFTED}{}", lifted.len() - 1);
            Ok(Transformed::yes(Expr::Placeholder(Placeholder::new_with_field(id, None))))
        };
        let node =
            serialize_expr(&expr.clone().transform_down(lift).data()?, self)?.encode_to_vec();
        Ok(proto::Expression { node, lifted })
    }
}

/// A codec, with the functions of the session that it decodes for.
#[derive(Clone, Copy)]
pub(super) struct Decoder<'a> {
    pub codec: &'a GraphCodec,
    pub context: &'a TaskContext,
}

impl Decoder<'_> {
    pub fn plan(&self, bytes: &[u8]) -> Result<Arc<LogicalPlan>> {
        logical_plan_from_bytes_with_extension_codec(bytes, self.context, self.codec).map(Arc::new)
    }

    pub fn expr(&self, message: &proto::Expression) -> Result<Expr> {
        let restore = |part: Expr| {
            let Expr::Placeholder(Placeholder { id, .. }) = &part else {
                return Ok(Transformed::no(part));
            };
            match id
                .strip_prefix(LIFTED)
                .and_then(|number| message.lifted.get(number.parse::<usize>().ok()?))
            {
                Some(lifted) => self.lifted(lifted).map(Transformed::yes),
                None => Ok(Transformed::no(part)),
            }
        };
        parse_expr(&decode(&message.node)?, self.context, self.codec)?.transform_up(restore).data()
    }

    pub fn required_expr(&self, message: &Option<proto::Expression>) -> Result<Expr> {
        self.expr(required(message.as_ref())?)
    }

    fn lifted(&self, lifted: &proto::Lifted) -> Result<Expr> {
        let operand = lifted.operand.as_ref().map(|own| self.expr(own)).transpose()?;
        if lifted.subquery.is_empty() {
            let field = Field::try_from(&decode::<protobuf::Field>(&lifted.outer_field)?)?;
            let column = required(operand.as_ref().and_then(Expr::try_as_col))?;
            return Ok(Expr::OuterReferenceColumn(Arc::new(field), column.clone()));
        }
        let (outer_ref_columns, spans) = Default::default();
        let subquery =
            Subquery { subquery: self.plan(&lifted.subquery)?, outer_ref_columns, spans };
        Ok(match operand {
            Some(left) => {
                Expr::InSubquery(InSubquery::new(Box::new(left), subquery, lifted.negated))
            }
            None => Expr::Exists(Exists::new(subquery, lifted.negated)),
        })
    }
}
