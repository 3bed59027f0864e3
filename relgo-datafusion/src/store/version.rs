//! Tells whether a table has changed, without reading its rows.

use std::any::Any;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::catalog::cte_worktable::CteWorkTable;
use datafusion::catalog::{MemTable, Session, TableProvider};
use datafusion::common::Result;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::datasource::empty::EmptyTable;
use datafusion::datasource::listing::ListingTable;
use datafusion::datasource::source_as_provider;
use datafusion::functions_table::generate_series::GenerateSeriesTable;
use datafusion::logical_expr::{Expr, LogicalPlan, Volatility};
use futures::FutureExt;
use futures::future::BoxFuture;

use super::Store;
use super::files::{FileStamp, forget_changed, stamps};
use super::versioned::{TableVersion, VersionedTable};

/// Equal versions of one provider have equal rows.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Version {
    /// The batches of each partition.
    Memory(Vec<Vec<Batch>>),
    Files(Vec<FileStamp>),
    Pinned(PinnedVersion),
    /// What the host's function says.
    Host(String),
    /// The versions of the tables that a view reads.
    View(Vec<Version>),
}

/// One version of a [`VersionedTable`].
#[derive(Clone, Debug)]
pub(super) struct PinnedVersion(pub Arc<dyn TableVersion>);

impl PartialEq for PinnedVersion {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.0.files() == other.0.files()
    }
}

/// Equal only to itself. Holding it keeps its arrays' addresses from being reused.
#[derive(Clone, Debug)]
pub(super) struct Batch(pub RecordBatch);

fn is_same(a: &RecordBatch, b: &RecordBatch) -> bool {
    a.num_rows() == b.num_rows()
        && a.columns().iter().zip(b.columns()).all(|(a, b)| Arc::ptr_eq(a, b))
}

impl PartialEq for Batch {
    fn eq(&self, other: &Self) -> bool {
        is_same(&self.0, &other.0)
    }
}

impl Version {
    /// The files that it is made of, through any views.
    pub fn files(&self) -> Vec<&FileStamp> {
        match self {
            Self::Files(stamps) => stamps.iter().collect(),
            Self::View(inputs) => inputs.iter().flat_map(Self::files).collect(),
            Self::Memory(_) | Self::Pinned(_) | Self::Host(_) => Vec::new(),
        }
    }

    /// Whether it is made of files alone.
    pub fn is_lasting(&self) -> bool {
        match self {
            Self::Files(_) | Self::Pinned(_) => true,
            Self::View(inputs) => inputs.iter().all(Self::is_lasting),
            Self::Memory(_) | Self::Host(_) => false,
        }
    }

    pub fn file_count(&self) -> usize {
        match self {
            Self::Files(stamps) => stamps.len(),
            Self::Pinned(pinned) => pinned.0.files().len(),
            Self::Memory(_) | Self::Host(_) | Self::View(_) => 0,
        }
    }

    /// The names of its own files. Equal names stand for equal rows, in every process.
    pub fn file_names(&self) -> Vec<String> {
        match self {
            Self::Files(stamps) => stamps.iter().map(FileStamp::name).collect(),
            Self::Pinned(pinned) => {
                pinned.0.files().iter().map(|file| format!("{:?}", file.name)).collect()
            }
            Self::Memory(_) | Self::Host(_) | Self::View(_) => Vec::new(),
        }
    }

    /// Whether `provider` is a memory table that still has this version. Cheaper than a new one.
    pub async fn is_in_memory_of(&self, provider: &dyn TableProvider) -> bool {
        let (Self::Memory(known), Some(table)) = (self, provider.downcast_ref::<MemTable>()) else {
            return false;
        };
        for (known, partition) in known.iter().zip(&table.batches) {
            let now = partition.read().await;
            if known.len() != now.len()
                || !known.iter().zip(&*now).all(|(known, now)| is_same(&known.0, now))
            {
                return false;
            }
        }
        true
    }
}

impl Store {
    /// The version of `provider` now. `None` where its changes cannot be seen.
    pub(super) fn version<'a>(
        &'a self,
        provider: &'a dyn TableProvider,
        session: &'a dyn Session,
    ) -> BoxFuture<'a, Result<Option<Version>>> {
        async move {
            let any: &dyn Any = provider;
            let function = self.version_functions.read().get(&any.type_id()).cloned();
            if let Some(function) = function {
                return Ok(Some(Version::Host(function(any))));
            }
            if let Some(table) = provider.downcast_ref::<MemTable>() {
                let mut partitions = Vec::new();
                for partition in &table.batches {
                    partitions.push(partition.read().await.iter().cloned().map(Batch).collect());
                }
                return Ok(Some(Version::Memory(partitions)));
            }
            if let Some(table) = provider.downcast_ref::<VersionedTable>() {
                return Ok(Some(Version::Pinned(PinnedVersion(table.source.current().await?))));
            }
            if let Some(table) = provider.downcast_ref::<ListingTable>() {
                let stamps = stamps(table, session).await?;
                let doubtful: Vec<_> =
                    stamps.iter().filter(|stamp| !stamp.shows_changes()).collect();
                forget_changed(&doubtful, &[], session);
                return Ok(doubtful.is_empty().then_some(Version::Files(stamps)));
            }
            if provider.is::<EmptyTable>()
                || provider.is::<GenerateSeriesTable>()
                || provider.is::<CteWorkTable>()
            {
                return Ok(Some(Version::View(Vec::new())));
            }
            let Some(plan) = provider.get_logical_plan() else { return Ok(None) };
            self.version_of_plan(&plan, session).await
        }
        .boxed()
    }

    /// The same for the rows that `plan` gives.
    pub(super) async fn version_of_plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Option<Version>> {
        let (inputs, mut steady) = inputs_of(plan)?;
        let mut versions = Vec::new();
        // Every input is asked, since asking also clears DataFusion's list of its files.
        for input in inputs {
            let version = self.version(&*input, session).await?;
            steady &= version.is_some();
            versions.extend(version);
        }
        Ok(steady.then_some(Version::View(versions)))
    }
}

/// The tables that a view reads, and whether its rows depend on nothing else.
pub(super) fn inputs_of(plan: &LogicalPlan) -> Result<(Vec<Arc<dyn TableProvider>>, bool)> {
    let (mut inputs, mut steady) = (Vec::new(), true);
    plan.apply_with_subqueries(|node| {
        match node {
            LogicalPlan::TableScan(scan) => match source_as_provider(&scan.source) {
                Ok(provider) => inputs.push(provider),
                Err(_) => steady = false,
            },
            LogicalPlan::Extension(_) => steady = false,
            _ => {}
        }
        node.apply_expressions(|expr| {
            steady &= !expr.exists(|part| {
                Ok(match part {
                    Expr::ScalarFunction(call) => {
                        call.func.signature().volatility != Volatility::Immutable
                    }
                    Expr::AggregateFunction(call) => {
                        call.func.signature().volatility != Volatility::Immutable
                    }
                    other => matches!(other, Expr::ScalarVariable(..)),
                })
            })?;
            Ok(TreeNodeRecursion::Continue)
        })
    })?;
    Ok((inputs, steady))
}
