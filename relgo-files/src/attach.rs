//! The calls that give a session its files.

use datafusion::common::{ResolvedTableReference, Result, TableReference};
use datafusion::prelude::SessionContext;
use relgo_datafusion::internal::replace_table;

use crate::extensions::Claim;
use crate::hook::FilesHook;
use crate::load::load_all;
use crate::options::FileOptions;
use crate::schema::FileSchema;

/// What [`attach`] has done.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Attached {
    /// The names of the tables.
    pub tables: Vec<String>,
    /// Each guess about a file, and each file that was left out. Show them: a wrong guess changes the answers.
    pub notes: Vec<String>,
}

/// `name` in the session's default schema.
pub(crate) fn in_default_schema(
    context: &SessionContext,
    name: impl Into<TableReference>,
) -> ResolvedTableReference {
    let state = context.state_ref();
    let defaults = &state.read().config_options().catalog.clone();
    name.into().resolve(&defaults.default_catalog, &defaults.default_schema)
}

/// Lets `CREATE EXTERNAL TABLE` take a glob in an object store and, with the feature `delta`, `STORED AS DELTA`.
///
/// Every other function of this crate does so too.
pub fn install(context: &SessionContext) {
    FilesHook::of(context);
}

/// Makes tables in the default schema of a file, a folder, a Delta table, a glob or a URL, as the shell's `--data` does.
///
/// A table takes the place of any other of its name. If the session has a database, that keeps the tables, and
/// refuses to give up one of its own or a view for them.
pub async fn attach(
    context: &SessionContext,
    path: &str,
    options: &FileOptions,
) -> Result<Attached> {
    attach_all(context, &[(path.to_owned(), options.clone())]).await
}

/// As [`attach`], for several paths, which are read side by side. If one fails, none is attached.
pub async fn attach_all(
    context: &SessionContext,
    sources: &[(String, FileOptions)],
) -> Result<Attached> {
    let hook = FilesHook::of(context);
    let mut loaded = load_all(&context.state(), sources).await?;

    if !hook.keep_attached(context, &mut loaded).await? {
        for table in &loaded.tables {
            let name = in_default_schema(context, TableReference::bare(&*table.name));
            replace_table(context, name.clone().into(), Some(table.provider.clone())).await?;
            match table.claim {
                Claim::Firm => hook.giving_way.lock().remove(&name),
                _ => hook.giving_way.lock().insert(name),
            };
        }
    }

    loaded.tables.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(Attached {
        tables: loaded.tables.into_iter().map(|table| table.name).collect(),
        notes: loaded.notes,
    })
}

/// Lets a path in single quotes stand wherever a table of the default schema may: `FROM 'people.csv'`.
///
/// Any statement can then read any file that the process can, whatever its `SQLOptions`.
pub fn allow_quoted_paths(context: &SessionContext) -> Result<()> {
    FilesHook::of(context);
    FileSchema::of(context, &in_default_schema(context, ""))?.allow_paths();
    Ok(())
}
