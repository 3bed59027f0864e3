//! `--data`: turns files, folders, globs and URLs into tables.
//!
//! [`locate`] finds the files of each table, and [`table`] makes a `ListingTable` of them. RelGo
//! can see when a listing table's files change, which is why CSV files are read through a
//! `FileFormat` ([`csv`]) and not loaded into memory.

mod csv;
mod external;
mod locate;
mod options;
mod table;

use std::collections::HashMap;

use datafusion::common::{TableReference, exec_err};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;
use futures::future::join_all;

use locate::{FileSet, Origin};
pub use options::DataOptions;
use options::FileOptions;
use table::{DataTable, Outcome};

/// Registers the tables that `options` names. `notify` is told of every guess, a line at a time.
///
/// Call it even with no `--data`: it also prepares the session for `CREATE EXTERNAL TABLE`.
/// The session must not cache lists of files, or a folder's changes would be hidden.
pub async fn register(
    ctx: &SessionContext,
    options: &DataOptions,
    notify: &(dyn Fn(&str) + Sync),
) -> Result<()> {
    external::allow_remote_globs(ctx);

    let state = ctx.state();
    let sources = options.sources.iter();
    let loads = sources.map(|(path, options)| load_source(&state, path, options));
    let loads: Vec<_> = loads.collect();
    let mut places = HashMap::new();
    for loaded in join_all(loads).await {
        let Loaded { tables, notes } = loaded?;
        for note in &notes {
            notify(note);
        }
        for table in tables {
            if let Some(other) = places.insert(table.name.clone(), table.place.clone()) {
                return exec_err!(
                    "{other} and {} would both be the table \"{}\". Give each its own --data, and one of them --table NAME",
                    table.place,
                    table.name
                );
            }
            ctx.register_table(TableReference::bare(table.name), table.provider)?;
        }
    }
    Ok(())
}

#[derive(Default)]
struct Loaded {
    tables: Vec<DataTable>,
    notes: Vec<String>,
}

impl Loaded {
    fn add(&mut self, mut table: DataTable) {
        self.notes.append(&mut table.notes);
        self.tables.push(table);
    }
}

async fn load_source(state: &SessionState, path: &str, options: &FileOptions) -> Result<Loaded> {
    let mut all = Loaded::default();
    let sets = locate::file_sets(state, path, options, &mut all.notes).await?;
    let loads: Vec<_> = sets.iter().map(|s| load_set(state, s, options)).collect();
    for (set, loaded) in sets.iter().zip(join_all(loads).await) {
        match loaded {
            Ok(mut loaded) => {
                all.tables.append(&mut loaded.tables);
                all.notes.append(&mut loaded.notes);
            }
            // Nobody asked for this folder by name, and it may hold anything.
            Err(error) if set.origin == Origin::Subfolder => {
                let (place, why) = (&set.place, error.message());
                all.notes.push(format!("{place} is not loaded: {why}"));
            }
            Err(error) => return Err(error),
        }
    }
    for column in &options.text {
        let has_column = |table: &DataTable| {
            let schema = table.provider.schema();
            schema.fields().iter().any(|f| f.name().to_lowercase() == *column)
        };
        if !all.tables.iter().any(has_column) {
            let note = format!("{path} has no column \"{column}\", which --text names");
            all.notes.push(note);
        }
    }
    Ok(all)
}

/// One table, or a table for each file where the files have different columns.
async fn load_set(state: &SessionState, set: &FileSet, options: &FileOptions) -> Result<Loaded> {
    let mut loaded = Loaded::default();
    match table::build(state, set, options).await? {
        Outcome::Table(table) => loaded.add(table),
        Outcome::Unlike(why) if options.table.is_some() => {
            return exec_err!("{} cannot be one table: {why}. Leave out --table", set.place);
        }
        Outcome::Unlike(why) => {
            let note = format!("{}: each file is a table, because {why}", set.place);
            loaded.notes.push(note);
            for single in set.split()? {
                if let Outcome::Table(table) = table::build(state, &single, options).await? {
                    loaded.add(table);
                }
            }
        }
    }
    Ok(loaded)
}
