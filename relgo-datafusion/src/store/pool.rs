//! Lends DataFusion's memory pool and threads to `relgo-core`.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use datafusion::catalog::Session;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::memory_pool::{
    MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation, human_readable_size,
};
use relgo_core::Work;
use relgo_core::memory::{Pool, Reservation};

use super::Store;
use crate::error::{from_core, into_core};

/// DataFusion's pool. When it is full, what the store holds in reserve makes room.
#[derive(Clone, Debug)]
pub(crate) struct EvictingPool {
    pool: Arc<dyn MemoryPool>,
    store: Weak<Store>,
}

impl EvictingPool {
    pub fn new(pool: &Arc<dyn MemoryPool>, store: &Arc<Store>) -> Arc<Self> {
        Arc::new(Self { pool: Arc::clone(pool), store: Arc::downgrade(store) })
    }
}

impl Pool for EvictingPool {
    fn reserve(&self, purpose: &str) -> Box<dyn Reservation> {
        Box::new(Held { from: self.clone(), purpose: purpose.to_string(), reservation: None })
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
                "{} needs {}, and the memory pool has {} in use already. Raise datafusion.runtime.memory_limit (-m in relgo-cli)",
                self.purpose,
                human_readable_size(bytes),
                human_readable_size(self.from.pool.reserved()),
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
        return task(&work).map_err(from_core);
    }
    let _cancel = CancelOnDrop(Arc::clone(&work.cancelled));
    let joined = SpawnedTask::spawn_blocking(move || task(&work)).join_unwind().await;
    joined.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?.map_err(from_core)
}

/// Whether the memory pool of `session` lets it take what it likes.
pub(crate) fn has_no_limit(session: &dyn Session) -> bool {
    !matches!(session.runtime_env().memory_pool.memory_limit(), MemoryLimit::Finite(_))
}
