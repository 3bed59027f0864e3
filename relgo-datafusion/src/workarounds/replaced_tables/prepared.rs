//! Runs `EXECUTE` on the tables, and under the settings, that the session has now.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::metadata::ScalarAndMetadata;
use datafusion::common::{DFSchema, ParamValues, Result, exec_err, internal_err, not_impl_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Execute, Expr, LogicalPlan, Prepare, Statement};
use datafusion::prelude::SessionContext;
use parking_lot::Mutex;

use super::{Providers, Written};
use crate::graph::types::simplifier;
use crate::logical::has_outdated_match;
use crate::store::circumstances;

/// In a session's configuration, the statements that were prepared through `pgq`.
#[derive(Clone, Debug, Default)]
pub(crate) struct PreparedStatements(HashMap<String, Arc<PreparedStatement>>);

#[derive(Debug)]
struct PreparedStatement {
    written: Written,
    latest: Mutex<Arc<PreparedPlan>>,
}

/// A plan, with what it was made from.
#[derive(Debug)]
struct PreparedPlan {
    prepare: Prepare,
    providers: Providers,
    circumstances: String,
}

impl PreparedStatements {
    /// Notes a statement that DataFusion has prepared in the session of `context`.
    pub async fn add(context: &SessionContext, written: Written, prepare: Prepare) -> Result<()> {
        let (state, name) = (context.state(), prepare.name.clone());
        let (providers, circumstances) =
            (written.providers(&state).await?, circumstances(state.config_options()));
        let latest = Mutex::new(Arc::new(PreparedPlan { prepare, providers, circumstances }));
        Self::change(context, |all| {
            drop(all.0.insert(name, Arc::new(PreparedStatement { written, latest })))
        });
        Ok(())
    }

    pub fn remove(context: &SessionContext, name: &str) {
        Self::change(context, |all| drop(all.0.remove(name)));
    }

    /// Sessions that were made from this one keep the statements that they had.
    fn change(context: &SessionContext, change: impl FnOnce(&mut Self)) {
        let state = context.state_ref();
        let mut state = state.write();
        let mut all =
            state.config().get_extension::<Self>().map(Arc::unwrap_or_clone).unwrap_or_default();
        change(&mut all);
        state.config_mut().set_extension(Arc::new(all));
    }

    /// The plan that `execute` stands for. `None` unless its statement was prepared through `pgq`.
    /// `names` are those of its arguments, if they have any.
    pub async fn plan(
        execute: &Execute,
        names: Vec<String>,
        state: &SessionState,
    ) -> Result<Option<LogicalPlan>> {
        let all = state.config().get_extension::<Self>();
        let Some(statement) = all.as_ref().and_then(|all| all.0.get(&execute.name)) else {
            return Ok(None);
        };
        let plan = statement.current(state).await?;
        let values = arguments(execute, &plan.prepare, state)?;
        let parameters = plan.prepare.input.get_parameter_names()?;
        let mut named = parameters.iter().map(|id| id.trim_start_matches('$'));
        if let Some(missing) =
            named.find(|id| id.parse::<usize>().is_err() && !names.iter().any(|name| name == id))
        {
            return exec_err!(
                "the parameter ${missing} has no value. Write EXECUTE {}({missing} := ...)",
                execute.name
            );
        }
        let values = match names.is_empty() {
            true => ParamValues::List(values),
            false => ParamValues::Map(names.into_iter().zip(values).collect()),
        };
        LogicalPlan::clone(&plan.prepare.input).replace_params_with_values(&values).map(Some)
    }
}

impl PreparedStatement {
    async fn current(&self, state: &SessionState) -> Result<Arc<PreparedPlan>> {
        let (providers, circumstances) =
            (self.written.providers(state).await?, circumstances(state.config_options()));
        let latest = Arc::clone(&self.latest.lock());
        if circumstances == latest.circumstances
            && providers == latest.providers
            && !has_outdated_match(&latest.prepare.input)
        {
            return Ok(latest);
        }
        let LogicalPlan::Statement(Statement::Prepare(prepare)) = self.written.plan(state).await?
        else {
            return internal_err!("PREPARE was planned as another statement");
        };
        let plan = Arc::new(PreparedPlan { prepare, providers, circumstances });
        *self.latest.lock() = Arc::clone(&plan);
        Ok(plan)
    }
}

/// The values that `execute` gives, in the types that `prepare` declares.
fn arguments(
    execute: &Execute,
    prepare: &Prepare,
    state: &SessionState,
) -> Result<Vec<ScalarAndMetadata>> {
    let (expected, given) = (prepare.fields.len(), execute.parameters.len());
    if expected != 0 && expected != given {
        return exec_err!(
            "Prepared statement '{}' expects {expected} parameters, but {given} provided",
            execute.name
        );
    }
    let simplifier = simplifier(Arc::new(DFSchema::empty()), state);
    let value = |(position, argument): (usize, &Expr)| {
        let value =
            match simplifier.simplify(simplifier.coerce(argument.clone(), &DFSchema::empty())?)? {
                Expr::Literal(value, metadata) => ScalarAndMetadata::new(value, metadata),
                other => return not_impl_err!("Unsupported parameter type: {other}"),
            };
        match prepare.fields.get(position) {
            Some(field) => value.cast_storage_to(field.data_type()),
            None => Ok(value),
        }
    };
    execute.parameters.iter().enumerate().map(value).collect()
}
