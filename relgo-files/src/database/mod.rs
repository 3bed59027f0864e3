//! A folder that keeps a session's tables, views, graphs and index for later processes.
//!
//! One file has all the [`definitions`]. A statement takes the [`folder`]'s lock, reads them, runs, and puts a new
//! file in the place of the old ([`define`]). Before each statement, a session looks whether that file has changed,
//! and if so follows it ([`install`]). Rows are in Delta tables, whose logs commit their changes.

mod define;
mod definitions;
mod folder;
mod install;
mod statements;
mod tables;

use std::fs::File;
use std::path::Path;
use std::sync::{Arc, Weak};

use datafusion::catalog::TableProvider;
use datafusion::common::{Result, TableReference, plan_err};
use datafusion::prelude::SessionContext;
use parking_lot::RwLock;
use relgo_datafusion::internal::{keep_index_in, remove_saved_parts, table_replaced};
use tokio::sync::MutexGuard;

use crate::attach::in_default_schema;
use crate::extensions::Claim;
use crate::hook::FilesHook;
use crate::late_table::Unavailable;
use crate::load::Loaded;
use crate::surveys::SurveyFolder;
use definitions::{Definitions, FullName, KeptTable, LastColumns, TableKind};
pub(crate) use folder::flush;
use folder::{Edition, Folder};
use install::Installed;

/// Gives a session the database in `folder`, which is made if there is none.
///
/// From then on, the database keeps what [`attach`](crate::attach) attaches, and what statements create through
/// `pgq` or `prepare_pgq`, unless that is `TEMPORARY`. Those calls also see what other processes have created.
/// The session must have RelGo.
pub async fn open_database(context: &SessionContext, folder: impl AsRef<Path>) -> Result<()> {
    relgo_datafusion::GraphCatalog::of(context)?;
    let hook = FilesHook::of(context);
    if let Some(open) = hook.database.get() {
        return plan_err!("the session has the database {} already", open.folder.text());
    }
    let folder = Arc::new(Folder::open(folder.as_ref()).await?);
    folder.read()?;
    keep_index_in(context, &folder.text())?;
    context
        .state_ref()
        .write()
        .config_mut()
        .set_extension(Arc::new(SurveyFolder(folder.path.join("surveys"))));
    let database = hook.database.get_or_init(|| Database {
        folder,
        installed: Default::default(),
        seen: Default::default(),
    });
    database.refresh(context, "").await
}

/// What a statement must know before it runs, which it can see without waiting for another.
#[derive(Default)]
struct Seen {
    /// `None` where the session may differ from the definitions.
    edition: Option<Edition>,
    /// The names of the views and graphs that could not be created, each with the reason.
    failures: Vec<(String, String)>,
    /// The attached tables that views may read, each with what the views hold if it could be opened.
    under_views: Vec<(FullName, Option<Weak<dyn TableProvider>>)>,
}

pub(crate) struct Database {
    folder: Arc<Folder>,
    installed: tokio::sync::Mutex<Installed>,
    seen: RwLock<Seen>,
}

/// Whether `sql` may name `name`.
fn may_name(sql: &str, name: &str) -> bool {
    let (sql, name) = (sql.to_lowercase(), name.to_lowercase());
    let is_inside_word = |c: char| c.is_alphanumeric() || c == '_';
    sql.match_indices(&name).any(|(at, _)| {
        !sql[..at].ends_with(is_inside_word) && !sql[at + name.len()..].starts_with(is_inside_word)
    })
}

async fn opened(context: &SessionContext, name: &FullName) -> Option<Weak<dyn TableProvider>> {
    let provider = context
        .table_provider(name.resolved())
        .await
        .ok()
        .filter(|provider| !provider.is::<Unavailable>());
    provider.as_ref().map(Arc::downgrade)
}

impl Database {
    /// Follows what other processes have done, and the attached files that have gone or come back.
    pub async fn refresh(&self, context: &SessionContext, sql: &str) -> Result<()> {
        let (mut is_current, under_views) = {
            let seen = self.seen.read();
            let is_current =
                seen.edition.as_ref().is_some_and(|edition| self.folder.is_at(edition));
            (
                is_current && !seen.failures.iter().any(|(name, _)| may_name(sql, name)),
                seen.under_views.clone(),
            )
        };
        for (name, held) in under_views {
            if opened(context, &name).await.map(|now| now.as_ptr().cast::<()>())
                != held.as_ref().map(|held| held.as_ptr().cast())
            {
                Box::pin(table_replaced(context, &name.resolved())).await?;
                is_current = false;
            }
        }
        if !is_current {
            Box::pin(self.follow(context, &mut *self.installed.lock().await)).await?;
        }
        Ok(())
    }

    /// Reads the definitions, and gives the session what they say.
    async fn follow(
        &self,
        context: &SessionContext,
        installed: &mut Installed,
    ) -> Result<Definitions> {
        let (definitions, edition) = self.folder.read()?;
        installed.follow(context, &self.folder, &definitions).await?;
        let views: Vec<_> = definitions
            .tables
            .iter()
            .filter_map(|table| {
                if let TableKind::View(view) = &table.kind { Some(&view.statement) } else { None }
            })
            .collect();
        let mut under_views = Vec::new();
        for table in definitions.tables.iter().filter(|table| {
            matches!(table.kind, TableKind::Attached { .. } | TableKind::External(_))
        }) {
            if views.iter().any(|view| may_name(view, &table.name.name)) {
                under_views.push((table.name.clone(), opened(context, &table.name).await));
            }
        }
        let failures = installed
            .failures
            .iter()
            .map(|((_, name), why)| (name.name.clone(), why.clone()))
            .collect();
        *self.seen.write() = Seen { edition: Some(edition), failures, under_views };
        Ok(definitions)
    }

