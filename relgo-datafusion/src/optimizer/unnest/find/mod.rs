//! Takes the subqueries that DataFusion would refuse or answer wrongly out of a statement that has a match.

mod choice;
mod expressions;
mod joins;
mod semi_join;

use std::sync::Arc;

use datafusion::arrow::datatypes::Field;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, Result};
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{Distinct, Expr, Filter, LogicalPlan, Sort, Statement, Subquery};
use datafusion::optimizer::{AnalyzerRule, OptimizerConfig, OptimizerRule};

use self::choice::{SubqueryPlace, has_chosen, without_not};
use self::expressions::OuterRows;
use super::{columns_of, filtered, has_node, projected};
use crate::logical::{
    Dependence, DependentJoin, DependentKind, LogicalMatch, change_of, column, free_references,
    is_correlated, map_keeping_names, references_in,
};
use crate::stack::with_room;

/// It is an analyzer rule, because the analyzer ends by refusing many correlated subqueries. It is also the first
/// optimizer rule, for the plans that no analyzer has seen and for what later analyzer rules have added.
#[derive(Debug)]
pub(crate) struct FindDependentJoinsRule;

const NAME: &str = "find_dependent_joins";

impl AnalyzerRule for FindDependentJoinsRule {
    fn name(&self) -> &str {
        NAME
    }

    fn analyze(&self, plan: LogicalPlan, _options: &ConfigOptions) -> Result<LogicalPlan> {
        // The rule for DELETE and UPDATE needs them as they were written, and runs in the optimizer.
        if !has_work(&plan) || plan.exists(|node| Ok(change_of(node).is_some()))? {
            return Ok(plan);
        }
        find(plan, true).data()
    }
}

impl OptimizerRule for FindDependentJoinsRule {
    fn name(&self) -> &str {
        NAME
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        if !has_work(&plan) {
            return Ok(Transformed::no(plan));
        }
        find(plan, false)?.transform_data(|plan| {
            plan.transform_down_with_subqueries(|node| match DependentJoin::of(&node) {
                Some(join) => Ok(Transformed::yes(join.hiding_subquery(true).into_plan())),
                None => Ok(Transformed::no(node)),
            })
        })
    }
}

/// `plan`, with dependent joins if it is a `PREPARE`. DataFusion checks that one's subqueries before any rule runs.
pub(crate) fn prepared_with_dependent_joins(plan: LogicalPlan) -> Result<LogicalPlan> {
    match plan {
        LogicalPlan::Statement(Statement::Prepare(mut prepare))
            if has_work(&prepare.input) && change_of(&prepare.input).is_none() =>
        {
            prepare.input = Arc::new(find(Arc::unwrap_or_clone(prepare.input), false)?.data);
            Ok(LogicalPlan::Statement(Statement::Prepare(prepare)))
        }
        _ => Ok(plan),
    }
}

fn has_work(plan: &LogicalPlan) -> bool {
    let (mut has_match, mut has_subquery) = (false, false);
    has_node(plan, |node| {
        let matching = LogicalMatch::of(node);
        has_match |= matching.is_some();
        // The subquery of an expression is visited as such a node too.
        has_subquery |= matches!(node, LogicalPlan::Subquery(_))
            || matching.is_some_and(LogicalMatch::is_correlated);
        (has_match && has_subquery) || DependentJoin::of(node).is_some()
    })
}

fn find(plan: LogicalPlan, is_analyzed: bool) -> Result<Transformed<LogicalPlan>> {
    with_room(|| SubqueryFinder { names_given: 0, is_analyzed, is_inside: false }.plan(plan))
}

struct SubqueryFinder {
    names_given: usize,
    is_analyzed: bool,
    /// Whether it is in the subquery of a dependent join. No correlated subquery is left to DataFusion there,
    /// because unnesting renames the columns.
    is_inside: bool,
}

