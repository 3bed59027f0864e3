//! A query that is planned once and run many times.

use std::fmt;
use std::sync::Arc;

use datafusion::common::{Result, ScalarValue};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::prelude::{SQLOptions, SessionContext};

use super::hook::{hook_of, run_plainly};
use super::kept::{SessionCopy, Shape, ShapedText};

use crate::syntax::statement::{Parsed, parse};

/// A statement that [`prepare_pgq`](crate::SessionContextExt::prepare_pgq) has made ready to run.
///
/// Any number of threads can run it at once. Each run reads the tables, the graphs and the settings that its
/// session has at that time.
#[derive(Clone)]
pub struct PreparedQuery {
    context: SessionContext,
    sql: Arc<str>,
    /// `None` for a statement that is no query.
    shaped: Option<(Arc<ShapedText>, Arc<Shape>)>,
}

impl fmt::Debug for PreparedQuery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("PreparedQuery").field(&self.sql).finish()
    }
}

impl PreparedQuery {
    /// Its faults show when it is executed.
    pub(super) fn unchecked(context: &SessionContext, sql: &str) -> Result<Self> {
        let session = SessionCopy::of(context)?;
        let shaped = ShapedText::of(sql).map(|text| {
            let shape = session.catalog.plans.shape(&text.shape);
            (Arc::new(text), shape)
        });
        Ok(Self { context: context.clone(), sql: sql.into(), shaped })
    }

    /// Fails for a fault in its text or, if it is a query, in the names that it uses. Nothing runs.
    pub(super) async fn check(&self) -> Result<()> {
        if self.shaped.as_ref().is_some_and(|(_, shape)| shape.has_plans()) {
            return Ok(());
        }
        let state = self.context.state();
        if let (Parsed::Sql(statement, has_match), Some(_)) =
            (parse(&self.sql, state.config_options())?, &self.shaped)
        {
            super::bind(&self.sql, *statement, has_match, &state).await?;
        }
        Ok(())
    }

    /// Runs it with `values` for `$1`, `$2` and so on.
    pub async fn execute(&self, values: Vec<ScalarValue>) -> Result<SendableRecordBatchStream> {
        let (context, sql) = (&self.context, &*self.sql);
        let Some(hook) = hook_of(context) else { return self.execute_plainly(values).await };
        hook.0.refresh(context, sql).await?;
        let outcome = match hook.0.run(context, sql, &values, SQLOptions::new()).await.transpose() {
            Some(frame) => Box::pin(async { frame?.execute_stream().await }).await,
            None => self.execute_plainly(values).await,
        };
        hook.explained(context, sql, outcome).await
    }

    async fn execute_plainly(&self, values: Vec<ScalarValue>) -> Result<SendableRecordBatchStream> {
        let (context, session) = (&self.context, SessionCopy::of(&self.context)?);
        let can_keep = session.keeps_plans && !session.catalog.graphs.is_empty();
        match &self.shaped {
            Some((text, shape)) if can_keep && (values.is_empty() || text.literals.is_empty()) => {
                let values = if values.is_empty() { &text.literals } else { &values };
                match shape.run(context, &session, values).await? {
                    Some(rows) => Ok(rows),
                    None => {
                        Box::pin(shape.plan_and_run(context, &session, (&self.sql, text), values))
                            .await
                    }
                }
            }
            _ => {
                let frame =
                    Box::pin(run_plainly(context, &self.sql, &values, SQLOptions::new())).await?;
                Box::pin(frame.execute_stream()).await
            }
        }
    }
}

/// Runs one statement, with a kept plan if its shape has one.
pub async fn execute_pgq(context: &SessionContext, sql: &str) -> Result<SendableRecordBatchStream> {
    PreparedQuery::unchecked(context, sql)?.execute(Vec::new()).await
}

/// `sql`, ready to run. Its faults show when it does.
pub fn prepare_unchecked(context: &SessionContext, sql: &str) -> Result<PreparedQuery> {
    PreparedQuery::unchecked(context, sql)
}

/// Whether `query` is likely to run with no planning.
pub fn has_kept_plan(query: &PreparedQuery) -> bool {
    query.shaped.as_ref().is_some_and(|(_, shape)| shape.has_plans())
}
