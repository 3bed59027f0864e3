//! A [`Match`] as a node of DataFusion's logical plan.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, DFSchemaRef, Result, TableReference};
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::utils::find_out_reference_exprs;
use datafusion::logical_expr::{
    Expr, Extension, LogicalPlan, Subquery, UserDefinedLogicalNodeCore,
};

use super::parameters::replace_in;
use super::{Match, is_correlated};

#[derive(Clone, Debug)]
pub(crate) struct LogicalMatch {
    pub matching: Arc<Match>,
    pub qualifier: TableReference,
    schema: DFSchemaRef,
    /// The parameters in its expressions. DataFusion sees only these: it would look for the columns
    /// of whole expressions in the node's inputs, and there are none.
    parameters: Vec<Placeholder>,
    /// The columns of outer queries that its expressions name. DataFusion sees these too.
    references: Vec<Expr>,
}

/// Whether a condition can be evaluated anywhere in a match, any number of times.
pub(crate) fn is_movable(expr: &Expr) -> bool {
    !expr.exists(|part| Ok(stays(part))).unwrap_or(true)
}

/// The same, but it may hold uncorrelated scalar subqueries, which a match evaluates when it opens.
pub(crate) fn is_movable_once_open(expr: &Expr) -> bool {
    let is_constant = |part: &Expr| {
        matches!(part, Expr::ScalarSubquery(inner)
            if inner.outer_ref_columns.is_empty() && !is_correlated(&inner.subquery))
    };
    !expr.exists(|part| Ok(stays(part) && !is_constant(part))).unwrap_or(true)
}

fn stays(part: &Expr) -> bool {
    part.is_volatile_node()
        || subquery_of(part).is_some()
        || crate::graph::types::async_call(part).is_some()
        || matches!(part, Expr::OuterReferenceColumn(..) | Expr::Unnest(_))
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

/// The matches of `plan` and of its subqueries, before any rule has run.
pub(crate) fn matches_in(plan: &LogicalPlan) -> Vec<Arc<Match>> {
    let mut found = Vec::new();
    let _ = plan.apply_with_subqueries(|node| {
        found.extend(LogicalMatch::of(node).map(|node| Arc::clone(&node.matching)));
        Ok(TreeNodeRecursion::Continue)
    });
    found
}

/// Whether `plan` has a match whose graph has been changed or dropped since it was bound.
pub(crate) fn has_outdated_match(plan: &LogicalPlan) -> bool {
    matches_in(plan).iter().any(|matching| matching.check_graph().is_err())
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

impl LogicalMatch {
    pub fn new(matching: Match, qualifier: TableReference) -> Result<Self> {
        let fields: Vec<_> =
            matching.outputs.iter().map(|&position| matching.values[position].field()).collect();
        let schema =
            Arc::new(DFSchema::try_from_qualified_schema(qualifier.clone(), &Schema::new(fields))?);
        let (mut parameters, mut references) = (Vec::new(), Vec::new());
        for expr in matching.exprs() {
            note_parameters(expr, &mut parameters)?;
            for reference in find_out_reference_exprs(expr) {
                references.extend((!references.contains(&reference)).then_some(reference));
            }
        }
        Ok(Self { matching: Arc::new(matching), qualifier, schema, parameters, references })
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

    pub fn is_correlated(&self) -> bool {
        !self.references.is_empty()
    }
}

impl PartialEq for LogicalMatch {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.matching, &other.matching)
    }
}

impl Eq for LogicalMatch {}

impl PartialOrd for LogicalMatch {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        (self == other).then_some(Ordering::Equal)
    }
}

impl Hash for LogicalMatch {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.matching.conditions.len(), &self.matching.outputs).hash(state);
    }
}

impl UserDefinedLogicalNodeCore for LogicalMatch {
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
        self.parameters
            .iter()
            .cloned()
            .map(Expr::Placeholder)
            .chain(self.references.clone())
            .collect()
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
            let argument = |wanted: &Placeholder| {
                arguments
                    .iter()
                    .find(|(parameter, _)| *parameter == wanted)
                    .map(|(_, argument)| argument.clone())
            };
            for expr in matching.exprs_mut() {
                *expr = replace_in(std::mem::take(expr), &argument)?.data;
            }
            Ok(())
        })
    }
}