impl SubqueryFinder {
    #[recursive::recursive]
    fn plan(&mut self, plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
        if let Some(join) = DependentJoin::of(&plan) {
            let outer = self.plan(LogicalPlan::clone(&join.outer))?.data;
            let subquery = self.plan_as(LogicalPlan::clone(&join.subquery), true)?.data;
            let mut dependence = join.dependence.clone();
            dependence.is_analyzed |= self.is_analyzed;
            let join = DependentJoin::new(Arc::new(outer), Arc::new(subquery), dependence)?;
            return Ok(Transformed::yes(join.into_plan()));
        }
        let node = match plan {
            // The joins above have taken what this lateral table names of their left sides.
            LogicalPlan::Subquery(lateral) => {
                return self
                    .plan(Arc::unwrap_or_clone(lateral.subquery))
                    .data()
                    .map(Transformed::yes);
            }
            LogicalPlan::Join(join) if self.is_lateral(&join) => return self.lateral_join(join),
            _ => plan.map_children(|input| self.plan(input))?,
        };
        let mut node =
            node.transform_data(|node| node.map_subqueries(|inner| self.uncorrelated(inner)))?;
        if node.transformed {
            node = node.map_data(with_current_schema)?;
        }
        node.transform_data(|node| match node {
            LogicalPlan::Filter(filter) => self.filter(filter),
            LogicalPlan::Join(join) => self.join_condition(join),
            LogicalPlan::Projection(_) => self.operator(node, SubqueryPlace::SelectList),
            LogicalPlan::Aggregate(_)
            | LogicalPlan::Window(_)
            | LogicalPlan::Sort(_)
            | LogicalPlan::Distinct(Distinct::On(_)) => {
                self.operator(node, SubqueryPlace::Elsewhere)
            }
            _ => Ok(Transformed::no(node)),
        })
    }

    fn plan_as(&mut self, plan: LogicalPlan, is_inside: bool) -> Result<Transformed<LogicalPlan>> {
        let was_inside = std::mem::replace(&mut self.is_inside, is_inside);
        let found = self.plan(plan);
        self.is_inside = was_inside;
        found
    }

    /// An uncorrelated subquery is searched as a statement of its own.
    fn uncorrelated(&mut self, plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
        match plan {
            LogicalPlan::Subquery(inner) if !is_correlated(&inner.subquery) => {
                let found = self.plan_as(Arc::unwrap_or_clone(inner.subquery), false)?;
                // DataFusion lists the columns that a lateral join inside supplies, too.
                let outer_ref_columns =
                    if found.transformed { Vec::new() } else { inner.outer_ref_columns };
                Ok(found.update_data(|plan| {
                    LogicalPlan::Subquery(Subquery {
                        subquery: Arc::new(plan),
                        outer_ref_columns,
                        spans: inner.spans,
                    })
                }))
            }
            _ => Ok(Transformed::no(plan)),
        }
    }

    /// A column name that `beside` does not have.
    fn fresh_name(&mut self, hint: &str, beside: &DFSchema) -> String {
        loop {
            self.names_given += 1;
            let name = format!("__{hint}_{}", self.names_given);
            if !beside.has_column_with_unqualified_name(&name) {
                return name;
            }
        }
    }

    /// Makes `outer` its dependent join with `subquery`, and returns the columns that this adds. `given` has
    /// keys that are no columns of `outer`. The subquery does not mean `outer` by the names `passed_over`.
    fn attach(
        &mut self,
        outer: &mut LogicalPlan,
        subquery: LogicalPlan,
        kind: DependentKind,
        given: Option<(Column, Expr)>,
        passed_over: &[Column],
    ) -> Result<Vec<Expr>> {
        let (subquery, schema) = (self.plan_as(subquery, true)?.data, Arc::clone(outer.schema()));
        let (mut parameters, mut keys): (Vec<_>, Vec<_>) = given.into_iter().unzip();
        for reference in free_references(&subquery) {
            if let Some(position) = schema.maybe_index_of_column(&reference.column)
                && !parameters.contains(&reference.column)
                && !passed_over.contains(&reference.column)
            {
                keys.push(Expr::from(schema.qualified_field(position)));
                parameters.push(reference.column);
            }
        }
        let width =
            if kind == DependentKind::Exists { 1 } else { subquery.schema().fields().len() };
        let results: Vec<_> = (0..width).map(|_| self.fresh_name("subquery", &schema)).collect();
        let columns = results.iter().map(|name| column(name)).collect();
        let dependence =
            Dependence { kind, keys, parameters, results, is_analyzed: self.is_analyzed };
        *outer =
            DependentJoin::new(Arc::new(std::mem::take(outer)), Arc::new(subquery), dependence)?
                .into_plan();
        Ok(columns)
    }