    /// Why a view or a graph that `sql` names could not be created, if one could not.
    pub fn failure_in(&self, sql: &str) -> Option<String> {
        self.seen
            .read()
            .failures
            .iter()
            .find(|(name, _)| may_name(sql, name))
            .map(|(_, why)| why.clone())
    }

    /// Writes definitions that the session agrees with already.
    fn save(&self, definitions: &Definitions) -> Result<()> {
        self.folder.write(definitions)?;
        self.seen.write().edition = Some(self.folder.read()?.1);
        Ok(())
    }

    async fn begin<'a>(&'a self, context: &'a SessionContext) -> Result<Change<'a>> {
        let mut installed = self.installed.lock().await;
        let _lock = self.folder.lock().await?;
        let mut definitions = self.follow(context, &mut installed).await?;
        self.folder.remove_unused(&mut definitions)?;
        Ok(Change {
            database: self,
            context,
            installed,
            before: definitions.clone(),
            definitions,
            is_finished: false,
            _lock,
        })
    }

    /// Keeps these tables, in the place of any that were attached under their names. It takes out those that give way.
    pub async fn attach(&self, context: &SessionContext, loaded: &mut Loaded) -> Result<()> {
        if loaded.tables.is_empty() {
            return Ok(());
        }
        let mut change = self.begin(context).await?;
        for table in std::mem::take(&mut loaded.tables) {
            let name =
                FullName::from(&in_default_schema(context, TableReference::bare(&*table.name)));
            let path = self.folder.stored_path(&table.path)?;
            match change.definitions.table(&name).map(|old| &old.kind) {
                Some(TableKind::Attached { path: old, .. }) if *old != path => {
                    loaded.notes.push(format!(
                        "the table \"{}\" is now {}, and no longer {old}",
                        table.name, table.place
                    ));
                }
                None | Some(TableKind::Attached { .. }) => {}
                Some(_) if table.claim == Claim::Firm => {
                    return plan_err!(
                        "{} would be the table \"{}\", which the database has already. Drop that first, or add --table NAME",
                        table.place,
                        table.name
                    );
                }
                Some(_) => {
                    loaded.notes.push(format!(
                        "{} is not loaded: the database has a table \"{}\"",
                        table.place, table.name
                    ));
                    continue;
                }
            }
            let options = table
                .options
                .given
                .iter()
                .filter(|(option, _)| option != "table")
                .cloned()
                .collect();
            let columns = LastColumns::of(&table.provider.schema());
            change.definitions.put_table(KeptTable {
                name,
                kind: TableKind::Attached { path, options },
                columns,
            });
            loaded.tables.push(table);
        }
        for table in &loaded.tables {
            let name =
                FullName::from(&in_default_schema(context, TableReference::bare(&*table.name)));
            change.installed.tables.insert(name.clone(), None);
            change.installed.opened.insert(name, Arc::clone(&table.provider));
        }
        change.finish(Ok(())).await
    }
}

/// One statement's turn to change the definitions.
struct Change<'a> {
    database: &'a Database,
    context: &'a SessionContext,
    installed: MutexGuard<'a, Installed>,
    before: Definitions,
    definitions: Definitions,
    is_finished: bool,
    _lock: File,
}

impl Change<'_> {
    /// Commits the definitions if `outcome` is good. Either way, the session then agrees with the folder.
    async fn finish(mut self, outcome: Result<()>) -> Result<()> {
        let (folder, context) = (&self.database.folder, self.context);
        let outcome = outcome.and_then(|()| {
            if self.definitions == self.before { Ok(()) } else { folder.write(&self.definitions) }
        });
        if outcome.is_err() {
            self.installed.opened.clear();
        }
        // The statement has happened, or it has not. What follows only tidies up, and the next statement would too.
        let tidied = async {
            let mut now = self.database.follow(context, &mut self.installed).await?;
            self.is_finished = true;
            folder.remove_unused(&mut now)?;
            for table in self
                .before
                .tables
                .iter()
                .filter(|old| now.table(&old.name).is_none_or(|new| new.kind != old.kind))
            {
                remove_saved_parts(context, &folder.text(), &table.name.resolved()).await?;
            }
            Ok::<_, datafusion::common::DataFusionError>(())
        };
        if let Err(error) = tidied.await {
            log::warn!("the database could not be tidied: {}", error.message());
        }
        outcome
    }
}

impl Drop for Change<'_> {
    /// A statement that was cancelled may have changed the session, and not the folder.
    fn drop(&mut self) {
        if !self.is_finished {
            let missing = self
                .installed
                .tables
                .iter_mut()
                .filter(|(name, _)| !install::has_table(self.context, name));
            missing.for_each(|(_, table)| *table = None);
            self.installed.graphs.values_mut().for_each(|graph| *graph = None);
            self.installed.opened.clear();
            self.database.seen.write().edition = None;
        }
    }
}
