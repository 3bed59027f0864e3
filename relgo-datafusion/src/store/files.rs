//! Looks at the files of a listing table, past DataFusion's caches.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::datasource::listing::{ListingTable, ListingTableUrl, PartitionedFile};
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfig, FileScanConfigBuilder};
use datafusion::datasource::source::DataSourceExec;
use datafusion::execution::cache::TableScopedPath;
use datafusion::physical_plan::ExecutionPlan;
use foldhash::HashMap;
use futures::TryStreamExt;
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore};

/// A Parquet file is read in pieces of at least this size.
const PIECE_BYTES: u64 = 1 << 20;

/// How old the time of a file with no tag must be to be trusted.
const SETTLED: Duration = Duration::from_secs(2);

/// What is known of a file without reading it.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum FileStamp {
    Listed(ObjectMeta),
    /// A local file's path, size, inode and times.
    Local(Path, [i64; 6]),
}

impl FileStamp {
    /// Equal names stand for equal contents, in every process.
    pub fn name(&self) -> String {
        match self {
            Self::Local(path, facts) => format!("{:?} {facts:?}", path.as_ref()),
            Self::Listed(meta) => {
                let (path, time) = (meta.location.as_ref(), meta.last_modified.timestamp_micros());
                format!("{path:?} {} {time} {:?} {:?}", meta.size, meta.e_tag, meta.version)
            }
        }
    }

    pub fn bytes(&self) -> usize {
        match self {
            Self::Listed(meta) => meta.size as usize,
            Self::Local(_, facts) => facts[0] as usize,
        }
    }

    pub fn path(&self) -> &Path {
        match self {
            Self::Listed(meta) => &meta.location,
            Self::Local(path, _) => path,
        }
    }

    /// Whether the next change of the file will change its stamp.
    ///
    /// With no tag, that takes a time, and one that is over: a web server gives it to the second.
    pub fn shows_changes(&self) -> bool {
        let Self::Listed(meta) = self else { return true };
        let age = SystemTime::from(meta.last_modified).elapsed();
        is_tagged(meta)
            || (meta.last_modified.timestamp() != 0 && age.is_ok_and(|age| age > SETTLED))
    }

    /// Whether DataFusion may remember another file with this size and time. A local one has then
    /// been moved, or given its time, after it was last written.
    fn may_be_restored(&self) -> bool {
        match self {
            Self::Listed(meta) => !is_tagged(meta),
            Self::Local(_, facts) => facts[2..4] != facts[4..],
        }
    }
}

fn is_tagged(meta: &ObjectMeta) -> bool {
    meta.e_tag.is_some() || meta.version.is_some()
}

/// Asks the operating system itself. That spares a hop to another thread, and it sees a file that
/// was overwritten with its old size and modification time.
#[cfg(unix)]
fn local_stamp(path: &Path) -> Option<FileStamp> {
    use std::os::unix::fs::MetadataExt;
    let meta = std::fs::metadata(format!("/{path}")).ok().filter(std::fs::Metadata::is_file)?;
    let facts = [
        meta.size() as i64,
        meta.ino() as i64,
        meta.mtime(),
        meta.mtime_nsec(),
        meta.ctime(),
        meta.ctime_nsec(),
    ];
    Some(FileStamp::Local(path.clone(), facts))
}

#[cfg(not(unix))]
fn local_stamp(_path: &Path) -> Option<FileStamp> {
    None
}

/// Whether `url` is a path of this machine's file system.
pub(super) fn is_local(url: &ListingTableUrl, store: &dyn ObjectStore) -> bool {
    url.scheme() == "file" && store.to_string() == "LocalFileSystem(file:///)"
}

fn forget_listing(url: &ListingTableUrl, session: &dyn Session) {
    if let Some(cache) = session.runtime_env().cache_manager.get_list_files_cache() {
        cache.remove(&TableScopedPath {
            table: url.get_table_ref().clone(),
            path: url.prefix().clone(),
        });
    }
}

/// The files of `table` now: one `HEAD` request for a file, and one listing for a folder.
pub(super) async fn stamps(table: &ListingTable, session: &dyn Session) -> Result<Vec<FileStamp>> {
    let mut stamps = Vec::new();
    for url in table.table_paths() {
        let store = session.runtime_env().object_store(url)?;
        let is_local = is_local(url, &*store);
        let local = |path: &Path| is_local.then(|| local_stamp(path)).flatten();
        if let Some(stamp) = local(url.prefix()).filter(|_| !url.is_collection()) {
            stamps.push(stamp);
            continue;
        }
        forget_listing(url, session);
        let files: Vec<_> = url
            .list_all_files(session, &*store, &table.options().file_extension)
            .await?
            .try_collect()
            .await?;
        stamps.extend(
            files.into_iter().map(|meta| local(&meta.location).unwrap_or(FileStamp::Listed(meta))),
        );
    }
    stamps.sort_by(|a, b| a.path().cmp(b.path()));
    Ok(stamps)
}

/// Drops the footers and statistics that DataFusion remembers of the files that changed, went or came back.
/// It trusts them whenever a file has the size and modification time that it had then.
pub(super) fn forget_changed(old: &[&FileStamp], new: &[&FileStamp], session: &dyn Session) {
    let caches = &session.runtime_env().cache_manager;
    let [before, now] = [old, new]
        .map(|stamps| stamps.iter().map(|&stamp| (stamp.path(), stamp)).collect::<HashMap<_, _>>());
    let replaced = old.iter().filter(|stamp| now.get(stamp.path()) != Some(stamp));
    let arrived =
        new.iter().filter(|stamp| stamp.may_be_restored() && !before.contains_key(stamp.path()));
    for stamp in replaced.chain(arrived) {
        caches.get_file_metadata_cache().remove(stamp.path());
        caches.get_file_statistic_cache().inspect(|statistics| statistics.clear());
    }
}

/// Splits a scan of the `wanted` files into scans of one partition each, with their paths.
/// Their rows, one scan after
/// another, are in the same order whatever the columns and however the threads run.
pub(super) fn ordered_pieces(
    scan: &Arc<dyn ExecutionPlan>,
    wanted: impl Fn(&Path) -> bool,
    threads: usize,
) -> Option<Vec<(Path, Arc<dyn ExecutionPlan>)>> {
    let config =
        scan.downcast_ref::<DataSourceExec>()?.data_source().downcast_ref::<FileScanConfig>()?;
    let mut files: Vec<&PartitionedFile> =
        config.file_groups.iter().flat_map(FileGroup::iter).collect();
    files.retain(|file| wanted(&file.object_meta.location));
    files.sort_by(|a, b| a.object_meta.location.cmp(&b.object_meta.location));
    let mut pieces = Vec::new();
    for file in files {
        let size = file.object_meta.size;
        let most = if config.file_source().supports_repartitioning() { threads } else { 1 };
        let count = (size / PIECE_BYTES).clamp(1, most as u64);
        for index in 0..count {
            let piece = file
                .clone()
                .with_range((size * index / count) as i64, (size * (index + 1) / count) as i64);
            let builder = FileScanConfigBuilder::from(config.clone())
                .with_file_groups(vec![FileGroup::new(vec![piece])]);
            let scan =
                DataSourceExec::from_data_source(builder.with_output_partitioning(None).build());
            pieces.push((file.object_meta.location.clone(), scan as _));
        }
    }
    Some(pieces)
}
