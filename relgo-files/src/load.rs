//! Opens all the tables that paths stand for, and settles their names.

use datafusion::common::exec_err;
use datafusion::error::Result;
use datafusion::execution::SessionState;
use futures::future::join_all;

use crate::extensions::Claim;
use crate::locate::{self, FileSet, Origin};
use crate::options::FileOptions;
use crate::table::{self, DataTable};

#[derive(Default)]
pub(crate) struct Loaded {
    pub tables: Vec<DataTable>,
    pub notes: Vec<String>,
}

impl Loaded {
    fn add(&mut self, mut other: Self) {
        self.tables.append(&mut other.tables);
        self.notes.append(&mut other.notes);
    }

    /// A table with a weak claim adds its extension to a name that another has too.
    fn settle_names(&mut self) -> Result<()> {
        let names: Vec<_> = self.tables.iter().map(|table| table.name.clone()).collect();
        for table in &mut self.tables {
            let is_weak = table.claim != Claim::Firm || matches!(&*table.extension, "v" | "e");
            if is_weak
                && table.options.table.is_none()
                && names.iter().filter(|name| **name == table.name).count() > 1
            {
                table.name = format!("{}_{}", table.name, table.extension);
                self.notes.push(format!("{} is read as the table \"{}\"", table.place, table.name));
            }
        }
        self.tables.sort_by_key(|table| table.claim);
        let mut settled: Vec<DataTable> = Vec::new();
        for table in std::mem::take(&mut self.tables) {
            let Some(other) = settled.iter().find(|other| other.name == table.name) else {
                settled.push(table);
                continue;
            };
            let (first, second, name) = (&other.place, &table.place, &table.name);
            match table.claim {
                Claim::Firm => {
                    return exec_err!(
                        "{first} and {second} would both be the table \"{name}\". Give each its own --data, and one of them --table NAME"
                    );
                }
                _ => self
                    .notes
                    .push(format!("{second} is not loaded: {first} is the table \"{name}\"")),
            }
        }
        self.tables = settled;
        Ok(())
    }
}

pub(crate) async fn load_all(
    state: &SessionState,
    sources: &[(String, FileOptions)],
) -> Result<Loaded> {
    let loads: Vec<_> =
        sources.iter().map(|(path, options)| load_source(state, path, options)).collect();
    let mut all = Loaded::default();
    for loaded in join_all(loads).await {
        all.add(loaded?);
    }
    all.settle_names()?;
    Ok(all)
}

/// All that `path` stands for, as one table. Its guesses are logged as warnings.
pub(crate) async fn load_one(
    state: &SessionState,
    path: &str,
    options: &FileOptions,
) -> Result<DataTable> {
    let options = FileOptions { table: Some(path.to_owned()), ..options.clone() };
    let mut loaded = load_source(state, path, &options).await?;
    loaded.notes.iter().for_each(|note| log::warn!("{note}"));
    Ok(loaded.tables.pop().expect("with a name, a path gives one table or an error"))
}

async fn load_source(state: &SessionState, path: &str, options: &FileOptions) -> Result<Loaded> {
    let mut all = Loaded::default();
    let sets = locate::file_sets(state, path, options, &mut all.notes).await?;
    let loads: Vec<_> = sets.iter().map(|set| load_set(state, set, options)).collect();
    for (set, loaded) in sets.iter().zip(join_all(loads).await) {
        match loaded {
            Ok(loaded) => all.add(loaded),
            // Nobody asked for it by name, and it may hold anything.
            Err(error) if set.origin == Origin::Subfolder || set.claim != Claim::Firm => {
                let (place, why) = (&set.place, error.message());
                all.notes.push(format!(
                    "{place} is not loaded: {}",
                    why.trim_start_matches(&format!("{place}: "))
                ));
            }
            Err(error) => return Err(error),
        }
    }
    for column in &options.text {
        let has_column = |table: &DataTable| {
            table
                .provider
                .schema()
                .fields()
                .iter()
                .any(|field| field.name().to_lowercase() == *column)
        };
        if !all.tables.iter().any(has_column) {
            all.notes.push(format!("{path} has no column \"{column}\", which --text names"));
        }
    }
    Ok(all)
}

/// One table, or a table for each file where the files have different columns.
async fn load_set(state: &SessionState, set: &FileSet, options: &FileOptions) -> Result<Loaded> {
    let mut loaded = Loaded::default();
    match table::build(state, set, options, &mut loaded.notes).await? {
        Ok(table) => loaded.tables.push(table),
        Err(why) if options.table.is_some() => {
            return exec_err!(
                "{} cannot be one table: {why}. Give it to --data with no --table",
                set.place
            );
        }
        Err(why) => {
            loaded.notes.push(format!("{}: each file is a table, because {why}", set.place));
            for single in set.split()? {
                loaded
                    .tables
                    .extend(table::build(state, &single, options, &mut loaded.notes).await?);
            }
        }
    }
    Ok(loaded)
}
