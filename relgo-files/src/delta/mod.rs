//! Delta Lake tables, through the `deltalake` crates.
//!
//! The log names the files of each [`version`]. Only a database's own tables are written, by [`write`].

mod types;
mod version;
mod write;

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider, TableProviderFactory};
use datafusion::common::{
    DataFusionError, Result, exec_datafusion_err, exec_err, not_impl_err, plan_err,
};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::CreateExternalTable;
use deltalake_core::DeltaTable;
use deltalake_core::logstore::{
    LogStoreRef, StorageConfig, commit_uri_from_version, default_logstore,
};
use object_store::path::Path;
use object_store::prefix::PrefixStore;
use object_store::{ObjectMeta, ObjectStoreExt};
use parking_lot::Mutex;
use relgo_datafusion::internal::{TableVersion, TableWrite, VersionSource, VersionedTable};

pub(crate) use types::storable;
use version::DeltaVersion;
pub(crate) use write::{WriteTurns, create};

use crate::locate::{parse, shown, url_of};

/// Where one table is, and what reading it takes.
#[derive(Debug)]
struct DeltaPlace {
    root: ListingTableUrl,
    log: LogStoreRef,
    /// A session with the stores and the memory of the table's own, and none of its tables.
    state: SessionState,
}

impl DeltaPlace {
    fn new(session: &dyn Session, root: &ListingTableUrl) -> Result<Arc<Self>> {
        let (store, root) =
            (session.runtime_env().object_store(root)?, url_of(root, root.prefix(), true)?);
        // The kernel decodes a path twice, and so would look in another folder.
        if Path::from_url_path(root.prefix()).ok().as_ref() != Some(root.prefix()) {
            return plan_err!(
                "the path of a Delta Lake table cannot have % before two hexadecimal digits, as {} does. Rename the folder",
                shown(&root, root.prefix())
            );
        }
        let inside = Arc::new(PrefixStore::new(Arc::clone(&store), root.prefix().clone()));
        let log = default_logstore(inside, store, root.get_url(), &StorageConfig::default());
        let config = datafusion::prelude::SessionConfig::new()
            .with_target_partitions(session.config().target_partitions());
        let state = SessionStateBuilder::new()
            .with_config(config)
            .with_runtime_env(Arc::clone(session.runtime_env()))
            .build();
        Ok(Arc::new(Self { root, log, state }))
    }

    fn shown(&self) -> String {
        shown(&self.root, self.root.prefix())
    }

    fn failed(&self, error: impl std::fmt::Display) -> DataFusionError {
        exec_datafusion_err!("the Delta Lake table {}: {error}", self.shown())
    }

    /// The path of one of its files, if it is on this machine.
    fn local(&self, file: &str) -> Option<std::path::PathBuf> {
        Some(
            self.root
                .get_url()
                .to_file_path()
                .ok()
                .filter(|_| self.root.scheme() == "file")?
                .join(file),
        )
    }

    /// What identifies the log's entry for `version`, if it has one.
    async fn entry(&self, version: u64) -> Result<Option<EntryStamp>> {
        let path = commit_uri_from_version(Some(version));
        // Asking the operating system spares each query two hops to another thread.
        if let Some(file) = self.local(path.as_ref()) {
            return Ok(file
                .metadata()
                .ok()
                .map(|facts| EntryStamp::Local(facts.len(), facts.modified().ok())));
        }
        match self.log.object_store(None).head(&path).await {
            Ok(facts) => Ok(Some(EntryStamp::Remote(facts))),
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            Err(error) => Err(self.failed(error)),
        }
    }
}

#[derive(Debug, PartialEq)]
enum EntryStamp {
    Local(u64, Option<std::time::SystemTime>),
    Remote(ObjectMeta),
}

#[derive(Debug)]
struct DeltaSource {
    place: Arc<DeltaPlace>,
    /// The columns that the session knows the table by.
    schema: SchemaRef,
    latest: Mutex<Arc<DeltaVersion>>,
    /// `None` for a table that is only read.
    turns: Option<Arc<dyn WriteTurns>>,
}

