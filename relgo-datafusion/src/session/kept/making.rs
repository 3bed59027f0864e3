//! Plans a query whose shape has no plan for it, and keeps that plan if it can run again.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use datafusion::arrow::datatypes::Field;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, ScalarValue};
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::{Expr, LogicalPlan, lit};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::{SQLOptions, SessionContext};

use super::{Basis, KeptPlan, Parameter, SessionCopy, Shape, ShapedText};
use crate::exec::{FirstRun, Scope, reusable};
use crate::logical::{LogicalMatch, position_of, replace_parameters, varies_between_queries};
use crate::planner::{GraphQueryPlanner, Planning};
use crate::session::frame_of;
use crate::settings::Settings;
use crate::syntax::statement::{Parsed, parse};

/// After this many attempts in a row, a shape is no longer planned with open parameters.
const MOST_FAILURES: usize = 3;
/// How many parameters one attempt may find, one by one, to be needed by DataFusion's own operators.
const MOST_RETRIES: usize = 4;

/// A query that has been bound with its values.
struct BoundQuery<'a> {
    context: &'a SessionContext,
    session: &'a SessionCopy,
    text: &'a ShapedText,
    values: &'a [ScalarValue],
    basis: Arc<Basis>,
    state: Arc<SessionState>,
    plan: LogicalPlan,
}

impl Shape {
    /// Runs `sql`, whose shape is `text`. `values` are its literals, or else the values of its parameters.
    pub async fn plan_and_run(
        &self,
        context: &SessionContext,
        session: &SessionCopy,
        (sql, text): (&str, &ShapedText),
        values: &[ScalarValue],
    ) -> Result<SendableRecordBatchStream> {
        let state = context.state();
        let parsed = parse(sql, state.config_options())?;
        let basis = match &parsed {
            Parsed::Sql(statement, _) => {
                Basis::of(statement, text, &state, session).await.ok().flatten()
            }
            Parsed::Graph(_) => None,
        };
        let given = if text.literals.is_empty() { values } else { &[] };
        let frame = frame_of(context, state, (sql, parsed), given, SQLOptions::new()).await?;
        let can_keep =
            is_repeatable(frame.logical_plan())? && session.is_of(&context.state_ref().read());
        let Some(basis) = basis.filter(|_| can_keep) else { return frame.execute_stream().await };
        let (state, plan) = frame.into_parts();
        let query = BoundQuery {
            context,
            session,
            text,
            values,
            basis: Arc::new(basis),
            state: Arc::new(state),
            plan,
        };

        let has_other_values = self.has_plans() || text.literals.is_empty();
        if has_other_values
            && !values.is_empty()
            && self.failures.fetch_add(1, Ordering::Relaxed) < MOST_FAILURES
        {
            // If the query has a fault, planning it as it stands reports that.
            if let Ok(Some(plan)) = Box::pin(query.with_open_parameters()).await {
                let (plan, scope) = (Arc::new(plan), session.scope(values));
                self.failures.store(0, Ordering::Relaxed);
                if plan.stamps.hold(&scope.snapshot, &*scope.session).await? {
                    self.keep(Arc::clone(&plan));
                    return plan.execute(scope);
                }
            }
        }
        let (exec, planning) = query.planned(&query.plan, &query.state).await?;
        if let Some(plan) =
            query.kept(&exec, &planning, values.iter().cloned().map(Parameter::Only).collect())?
        {
            self.keep(Arc::new(plan));
        }
        let (scope, opens_later) =
            (Arc::clone(&planning.scope), planning.opens_later.load(Ordering::Relaxed));
        FirstRun { scope, scanned: Default::default(), opens_later }
            .execute(&exec, &query.state.task_ctx())
    }
}

