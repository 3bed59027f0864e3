//! Expressions, with the kinds that datafusion-proto has no message for lifted out of them.

use std::sync::Arc;

use datafusion::arrow::datatypes::Field;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DataFusionError, Result};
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
use crate::stack::with_room_in_debug;

const LIFTED: &str = "$relgo:";
const PIECE: &str = "$relgo-piece:";
/// The levels of an expression in one message. Each takes up to three of the hundred that prost decodes.
const PIECE_LEVELS: usize = 16;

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
                Expr::InSubquery(membership) => (
                    None,
                    Some(Expr::clone(&membership.expr)),
                    Some(&membership.subquery),
                    membership.negated,
                ),
                Expr::Exists(exists) => (None, None, Some(&exists.subquery), exists.negated),
                _ => return Ok(Transformed::no(part)),
            };
            let field = field.map(|field| protobuf::Field::try_from(&**field)).transpose()?;
            lifted.push(proto::Lifted {
                outer_field: field.map(|field| field.encode_to_vec()).unwrap_or_default(),
                operand: operand.map(|operand| self.write_expr(&operand)).transpose()?,
                subquery: subquery
                    .map(|subquery| self.write_plan(&subquery.subquery))
                    .transpose()?
                    .unwrap_or_default(),
                negated,
            });
            let id = format!("{LIFTED}{}", lifted.len() - 1);
            Ok(Transformed::yes(Expr::Placeholder(Placeholder::new_with_field(id, None))))
        };
        let mut pieces = Vec::new();
        let top = self.cut(expr.clone().transform_down(lift).data()?, &mut pieces)?.0;
        Ok(proto::Expression { node: self.write_piece(&top)?, lifted, pieces })
    }

    fn write_piece(&self, expr: &Expr) -> Result<Vec<u8>> {
        with_room_in_debug(|| Ok(serialize_expr(expr, self)?.encode_to_vec()))
    }

    /// The top of `expr` and its number of levels, with all that is deeper moved to `pieces`.
    #[recursive::recursive]
    fn cut(&self, expr: Expr, pieces: &mut Vec<Vec<u8>>) -> Result<(Expr, usize)> {
        let mut levels = 0;
        let top = expr.map_children(|child| {
            let (mut child, mut below) = self.cut(child, pieces)?;
            if below >= PIECE_LEVELS && !matches!(child, Expr::Lambda(_)) {
                pieces.push(self.write_piece(&child)?);
                let id = format!("{PIECE}{}", pieces.len() - 1);
                (child, below) = (Expr::Placeholder(Placeholder::new_with_field(id, None)), 1);
            }
            levels = levels.max(below);
            Ok(Transformed::yes(child))
        })?;
        Ok((top.data, levels + 1))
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
        let mut pieces: Vec<Expr> = Vec::new();
        for bytes in message.pieces.iter().chain([&message.node]) {
            let restore = |part: Expr| {
                let Expr::Placeholder(Placeholder { id, .. }) = &part else {
                    return Ok(Transformed::no(part));
                };
                let number = |prefix| id.strip_prefix(prefix)?.parse::<usize>().ok();
                if let Some(piece) = number(PIECE).and_then(|number| pieces.get_mut(number)) {
                    return Ok(Transformed::yes(std::mem::take(piece)));
                }
                match number(LIFTED).and_then(|number| message.lifted.get(number)) {
                    Some(lifted) => self.lifted(lifted).map(Transformed::yes),
                    None => Ok(Transformed::no(part)),
                }
            };
            let piece = with_room_in_debug(|| {
                Ok::<_, DataFusionError>(parse_expr(&decode(bytes)?, self.context, self.codec)?)
            })?
            .transform_up(restore)
            .data()?;
            pieces.push(piece);
        }
        required(pieces.pop())
    }

    pub fn required_expr(&self, message: &Option<proto::Expression>) -> Result<Expr> {
        self.expr(required(message.as_ref())?)
    }

    fn lifted(&self, lifted: &proto::Lifted) -> Result<Expr> {
        let operand = lifted.operand.as_ref().map(|operand| self.expr(operand)).transpose()?;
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
