//! Keeps a statement so that it means the same in another process, whatever its working folder and settings.

use std::path::Path;

use datafusion::common::Result;
use datafusion::config::ConfigOptions;
use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;

use super::definitions::KeptStatement;
use super::folder::Folder;
use crate::quoted_paths::{Spelling, with_paths};

/// The settings that the words of a definition depend on, with their values.
fn wording(options: &ConfigOptions) -> [(&'static str, String); 4] {
    [
        ("datafusion.catalog.default_catalog", options.catalog.default_catalog.clone()),
        ("datafusion.catalog.default_schema", options.catalog.default_schema.clone()),
        ("datafusion.sql_parser.dialect", options.sql_parser.dialect.to_string()),
        (
            "datafusion.sql_parser.enable_ident_normalization",
            options.sql_parser.enable_ident_normalization.to_string(),
        ),
    ]
}

/// `sql`, with no path that starts from the working folder.
pub(super) fn with_absolute_paths(context: &SessionContext, sql: &str) -> Result<String> {
    with_paths(sql, |mention| {
        let is_table = || {
            context
                .table_exist(datafusion::common::TableReference::bare(&*mention.path))
                .unwrap_or(false)
        };
        let is_path = match mention.spelling {
            Spelling::Location => true,
            Spelling::Quoted => !is_table() && crate::locate::parse(&mention.path).is_ok(),
            Spelling::Name => !is_table() && Path::new(&mention.path).exists(),
        };
        let absolute = std::path::absolute(&mention.path)
            .ok()
            .filter(|_| is_path && !mention.path.contains("://"));
        Ok(absolute.map(|path| path.to_string_lossy().into_owned()))
    })
}

impl KeptStatement {
    /// `sql` has absolute paths.
    pub fn new(sql: &str, context: &SessionContext, folder: &Folder) -> Result<Self> {
        let (now, defaults) =
            (wording(context.copied_config().options()), wording(&ConfigOptions::default()));
        let settings = now
            .into_iter()
            .filter(|setting| !defaults.contains(setting))
            .map(|(key, value)| (key.to_owned(), value));
        let statement = with_paths(sql.trim().trim_end_matches(';'), |mention| {
            folder.stored_path(&mention.path).map(Some)
        })?;
        Ok(Self { statement, settings: settings.collect() })
    }

    /// Its text for the folder's present place, and a session to run that in, which shares the tables and graphs of `state`.
    pub fn revived(
        &self,
        mut state: SessionState,
        folder: &Folder,
    ) -> Result<(String, SessionState)> {
        for (key, default) in wording(&ConfigOptions::default()) {
            state
                .config_mut()
                .options_mut()
                .set(key, self.settings.get(key).unwrap_or(&default))?;
        }
        Ok((
            with_paths(&self.statement, |mention| Ok(Some(folder.real_path(&mention.path))))?,
            state,
        ))
    }
}
