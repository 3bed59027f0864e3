//! Lends DataFusion's memory pool and threads to `relgo-core`, and a disk for what does not fit.

use std::fs::File;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use datafusion::catalog::Session;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use datafusion::execution::memory_pool::{
    MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation, human_readable_size,
};
use relgo_core::Work;
use relgo_core::memory::{Mapping, Pool, Reservation};

use super::Store;
use super::damage::caught;
use crate::error::{from_core, into_core};

/// An array stays in memory if it takes no more than one byte in this many of the pool.
const TRIFLING_SHARE: usize = 4096;

/// DataFusion's pool. When it is full, what the store holds in reserve makes room.
#[derive(Clone, Debug)]
pub(crate) struct EvictingPool {
    pool: Arc<dyn MemoryPool>,
    pub(super) store: Weak<Store>,
    /// The folder for arrays that would fill more than half of the pool. The rest is left to working state.
    scratch: Option<Arc<PathBuf>>,
}

impl EvictingPool {
    pub(super) fn new(
        session: &dyn Session,
        store: &Arc<Store>,
        scratch: Option<PathBuf>,
    ) -> Arc<Self> {
        let pool = Arc::clone(&session.runtime_env().memory_pool);
        Arc::new(Self { pool, store: Arc::downgrade(store), scratch: scratch.map(Arc::new) })
    }

    pub(super) fn limit(&self) -> Option<usize> {
        if let MemoryLimit::Finite(limit) = self.pool.memory_limit() { Some(limit) } else { None }
    }

    /// A file with no name, if so many `bytes` are better off in one than in memory.
    pub(super) fn file_for(&self, purpose: &str, bytes: usize) -> Result<Option<File>> {
        let crowds = |limit: usize| {
            bytes > limit / TRIFLING_SHARE && self.pool.reserved() + bytes > limit / 2
        };
        let Some(folder) = self.scratch.as_deref().filter(|_| self.limit().is_some_and(crowds))
        else {
            return Ok(None);
        };
        match std::fs::create_dir_all(folder).and_then(|()| tempfile::tempfile_in(folder)) {
            // A location may be for reading only, and memory may still do.
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem
                ) =>
            {
                log::debug!(
                    "{purpose} stays in memory, since {} cannot be written: {error}",
                    folder.display()
                );
                Ok(None)
            }
            file => file.map(Some).map_err(|error| self.disk_error(purpose, &error)),
        }
    }

    pub(super) fn disk_error(&self, purpose: &str, cause: &std::io::Error) -> DataFusionError {
        let folder =
            self.scratch.as_deref().map(|folder| folder.display().to_string()).unwrap_or_default();
        let problem = match cause.kind() {
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded => {
                format!("the disk that holds {folder} is full")
            }
            _ => format!("{folder} cannot be written"),
        };
        exec_datafusion_err!(
            "{purpose} does not fit in memory, and {problem}: {cause}. Make room there, choose another folder, or raise the memory limit"
        )
    }
}

impl Pool for EvictingPool {
    fn reserve(&self, purpose: &str) -> Box<dyn Reservation> {
        Box::new(Held { from: self.clone(), purpose: purpose.to_string(), reservation: None })
    }

    fn on_disk(&self, purpose: &str, bytes: usize) -> relgo_core::Result<Option<Mapping>> {
        let Some(file) = self.file_for(purpose, bytes).map_err(into_core)? else { return Ok(None) };
        // Writing to a mapped page for which the disk has no room would end the process.
        let mapped = fs4::fs_std::FileExt::allocate(&file, bytes as u64).and_then(|()| {
            file.set_len(bytes as u64)?;
            // SAFETY: the file has no name, so nothing else can change it.
            unsafe { memmap2::MmapMut::map_mut(&file) }
        });
        mapped
            .map(|map| Some(Box::new(map) as _))
            .map_err(|error| into_core(self.disk_error(purpose, &error)))
    }

    fn free_bytes(&self) -> usize {
        self.limit().map_or(usize::MAX, |limit| limit.saturating_sub(self.pool.reserved()))
    }
}

#[derive(Debug)]
struct Held {
    from: EvictingPool,
    purpose: String,
    reservation: Option<MemoryReservation>,
}

impl Reservation for Held {
    fn resize(&mut self, bytes: usize) -> relgo_core::Result<()> {
        if bytes == self.reservation.as_ref().map_or(0, MemoryReservation::size) {
            return Ok(());
        }
        let register =
            || MemoryConsumer::new(format!("RelGo: {}", self.purpose)).register(&self.from.pool);
        let reservation = self.reservation.get_or_insert_with(register);
        let mut outcome = reservation.try_resize(bytes);
        for evict in [Store::evict_columns, Store::evict_all] {
            if let (Err(_), Some(store)) = (&outcome, self.from.store.upgrade()) {
                evict(&store);
                outcome = reservation.try_resize(bytes);
            }
        }
        outcome.map_err(|_| {
            into_core(DataFusionError::ResourcesExhausted(format!(
                "{} needs {}, and the memory pool has {} in use already. Raise datafusion.runtime.memory_limit (-m in relgo-cli){}",
                self.purpose,
                human_readable_size(bytes),
                human_readable_size(self.from.pool.reserved()),
                if self.from.scratch.is_none() { ", or set relgo.index_location so that the index can be on disk" } else { "" },
            )))
        })
    }
}

/// Below this many rows, work is done on the spot: another thread would take longer to wake.
const INLINE_ROWS: usize = 1 << 14;

/// Runs `task`, which is about `rows` rows of work, off the runtime's threads. Dropping the future
/// cancels it.
pub(crate) async fn blocking<T: Send + 'static>(
    pool: &Arc<EvictingPool>,
    threads: usize,
    rows: usize,
    task: impl FnOnce(&Work) -> relgo_core::Result<T> + Send + 'static,
) -> Result<T> {
    struct CancelOnDrop(Arc<AtomicBool>);
    impl Drop for CancelOnDrop {
        fn drop(&mut self) {
            self.0.store(true, Ordering::Relaxed);
        }
    }
    let work = Work { threads, pool: Arc::clone(pool) as _, ..Work::default() };
    if rows < INLINE_ROWS {
        tokio::task::coop::consume_budget().await;
        return caught(|| task(&work).map_err(from_core));
    }
    let _cancel = CancelOnDrop(Arc::clone(&work.cancelled));
    let joined = SpawnedTask::spawn_blocking(move || caught(|| task(&work).map_err(from_core)))
        .join_unwind()
        .await;
    joined.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?
}

/// Whether the memory pool of `session` lets it take what it likes.
pub(crate) fn has_no_limit(session: &dyn Session) -> bool {
    !matches!(session.runtime_env().memory_pool.memory_limit(), MemoryLimit::Finite(_))
}
