//! This crate's part in each statement of a session.

use std::collections::HashSet;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{
    DataFusionError, ResolvedTableReference, Result, ScalarValue, TableReference,
};
use datafusion::logical_expr::{DdlStatement, LogicalPlan};
use datafusion::prelude::{DataFrame, SQLOptions, SessionContext};
use datafusion::sql::sqlparser::keywords::Keyword;
use parking_lot::Mutex;
use relgo_datafusion::internal::{InstalledHook, Intent, StatementHook, intent_of};

use crate::attach::in_default_schema;
use crate::external::allow_remote_globs;
use crate::load::Loaded;
use crate::quoted_paths::{Spelling, keywords_of, mentions};
use crate::schema::FileSchema;

#[derive(Default)]
pub(crate) struct FilesHook {
    /// The tables that were found in a folder and have a weak claim. A statement may create others in their place.
    pub giving_way: Mutex<HashSet<ResolvedTableReference>>,
    #[cfg(feature = "delta")]
    pub database: std::sync::OnceLock<crate::database::Database>,
}

/// Whether `sql` may create, change or drop something that has a name.
fn may_define(sql: &str) -> bool {
    const WORDS: [Keyword; 3] = [Keyword::CREATE, Keyword::ALTER, Keyword::DROP];
    // Reading a look-up's tokens would take longer than running it.
    let is_telling = |word: &str| {
        ["create", "alter", "drop", "into"].iter().any(|known| known.eq_ignore_ascii_case(word))
    };
    let is_insert =
        sql.trim_start().get(..6).is_some_and(|word| word.eq_ignore_ascii_case("insert"));
    if is_insert || !sql.split(|c: char| !c.is_ascii_alphabetic()).any(is_telling) {
        return false;
    }
    let keywords = keywords_of(sql);
    keywords.first().is_some_and(|first| {
        WORDS.contains(first)
            || (matches!(first, Keyword::SELECT | Keyword::WITH)
                && keywords.contains(&Keyword::INTO))
    })
}

/// The table or view that `plan` creates.
pub(crate) fn created_by(plan: &LogicalPlan) -> Option<&TableReference> {
    match plan {
        LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(table)) => Some(&table.name),
        LogicalPlan::Ddl(DdlStatement::CreateExternalTable(table)) => Some(&table.name),
        LogicalPlan::Ddl(DdlStatement::CreateView(view)) => Some(&view.name),
        _ => None,
    }
}

impl FilesHook {
    /// The session's, which is installed if it has none.
    pub fn of(context: &SessionContext) -> Arc<Self> {
        let state = context.state_ref();
        let mut state = state.write();
        if let Some(installed) = state.config().get_extension() {
            return installed;
        }
        let hook = Arc::new(Self::default());
        state.config_mut().set_extension(Arc::clone(&hook));
        state.config_mut().set_extension(Arc::new(InstalledHook(Arc::clone(&hook) as _)));
        allow_remote_globs(&mut state);
        #[cfg(feature = "delta")]
        for name in ["DELTA", "DELTATABLE"] {
            state
                .table_factories_mut()
                .entry(name.to_owned())
                .or_insert_with(|| Arc::new(crate::delta::DeltaFactory));
        }
        hook
    }

    /// Has the database keep these tables. Gives `false` if there is none.
    #[cfg_attr(not(feature = "delta"), expect(unused_variables))]
    pub async fn keep_attached(
        &self,
        context: &SessionContext,
        loaded: &mut Loaded,
    ) -> Result<bool> {
        #[cfg(feature = "delta")]
        if let Some(database) = self.database.get() {
            return database.attach(context, loaded).await.map(|()| true);
        }
        Ok(false)
    }

    /// Frees the name that `sql` creates, if the table that has it gives way.
    async fn give_way(
        &self,
        context: &SessionContext,
        sql: &str,
        options: SQLOptions,
    ) -> Result<()> {
        if self.giving_way.lock().is_empty() {
            return Ok(());
        }
        let Intent::Sql(plan) = intent_of(context, sql, &[]).await? else { return Ok(()) };
        options.verify_plan(&plan)?;
        let Some(name) = created_by(&plan).map(|name| in_default_schema(context, name.clone()))
        else {
            return Ok(());
        };
        let mut reads_it = false;
        plan.apply_with_subqueries(|node| {
            reads_it |= matches!(node, LogicalPlan::TableScan(scan) if in_default_schema(context, scan.table_name.clone()) == name);
            Ok(TreeNodeRecursion::Continue)
        })?;
        if self.giving_way.lock().remove(&name) && !reads_it {
            context.deregister_table(name)?;
        }
        Ok(())
    }
}

#[async_trait]
impl StatementHook for FilesHook {
    #[cfg_attr(not(feature = "delta"), expect(unused_variables))]
    async fn refresh(&self, context: &SessionContext, sql: &str) -> Result<()> {
        #[cfg(feature = "delta")]
        if let Some(database) = self.database.get() {
            database.refresh(context, sql).await?;
        }
        Ok(())
    }

    async fn run(
        &self,
        context: &SessionContext,
        sql: &str,
        #[cfg_attr(not(feature = "delta"), expect(unused_variables))] values: &[ScalarValue],
        options: SQLOptions,
    ) -> Result<Option<DataFrame>> {
        if !may_define(sql) {
            return Ok(None);
        }
        #[cfg(feature = "delta")]
        if let Some(database) = self.database.get() {
            return Box::pin(database.define(context, sql, values, options)).await.map(Some);
        }
        Box::pin(self.give_way(context, sql, options)).await.map(|()| None)
    }

    async fn cause(
        &self,
        context: &SessionContext,
        sql: &str,
        error: DataFusionError,
    ) -> DataFusionError {
        let message = error.message().into_owned();
        if let Ok(schema) = FileSchema::of(context, &in_default_schema(context, "")) {
            for mention in mentions(sql).into_iter().filter(|mention| {
                mention.spelling == Spelling::Quoted && message.contains(&mention.path)
            }) {
                if let Some(Err(why)) = schema.at_path(&mention.path).await {
                    return DataFusionError::Plan(why);
                }
            }
        }
        #[cfg(feature = "delta")]
        if let Some(why) = self.database.get().and_then(|database| database.failure_in(sql))
            && !message.contains(&why)
        {
            return error.context(why);
        }
        error
    }
}