impl DeltaSource {
    async fn latest(&self) -> Result<Arc<DeltaVersion>> {
        let known = Arc::clone(&self.latest.lock());
        // Another entry under the same number belongs to a table that has taken this one's place.
        let is_same_table =
            known.entry.is_some() && self.place.entry(known.number).await? == known.entry;
        if is_same_table && self.place.entry(known.number + 1).await?.is_none() {
            return Ok(known);
        }
        let table = if is_same_table {
            known.table.clone()
        } else {
            DeltaTable::new(Arc::clone(&self.place.log))
        };
        let version = Box::pin(DeltaVersion::load(&self.place, table)).await?;
        if !version.schema().fields().starts_with(self.schema.fields()) {
            return exec_err!(
                "the columns of the Delta Lake table {} have changed. Attach it again",
                self.place.shown()
            );
        }
        *self.latest.lock() = Arc::clone(&version);
        Ok(version)
    }
}

#[async_trait]
impl VersionSource for DeltaSource {
    async fn current(&self) -> Result<Arc<dyn TableVersion>> {
        Ok(self.latest().await?)
    }

    async fn begin_write(&self) -> Result<Box<dyn TableWrite>> {
        let Some(turns) = &self.turns else {
            return not_impl_err!(
                "the Delta Lake table {} is only read. A database's own tables can be changed",
                self.place.shown()
            );
        };
        let turn = turns.wait().await?;
        if let Err(error) = Box::pin(write::tidy(self.latest().await?)).await {
            log::warn!("the files of a table could not be tidied: {}", error.message());
        }
        Ok(Box::new(write::DeltaWrite::new(self.latest().await?, Some(turn))?))
    }
}

/// The table at `root`. With `turns`, it can be changed.
pub(crate) async fn open(
    session: &dyn Session,
    root: &ListingTableUrl,
    turns: Option<Arc<dyn WriteTurns>>,
) -> Result<VersionedTable> {
    let place = DeltaPlace::new(session, root)?;
    let version =
        Box::pin(DeltaVersion::load(&place, DeltaTable::new(Arc::clone(&place.log)))).await?;
    let schema = version.schema();
    let source = Arc::new(DeltaSource {
        place,
        schema: Arc::clone(&schema),
        latest: Mutex::new(version),
        turns,
    });
    Ok(VersionedTable {
        schema,
        constraints: Default::default(),
        defaults: Default::default(),
        source,
    })
}

#[derive(Debug)]
struct FixedVersion(Arc<DeltaVersion>);

#[async_trait]
impl VersionSource for FixedVersion {
    async fn current(&self) -> Result<Arc<dyn TableVersion>> {
        Ok(Arc::clone(&self.0) as _)
    }

    async fn begin_write(&self) -> Result<Box<dyn TableWrite>> {
        not_impl_err!(
            "an earlier version of the Delta Lake table {} cannot be changed",
            self.0.place.shown()
        )
    }
}

/// The Delta table in the folder or at the URL `path`, for `register_table`. It stays at `version` if that is given,
/// and otherwise each query reads the latest.
pub async fn delta_table(
    session: &dyn Session,
    path: &str,
    version: Option<u64>,
) -> Result<Arc<dyn TableProvider>> {
    let (root, None) = parse(path)? else {
        return plan_err!("a Delta table is one folder, and {path} is a glob");
    };
    let Some(version) = version else { return Ok(Arc::new(open(session, &root, None).await?)) };
    let place = DeltaPlace::new(session, &root)?;
    let mut table = DeltaTable::new(Arc::clone(&place.log));
    Box::pin(table.load_version(version)).await.map_err(|error| place.failed(error))?;
    let version = DeltaVersion::of(&place, table).await?;
    let (schema, source) = (version.schema(), Arc::new(FixedVersion(version)));
    Ok(Arc::new(VersionedTable {
        schema,
        constraints: Default::default(),
        defaults: Default::default(),
        source,
    }))
}

/// `CREATE EXTERNAL TABLE ... STORED AS DELTA`
#[derive(Debug)]
pub(crate) struct DeltaFactory;

#[async_trait]
impl TableProviderFactory for DeltaFactory {
    async fn create(
        &self,
        session: &dyn Session,
        command: &CreateExternalTable,
    ) -> Result<Arc<dyn TableProvider>> {
        if !command.schema.fields().is_empty()
            || !command.table_partition_cols.is_empty()
            || !command.options.is_empty()
        {
            return plan_err!(
                "a Delta table's log gives its columns, so STORED AS DELTA takes a LOCATION and nothing else"
            );
        }
        match command.locations.as_slice() {
            [location] => delta_table(session, location, None).await,
            _ => plan_err!("the LOCATION of a Delta table is its one folder"),
        }
    }
}
