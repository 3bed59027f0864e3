//! Builds each part of the index once, however many queries ask for it at the same time.

use std::any::Any;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use datafusion::common::Result;
use foldhash::HashMap;
use parking_lot::Mutex;
use relgo_core::index::Adjacency;
use tokio::sync::OnceCell;

use super::Table;
use super::key::Key;
use super::saved::Saved;

type Part = Arc<dyn Any + Send + Sync>;

/// The place of one part.
pub(super) struct Entry {
    /// The versions that have last asked for it. The first is the one whose rows it is made of.
    tables: Mutex<Vec<Weak<Table>>>,
    /// The id of that first version.
    version: AtomicU64,
    /// While these live, it is kept for later versions to be patched from, if it is the latest of its family.
    keepers: Vec<Weak<()>>,
    is_latest: AtomicBool,
    part: OnceCell<Part>,
    /// Where it has last been saved or opened from.
    pub saved: Mutex<Option<Arc<Saved>>>,
    /// Whoever saves it holds this lock.
    pub turn_to_save: tokio::sync::Mutex<()>,
}

/// A part of earlier versions of its tables.
pub(super) struct Earlier<T> {
    pub part: Arc<T>,
    /// The id of the version whose rows it is made of.
    pub version: u64,
}

impl Entry {
    fn new(key: &Key, tables: &[&Arc<Table>]) -> Self {
        // Lists are patched by comparing their edges, whatever has happened to the tables.
        let keeper = |(position, table): (usize, &&Arc<Table>)| match position > 0
            || matches!(key, Key::Adjacency(..))
        {
            true => Arc::downgrade(&table.series.keeper),
            false => Arc::downgrade(&table.history.lineage),
        };
        let (is_latest, part, saved, turn_to_save) = Default::default();
        Self {
            tables: Mutex::new(tables.iter().map(|table| Arc::downgrade(table)).collect()),
            version: tables.first().map_or(0, |table| table.id).into(),
            keepers: tables.iter().enumerate().map(keeper).collect(),
            is_latest,
            part,
            saved,
            turn_to_save,
        }
    }

    fn is_asked_for(&self) -> bool {
        self.tables.lock().iter().all(|table| table.strong_count() > 0)
    }

    /// The part. If the query that is building it fails or is cancelled, one that was waiting takes over.
    pub async fn get<T, F>(&self, build: impl FnOnce() -> F) -> Result<Arc<T>>
    where
        T: Any + Send + Sync,
        F: Future<Output = Result<Arc<T>>>,
    {
        // Boxed, so that the futures which only find a part stay small.
        let built = self
            .part
            .get_or_try_init(|| Box::pin(async { build().await.map(|part| part as Part) }));
        built.await.map(typed)
    }
}

#[derive(Default)]
struct Entries {
    by_key: HashMap<Key, Arc<Entry>>,
    /// For each family, the latest version that a part depends on, and the key of that part.
    latest: HashMap<Key, (u64, Key, Weak<Entry>)>,
}

#[derive(Default)]
pub(super) struct Parts(Mutex<Entries>);

fn typed<T: Any + Send + Sync>(part: &Part) -> Arc<T> {
    Arc::clone(part).downcast().expect("a kind of key has one type of part")
}

impl Parts {
    /// The place of the part that has `key`, and depends on `tables`.
    pub fn entry(&self, key: &Key, tables: &[&Arc<Table>]) -> Arc<Entry> {
        let mut entries = self.0.lock();
        let Some(entry) = entries.by_key.get(key) else {
            let entry = Arc::new(Entry::new(key, tables));
            entries.by_key.insert(key.clone(), Arc::clone(&entry));
            return entry;
        };
        if !entry.is_asked_for() {
            *entry.tables.lock() = tables.iter().map(|table| Arc::downgrade(table)).collect();
            entry.version.store(tables.first().map_or(0, |table| table.id), Ordering::Relaxed);
        }
        Arc::clone(entry)
    }

    /// A part that is neither saved nor patched.
    pub async fn get<T, F>(
        &self,
        key: Key,
        tables: &[&Arc<Table>],
        build: impl FnOnce() -> F,
    ) -> Result<Arc<T>>
    where
        T: Any + Send + Sync,
        F: Future<Output = Result<T>>,
    {
        self.entry(&key, tables).get(|| async { build().await.map(Arc::new) }).await
    }

    /// Makes `entry`, which has `key`, the latest of its family unless a later one is. Gives the part that was, with
    /// where that is saved, and keeps it no longer than it is asked for.
    pub fn take_over<T: Any + Send + Sync>(
        &self,
        key: &Key,
        entry: &Arc<Entry>,
    ) -> Option<(Earlier<T>, Option<Arc<Saved>>)> {
        let ((family, stamp), mut entries) = (key.family(), self.0.lock());
        let known = entries.latest.get(&family).filter(|(.., before)| before.strong_count() > 0);
        if known.is_some_and(|&(latest, ..)| latest > stamp) {
            return None;
        }
        let before = entries.latest.insert(family, (stamp, key.clone(), Arc::downgrade(entry)));
        let before = before.and_then(|(_, key, before)| Some((key, before.upgrade()?)));
        before.as_ref().inspect(|(_, before)| before.is_latest.store(false, Ordering::Relaxed));
        entry.is_latest.store(true, Ordering::Relaxed);
        let (old_key, before) = before.filter(|(_, before)| !Arc::ptr_eq(before, entry))?;
        if !before.is_asked_for() && old_key != *key {
            entries.by_key.remove(&old_key);
        }
        drop(entries);
        let earlier = Earlier {
            part: typed(before.part.get()?),
            version: before.version.load(Ordering::Relaxed),
        };
        Some((earlier, before.saved.lock().clone()))
    }

    /// Puts `part` in the place of the one with `key`, which has the same contents.
    pub fn replace<T: Any + Send + Sync>(&self, key: &Key, tables: &[&Arc<Table>], part: Arc<T>) {
        let entry =
            Arc::new(Entry { part: OnceCell::from(part as Part), ..Entry::new(key, tables) });
        let before = self.0.lock().by_key.insert(key.clone(), Arc::clone(&entry));
        if let Some(before) = before {
            entry.saved.lock().clone_from(&before.saved.lock());
            if before.is_latest.load(Ordering::Relaxed) {
                self.take_over::<T>(key, &entry);
            }
        }
    }

    pub fn remove(&self, key: &Key) {
        let removed = self.0.lock().by_key.remove(key);
        drop(removed);
    }

    pub fn clear(&self) {
        let removed = std::mem::take(&mut *self.0.lock());
        drop(removed);
    }

    pub fn drop_orphans(&self) {
        let mut entries = self.0.lock();
        entries.by_key.retain(|_, entry| {
            let is_kept = entry.is_latest.load(Ordering::Relaxed)
                && entry.keepers.iter().all(|keeper| keeper.strong_count() > 0);
            is_kept || entry.is_asked_for()
        });
        entries.latest.retain(|_, (.., entry)| entry.strong_count() > 0);
    }

    pub fn drop_unused(&self, only_values: bool) {
        let mut entries = self.0.lock();
        // Dropping lists frees their slots, and dropping those frees their references.
        for _ in 0..if only_values { 1 } else { 4 } {
            entries.by_key.retain(|key, entry| {
                let shared = |part: &Part| {
                    Arc::strong_count(part) > 1
                        || part.downcast_ref().is_some_and(Adjacency::is_shared)
                };
                (only_values && !matches!(key, Key::Values(..) | Key::Ends(_)))
                    || Arc::strong_count(entry) > 1
                    || entry.part.get().is_some_and(shared)
            });
        }
    }
}
