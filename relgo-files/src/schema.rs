//! A schema that has the tables of a database and of quoted paths, besides those of the schema that it wraps.

use std::any::Any;
use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::SchemaProvider;
use datafusion::common::{
    ResolvedTableReference, Result, exec_datafusion_err, exec_err, plan_datafusion_err,
};
use datafusion::execution::SessionState;
use datafusion::logical_expr::TableType;
use datafusion::prelude::SessionContext;
use parking_lot::RwLock;

use crate::late_table::{LateTable, Provider, Unavailable, Watch};
use crate::load::load_one;
use crate::options::FileOptions;
use crate::quoted_paths::{is_plain_path, looks_like_path};

/// A table of a database, with the columns that it had when it was last opened.
struct KeptEntry {
    table: LateTable,
    columns: SchemaRef,
}

pub(crate) struct FileSchema {
    inner: Arc<dyn SchemaProvider>,
    /// It is weak because the session holds the schema.
    state: Weak<RwLock<SessionState>>,
    kept: RwLock<HashMap<String, Arc<KeptEntry>>>,
    has_paths: AtomicBool,
    paths: RwLock<HashMap<String, Arc<LateTable>>>,
}

impl std::fmt::Debug for FileSchema {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("FileSchema")
            .field("inner", &self.inner)
            .field("kept", &self.kept.read().keys())
            .finish()
    }
}

impl FileSchema {
    /// The schema that `name` is in, which is wrapped if it has not been.
    pub fn of(context: &SessionContext, name: &ResolvedTableReference) -> Result<Arc<Self>> {
        let missing = || {
            plan_datafusion_err!(
                "the schema \"{}\".\"{}\" does not exist",
                name.catalog,
                name.schema
            )
        };
        let catalog = context.catalog(&name.catalog).ok_or_else(missing)?;
        let inner = catalog.schema(&name.schema).ok_or_else(missing)?;
        if let Ok(wrapped) = (Arc::clone(&inner) as Arc<dyn Any + Send + Sync>).downcast() {
            return Ok(wrapped);
        }
        let (kept, has_paths, paths) = Default::default();
        let wrapped =
            Arc::new(Self { inner, state: context.state_weak_ref(), kept, has_paths, paths });
        catalog.register_schema(&name.schema, Arc::clone(&wrapped) as _)?;
        Ok(wrapped)
    }

    pub fn allow_paths(&self) {
        self.has_paths.store(true, Ordering::Relaxed);
    }

    #[cfg(feature = "delta")]
    pub fn add_kept(&self, name: &str, table: LateTable, columns: SchemaRef) {
        self.kept.write().insert(name.to_owned(), Arc::new(KeptEntry { table, columns }));
    }

    fn state(&self) -> Result<SessionState> {
        let state =
            self.state.upgrade().ok_or_else(|| exec_datafusion_err!("its session has ended"))?;
        Ok(state.read().clone())
    }

    /// The table that `path` stands for, or why it cannot be opened. `None` if it is not read as a path.
    pub async fn at_path(&self, path: &str) -> Option<Result<Provider, String>> {
        if !self.has_paths.load(Ordering::Relaxed) || !looks_like_path(path) {
            return None;
        }
        let new = || {
            let (watch, path) = (
                if is_plain_path(path) { Watch::Contents(path.into()) } else { Watch::Nothing },
                path.to_owned(),
            );
            Arc::new(LateTable::new(watch, move |state| {
                let path = path.clone();
                async move { Ok(load_one(&state, &path, &FileOptions::default()).await?.provider) }
            }))
        };
        let known = self.paths.read().get(path).cloned();
        let table = known.unwrap_or_else(|| {
            Arc::clone(self.paths.write().entry(path.to_owned()).or_insert_with(new))
        });
        Some(table.provider(|| self.state()).await)
    }
}

impl KeptEntry {
    fn unavailable(&self, name: &str, why: &str) -> Provider {
        let problem = format!("table \"{name}\" cannot be opened: {why}");
        Arc::new(Unavailable {
            schema: Arc::clone(&self.columns),
            table_type: TableType::Base,
            problem,
        })
    }
}

#[async_trait]
impl SchemaProvider for FileSchema {
    fn owner_name(&self) -> Option<&str> {
        self.inner.owner_name()
    }

    fn table_names(&self) -> Vec<String> {
        self.kept.read().keys().cloned().chain(self.inner.table_names()).collect()
    }

    async fn table(&self, name: &str) -> Result<Option<Provider>> {
        let kept = self.kept.read().get(name).cloned();
        if let Some(kept) = kept {
            let opened = kept.table.provider(|| self.state()).await;
            return Ok(Some(opened.unwrap_or_else(|why| kept.unavailable(name, &why))));
        }
        match self.inner.table(name).await? {
            // The name may be that of a table which is being created, so a failure is no error here.
            None => Ok(self.at_path(name).await.and_then(Result::ok)),
            found => Ok(found),
        }
    }

    async fn table_type(&self, name: &str) -> Result<Option<TableType>> {
        let is_kept = self.kept.read().contains_key(name);
        if is_kept { Ok(Some(TableType::Base)) } else { self.inner.table_type(name).await }
    }

    fn register_table(&self, name: String, table: Provider) -> Result<Option<Provider>> {
        match self.kept.read().contains_key(&name) {
            true => exec_err!("The table {name} already exists"),
            false => self.inner.register_table(name, table),
        }
    }

    fn deregister_table(&self, name: &str) -> Result<Option<Provider>> {
        let kept = self.kept.write().remove(name);
        match kept {
            Some(kept) => Ok(Some(kept.unavailable(name, "it has left the session"))),
            None => self.inner.deregister_table(name),
        }
    }

    fn table_exist(&self, name: &str) -> bool {
        self.kept.read().contains_key(name) || self.inner.table_exist(name)
    }
}
