//! A dependent join, whose subquery has expressions that datafusion-proto has no message for.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::{Expr, LogicalPlan};

use super::expression::Decoder;
use super::wire::{each, read_case, required, write_case};
use super::{GraphCodec, proto};
use crate::logical::{Dependence, DependentJoin, DependentKind, LogicalMatch, map_keeping_names};
use crate::optimizer::unnest::DependentJoinTable;

const KINDS: [DependentKind; 4] =
    [DependentKind::Inner, DependentKind::Left, DependentKind::Scalar, DependentKind::Exists];
const STAND_IN: &str = "$relgo-plan:";

impl GraphCodec {
    pub(super) fn write_dependence(
        &self,
        dependence: &Dependence,
    ) -> Result<proto::DependentJoinNode> {
        Ok(proto::DependentJoinNode {
            kind: write_case(&KINDS, dependence.kind),
            keys: each(&dependence.keys, |key| self.write_expr(key))?,
            parameters: each(&dependence.parameters, |name| {
                self.write_expr(&Expr::Column(name.clone()))
            })?,
            results: dependence.results.clone(),
            is_analyzed: dependence.is_analyzed,
        })
    }

    pub(super) fn write_dependent_join(
        &self,
        table: &DependentJoinTable,
    ) -> Result<proto::DependentJoinScan> {
        let mut lifted: Vec<Expr> = Vec::new();
        let mut lift = |part: Expr| {
            let data_type = match &part {
                Expr::OuterReferenceColumn(field, _) => field.data_type().clone(),
                Expr::Exists(_) | Expr::InSubquery(_) => DataType::Boolean,
                _ => return Ok(Transformed::no(part)),
            };
            let number = lifted.iter().position(|known| *known == part).unwrap_or(lifted.len());
            lifted.extend((number == lifted.len()).then_some(part));
            let field = Some(Arc::new(Field::new("", data_type, true)));
            let stand_in = Placeholder::new_with_field(format!("{STAND_IN}{number}"), field);
            Ok(Transformed::yes(Expr::Placeholder(stand_in)))
        };
        let plan = table.join.clone().into_plan().transform_down_with_subqueries(|node| {
            match LogicalMatch::of(&node) {
                Some(_) => Ok(Transformed::no(node)),
                None => map_keeping_names(node, |expr| expr.transform_down(&mut lift)),
            }
        })?;
        Ok(proto::DependentJoinScan {
            plan: self.write_plan(&plan.data)?,
            lifted: each(&lifted, |expr| self.write_expr(expr))?,
        })
    }
}

impl Decoder<'_> {
    pub fn dependent_join(
        &self,
        message: &proto::DependentJoinNode,
        inputs: &[LogicalPlan],
    ) -> Result<DependentJoin> {
        let [outer, subquery] = required(<&[_; 2]>::try_from(inputs).ok())?.clone().map(Arc::new);
        let dependence = Dependence {
            kind: read_case(&KINDS, message.kind)?,
            keys: each(&message.keys, |key| self.expr(key))?,
            parameters: each(&message.parameters, |name| {
                required(self.expr(name)?.try_as_col().cloned())
            })?,
            results: message.results.clone(),
            is_analyzed: message.is_analyzed,
        };
        DependentJoin::new(outer, subquery, dependence)
    }

    pub fn dependent_join_table(
        &self,
        message: &proto::DependentJoinScan,
    ) -> Result<DependentJoinTable> {
        let lifted = each(&message.lifted, |expr| self.expr(expr))?;
        let restore = |part: Expr| {
            let Expr::Placeholder(Placeholder { id, .. }) = &part else {
                return Ok(Transformed::no(part));
            };
            match id.strip_prefix(STAND_IN).and_then(|number| number.parse::<usize>().ok()) {
                Some(number) => required(lifted.get(number).cloned()).map(Transformed::yes),
                None => Ok(Transformed::no(part)),
            }
        };
        let plan = Arc::unwrap_or_clone(self.plan(&message.plan)?)
            .transform_up_with_subqueries(|node| {
                node.map_expressions(|expr| expr.transform_up(restore))
            })
            .data()?;
        required(DependentJoin::of(&plan).cloned()).map(DependentJoinTable::new)
    }
}
