//! Refuses a match that needs its own rows, through the views among its graph's tables.

use datafusion::catalog::Session;
use datafusion::common::{ResolvedTableReference, Result, plan_err};
use futures::FutureExt;
use futures::future::BoxFuture;

use crate::graph::find_table;
use crate::logical::{Match, matches_in};

/// A walk through the tables that matches need, depth first.
#[derive(Default)]
struct Walk {
    open: Vec<ResolvedTableReference>,
    done: Vec<ResolvedTableReference>,
}

pub(super) async fn refuse_cycles(matching: &Match, session: &dyn Session) -> Result<()> {
    Walk::default().visit(matching, session).await
}

impl Walk {
    fn visit<'a>(
        &'a mut self,
        matching: &'a Match,
        session: &'a dyn Session,
    ) -> BoxFuture<'a, Result<()>> {
        async move {
            for table in matching.graph.with_references(matching.columns_needed()).into_keys() {
                let element = &matching.graph.elements[table];
                if self.open.contains(&element.table) {
                    return plan_err!(
                        "table \"{}\" of graph \"{}\" is defined by a pattern that can match its own rows. Give that pattern's terms labels which leave it out",
                        element.alias,
                        matching.graph.name.table
                    );
                }
                let Some(provider) = find_table(&element.table, session).await? else { continue };
                let inner = provider.get_logical_plan().map(|plan| matches_in(&plan)).unwrap_or_default();
                if inner.is_empty() || self.done.contains(&element.table) {
                    continue;
                }
                self.open.push(element.table.clone());
                for matching in &inner {
                    self.visit(matching, session).await?;
                }
                self.done.extend(self.open.pop());
            }
            Ok(())
        }
        .boxed()
    }
}
