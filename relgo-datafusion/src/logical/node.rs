//! A [`Match`] as a node of DataFusion's logical plan.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, DFSchemaRef, Result, TableReference};
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::{
    Expr, Extension, LogicalPlan, Subquery, UserDefinedLogicalNodeCore,
};

use super::Match;

#[derive(Clone, Debug)]
pub(crate) struct MatchNode {
    pub matching: Arc<Match>,
    pub qualifier: TableReference,
    schema: DFSchemaRef,
    /// The parameters in its expressions. DataFusion sees only these: it would look for the columns
    /// of whole expressions in the node's inputs, and there are none.
    parameters: Vec<Placeholder>,
}

/// Whether a condition can be evaluated anywhere in a match, any number of times.
pub(crate) fn is_movable(expr: &Expr) -> bool {
    let stays = |part: &Expr| {
        Ok(part.is_volatile_node()
            || subquery_of(part).is_some()
            || crate::graph::types::async_call(part).is_some()
            || matches!(part, Expr::OuterReferenceColumn(..) | Expr::Unnest(_)))
    };
    !expr.exists(stays).unwrap_or(true)
}

pub(crate) fn subquery_of(expr: &Expr) -> Option<&Subquery> {
    match expr {
        Expr::ScalarSubquery(subquery) => Some(subquery),
        Expr::InSubquery(within) => Some(&within.subquery),
        Expr::Exists(exists) => Some(&exists.subquery),
        Expr::SetComparison(comparison) => Some(&comparison.subquery),
        _ => None,
    }
}

fn note_parameters(expr: &Expr, found: &mut Vec<Placeholder>) -> Result<TreeNodeRecursion> {
    expr.apply(|part| match (part, subquery_of(part)) {
        (Expr::Placeholder(parameter), _) => {
            found.extend((!found.contains(parameter)).then(|| parameter.clone()));
            Ok(TreeNodeRecursion::Continue)
        }
        (_, Some(inner)) => note_plan_parameters(&inner.subquery, found),
        _ => Ok(TreeNodeRecursion::Continue),
    })
}

fn note_plan_parameters(
    plan: &LogicalPlan,
    found: &mut Vec<Placeholder>,
) -> Result<TreeNodeRecursion> {
    plan.apply(|node| node.apply_expressions(|expr| note_parameters(expr, found)))
}

type Arguments<'a> = [(&'a Placeholder, Expr)];

fn with_arguments(expr: Expr, arguments: &Arguments) -> Result<Transformed<Expr>> {
    expr.transform_up(|mut part| {
        let inner = match &mut part {
            Expr::Placeholder(parameter) => {
                let argument = arguments
                    .iter()
                    .find(|(own, _)| *own == parameter)
                    .map(|(_, argument)| argument.clone());
                return Ok(argument.map_or(Transformed::no(part), Transformed::yes));
            }
            Expr::ScalarSubquery(subquery) => subquery,
            Expr::InSubquery(within) => &mut within.subquery,
            Expr::Exists(exists) => &mut exists.subquery,
            Expr::SetComparison(comparison) => &mut comparison.subquery,
            _ => return Ok(Transformed::no(part)),
        };
        inner.subquery = plan_with_arguments(&inner.subquery, arguments)?;
        Ok(Transformed::yes(part))
    })
}

fn plan_with_arguments(plan: &LogicalPlan, arguments: &Arguments) -> Result<Arc<LogicalPlan>> {
    let fill = |node: LogicalPlan| {
        let names = datafusion::logical_expr::expr_rewriter::NamePreserver::new(&node);
        node.map_expressions(|expr| {
            let name = names.save(&expr);
            Ok(with_arguments(expr, arguments)?.update_data(|expr| name.restore(expr)))
        })
    };
    plan.clone().transform_up(fill).data().map(Arc::new)
}

impl MatchNode {
    pub fn new(matching: Match, qualifier: TableReference) -> Result<Self> {
        let fields: Vec<_> =
            matching.outputs.iter().map(|&position| matching.values[position].field()).collect();
        let schema =
            Arc::new(DFSchema::try_from_qualified_schema(qualifier.clone(), &Schema::new(fields))?);
        let mut parameters = Vec::new();
        for expr in matching.exprs() {
            note_parameters(expr, &mut parameters)?;
        }
        if let Some(rows) = matching.outer.as_ref().and_then(|outer| outer.rows.as_ref()) {
            note_plan_parameters(rows, &mut parameters)?;
        }
        Ok(Self { matching: Arc::new(matching), qualifier, schema, parameters })
    }

    pub fn of(plan: &LogicalPlan) -> Option<&Self> {
        if let LogicalPlan::Extension(extension) = plan {
            extension.node.as_any().downcast_ref()
        } else {
            None
        }
    }

    pub fn into_plan(self) -> LogicalPlan {
        LogicalPlan::Extension(Extension { node: Arc::new(self) })
    }

    /// The node with a changed match.
    pub fn changed(&self, change: impl FnOnce(&mut Match) -> Result<()>) -> Result<Self> {
        let mut matching = Match::clone(&self.matching);
        change(&mut matching)?;
        Self::new(matching, self.qualifier.clone())
    }

    pub fn has_parameters(&self) -> bool {
        !self.parameters.is_empty()
    }
}

impl PartialEq for MatchNode {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.matching, &other.matching)
    }
}

impl Eq for MatchNode {}

impl PartialOrd for MatchNode {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        (self == other).then_some(Ordering::Equal)
    }
}

impl Hash for MatchNode {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.matching.conditions.len(), &self.matching.outputs).hash(state);
    }
}

impl UserDefinedLogicalNodeCore for MatchNode {
    fn name(&self) -> &str {
        "Match"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        Vec::new()
    }

    fn schema(&self) -> &DFSchemaRef {
        &self.schema
    }

    fn expressions(&self) -> Vec<Expr> {
        self.parameters.iter().cloned().map(Expr::Placeholder).collect()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Match: {}", self.matching)
    }

    fn with_exprs_and_inputs(&self, exprs: Vec<Expr>, _inputs: Vec<LogicalPlan>) -> Result<Self> {
        let mut arguments: Vec<_> =
            self.parameters.iter().zip(exprs.into_iter().map(Expr::unalias)).collect();
        arguments.retain(|(parameter, argument)| !matches!(argument, Expr::Placeholder(same) if same == *parameter));
        if arguments.is_empty() {
            return Ok(self.clone());
        }
        self.changed(|matching| {
            for expr in matching.exprs_mut() {
                *expr = with_arguments(std::mem::take(expr), &arguments)?.data;
            }
            if let Some(rows) = matching.outer.as_mut().and_then(|outer| outer.rows.as_mut()) {
                *rows = plan_with_arguments(rows, &arguments)?;
            }
            Ok(())
        })
    }
}