    /// The other conditions come first, so that a subquery is spared the rows that they drop.
    fn filter(&mut self, filter: Filter) -> Result<Transformed<LogicalPlan>> {
        let conjuncts =
            split_conjunction_owned(filter.predicate.clone()).into_iter().map(without_not);
        let (chosen, plain): (Vec<_>, Vec<_>) = conjuncts
            .partition(|conjunct| has_chosen(conjunct, SubqueryPlace::Conjunct, self.is_inside));
        if chosen.is_empty() {
            return Ok(Transformed::no(LogicalPlan::Filter(filter)));
        }
        let columns = columns_of(&filter.input);
        let (mut rows, mut general) =
            (filtered(Arc::unwrap_or_clone(filter.input), plain)?, Vec::new());
        for conjunct in chosen {
            match self.semi_join(&rows, &conjunct)? {
                Some(joined) => rows = joined,
                None => general.push(conjunct),
            }
        }
        for conjunct in general {
            let mut outer = OuterRows::new(vec![rows]);
            let condition = self.expression(conjunct, SubqueryPlace::Conjunct, &mut outer)?.data;
            rows = projected(filtered(outer.inputs.remove(0), vec![condition])?, columns.clone())?;
        }
        Ok(Transformed::yes(rows))
    }

    /// Replaces the subqueries of a node that has one input.
    fn operator(
        &mut self,
        node: LogicalPlan,
        place: SubqueryPlace,
    ) -> Result<Transformed<LogicalPlan>> {
        let walked = node.apply_expressions(|expr| match has_chosen(expr, place, self.is_inside) {
            true => Ok(TreeNodeRecursion::Stop),
            false => Ok(TreeNodeRecursion::Continue),
        });
        if walked? != TreeNodeRecursion::Stop {
            return Ok(Transformed::no(node));
        }
        let columns = columns_of(&node);
        let mut outer = OuterRows::new(match &node {
            LogicalPlan::Sort(sort) => vec![with_unselected_columns(sort)?],
            _ => node.inputs().into_iter().cloned().collect(),
        });
        let node = map_keeping_names(node, |expr| self.expression(expr, place, &mut outer))?.data;
        with_inputs(node, outer.inputs, columns).map(Transformed::yes)
    }
}

/// `node` over `inputs`, without the columns that they would add to its `columns`.
fn with_inputs(
    node: LogicalPlan,
    inputs: Vec<LogicalPlan>,
    columns: Vec<Expr>,
) -> Result<LogicalPlan> {
    let mut inputs = inputs.into_iter();
    let node = node.map_children(|old| Ok(Transformed::yes(inputs.next().unwrap_or(old))))?;
    let node = node.data.recompute_schema()?;
    if node.schema().fields().len() == columns.len() { Ok(node) } else { projected(node, columns) }
}

/// The input of `sort`, with the columns that its subqueries name and the select list leaves out.
fn with_unselected_columns(sort: &Sort) -> Result<LogicalPlan> {
    let LogicalPlan::Projection(projection) = &*sort.input else {
        return Ok(LogicalPlan::clone(&sort.input));
    };
    let (mut exprs, below) = (projection.expr.clone(), projection.input.schema());
    for reference in sort.expr.iter().flat_map(|key| references_in(&key.expr)) {
        if let Some(position) = below.maybe_index_of_column(&reference.column)
            && !reference.is_in(&projection.schema)
        {
            let unselected = Expr::from(below.qualified_field(position));
            exprs.extend((!exprs.contains(&unselected)).then_some(unselected));
        }
    }
    projected(LogicalPlan::clone(&projection.input), exprs)
}

/// The result of a subquery can be NULL where DataFusion had said that it cannot.
fn with_current_schema(node: LogicalPlan) -> Result<LogicalPlan> {
    let LogicalPlan::Union(mut union) = node else { return node.recompute_schema() };
    let fields = union.schema.iter().enumerate().map(|(position, (table, field))| {
        let mut inputs = union.inputs.iter();
        let is_nullable =
            field.is_nullable() || inputs.any(|input| input.schema().field(position).is_nullable());
        (table.cloned(), Arc::new(Field::clone(field).with_nullable(is_nullable)))
    });
    union.schema =
        Arc::new(DFSchema::new_with_metadata(fields.collect(), union.schema.metadata().clone())?);
    Ok(LogicalPlan::Union(union))
}