impl BoundQuery<'_> {
    async fn planned(
        &self,
        plan: &LogicalPlan,
        state: &Arc<SessionState>,
    ) -> Result<(Arc<dyn ExecutionPlan>, Arc<Planning>)> {
        let graphs = &self.session.catalog.graphs;
        let planning = Planning::new(
            Arc::new(Scope::new(Arc::clone(state), graphs, self.values.to_vec())),
            false,
        );
        let planner = GraphQueryPlanner::around(None, graphs.clone());
        Ok((planner.plan_query(&state.optimize(plan)?, &planning).await?, planning))
    }

    fn kept(
        &self,
        exec: &Arc<dyn ExecutionPlan>,
        planning: &Planning,
        parameters: Vec<Parameter>,
    ) -> Result<Option<KeptPlan>> {
        let stamps = planning.scope.snapshot.stamps();
        if stamps.has_unversioned || !planning.has_match.load(Ordering::Relaxed) {
            return Ok(None);
        }
        Ok(reusable(exec)?.map(|exec| KeptPlan {
            basis: Arc::clone(&self.basis),
            parameters,
            stamps,
            exec,
        }))
    }

    /// A plan that is good for other values of as many parameters as possible. The matches take those in when they are opened.
    async fn with_open_parameters(&self) -> Result<Option<KeptPlan>> {
        let (shape, state) = (&self.text.shape, SessionState::clone(&self.state));
        let parsed = parse(shape, state.config_options())?;
        let (mut state, plan) =
            frame_of(self.context, state, (shape, parsed), &[], SQLOptions::new())
                .await?
                .into_parts();
        let mut parameters: Vec<_> = self.values.iter().cloned().map(Parameter::Only).collect();
        if !self.text.literals.is_empty()
            && as_text(&with_parameters(&plan, &parameters)?)? != as_text(&self.plan)?
        {
            return Ok(None);
        }
        let settings =
            Settings { keeps_placeholders: true, ..Settings::of(state.config_options()) };
        state.config_mut().options_mut().extensions.insert(settings);
        let (state, needed) = (Arc::new(state), needed_as_literals(&plan)?);
        for (position, value) in
            self.values.iter().enumerate().filter(|(position, _)| !needed.contains(position))
        {
            parameters[position] = Parameter::Any(value.data_type());
        }
        for _ in 0..=MOST_RETRIES {
            if parameters.iter().all(|parameter| matches!(parameter, Parameter::Only(_))) {
                break;
            }
            let error = match self.planned(&with_parameters(&plan, &parameters)?, &state).await {
                Ok((_, planning)) if planning.depends_on_values.load(Ordering::Relaxed) => break,
                Ok((exec, planning)) => return self.kept(&exec, &planning, parameters),
                Err(error) => error.to_string(),
            };
            let is_missed =
                |position: &usize| error.contains(&format!("Placeholder '${}'", position + 1));
            let Some(missed) = (0..parameters.len()).find(is_missed) else { break };
            parameters[missed] = Parameter::Only(self.values[missed].clone());
        }
        Ok(None)
    }
}

/// `plan`, with a value or else a type for each parameter.
fn with_parameters(plan: &LogicalPlan, parameters: &[Parameter]) -> Result<LogicalPlan> {
    replace_parameters(plan.clone(), &|placeholder: &Placeholder| {
        Some(match parameters.get(position_of(placeholder)?)? {
            Parameter::Only(value) => lit(value.clone()),
            Parameter::Any(data_type) => {
                let field = Arc::new(Field::new("", data_type.clone(), true));
                Expr::Placeholder(Placeholder::new_with_field(placeholder.id.clone(), Some(field)))
            }
        })
    })
}

/// All that a literal can have changed in `plan`. Two matches that were bound apart are never equal as nodes.
fn as_text(plan: &LogicalPlan) -> Result<String> {
    let mut text = plan.display_indent().to_string();
    plan.apply_with_subqueries(|node| {
        text.extend(
            node.schema()
                .fields()
                .iter()
                .map(|field| format!(" {} {}", field.name(), field.data_type())),
        );
        text.extend(
            LogicalMatch::of(node)
                .iter()
                .flat_map(|node| node.matching.exprs())
                .map(|expr| format!(" {expr}")),
        );
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(text)
}

/// The positions of the parameters in limits and in lists. DataFusion takes two items of lists that are
/// written differently for different values.
fn needed_as_literals(plan: &LogicalPlan) -> Result<Vec<usize>> {
    let (mut in_limits, mut in_lists, mut lists) = (Vec::new(), Vec::new(), 0);
    let add_all = |expr: &Expr, positions: &mut Vec<usize>| {
        expr.apply(|part| {
            if let Expr::Placeholder(parameter) = part {
                positions.extend(position_of(parameter));
            }
            Ok(TreeNodeRecursion::Continue)
        })
    };
    plan.apply_with_subqueries(|node| {
        node.apply_expressions(|expr| match node {
            LogicalPlan::Limit(_) => add_all(expr, &mut in_limits),
            _ => expr.apply(|part| match part {
                Expr::InList(_) => {
                    lists += 1;
                    add_all(part, &mut in_lists)
                }
                Expr::BinaryExpr(binary) if binary.op == datafusion::logical_expr::Operator::Or => {
                    lists += 1;
                    Ok(TreeNodeRecursion::Continue)
                }
                _ => Ok(TreeNodeRecursion::Continue),
            }),
        })
    })?;
    in_limits.extend(in_lists.into_iter().filter(|_| lists > 1));
    Ok(in_limits)
}

/// Whether `plan` is a query whose result depends on nothing but its tables.
fn is_repeatable(plan: &LogicalPlan) -> Result<bool> {
    let walked = plan.apply_with_subqueries(|node| match node {
        LogicalPlan::Dml(_) | LogicalPlan::Copy(_) | LogicalPlan::Ddl(_) => {
            Ok(TreeNodeRecursion::Stop)
        }
        _ if LogicalMatch::of(node).is_some_and(|node| {
            node.matching.exprs().any(|expr| varies_between_queries(expr).unwrap_or(true))
        }) =>
        {
            Ok(TreeNodeRecursion::Stop)
        }
        _ => node.apply_expressions(|expr| {
            Ok(if varies_between_queries(expr)? {
                TreeNodeRecursion::Stop
            } else {
                TreeNodeRecursion::Continue
            })
        }),
    });
    Ok(walked? != TreeNodeRecursion::Stop)
}
