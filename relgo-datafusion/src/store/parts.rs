//! Builds each part of the index once, however many queries ask for it at the same time.

use std::any::Any;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Weak};

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::Expr;
use foldhash::HashMap;
use parking_lot::Mutex;
use relgo_core::index::{Adjacency, Arrays, Stored};
use relgo_core::memory::Reservation;
use tokio::sync::OnceCell;

use super::saved::Saved;
use super::{Dictionary, SortedOrder, Table};

/// A table's version, with some of its columns.
pub(super) type Columns = (u64, Vec<usize>);

/// Referring columns, the referenced ones, and the key that numbers the vertices.
pub(super) type EndKey = (Columns, Columns, Vec<usize>);

/// The order of an element table's ids.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Order {
    Rows,
    ByKey(Vec<usize>),
    BySlots(Box<[EndKey; 2]>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Key {
    /// The number of a table's rows. It is a part only so that it can be saved.
    Rows(u64),
    Numbering(Columns),
    /// The referring columns of an edge table, while they are being resolved.
    Ends(Columns),
    References(EndKey),
    Slots([EndKey; 2]),
    /// For each orientation its ends, whether it skips loops, and where its ids start; then the
    /// numbers of vertices at the two ends.
    Adjacency(Vec<([EndKey; 2], bool, [u32; 3])>, [usize; 2]),
    /// The text is the circumstances of an expression that is more than a column.
    Values(u64, Order, Box<Expr>, DataType, String),
    /// Whether two tables have no key in common.
    Disjoint([Columns; 2], DataType),
}

/// A property of every element of a table, in the order of their ids.
#[derive(Debug)]
pub(crate) struct Values {
    pub array: ArrayRef,
    /// Set once a condition has asked for one.
    pub dictionary: OnceCell<Option<Dictionary>>,
    /// How often a narrow condition has read all of it.
    pub narrow_scans: AtomicUsize,
    /// Set once that has happened often enough.
    pub order: OnceCell<Option<SortedOrder>>,
    _memory: Box<dyn Reservation>,
}

impl Values {
    pub(super) fn new(array: ArrayRef, _memory: Box<dyn Reservation>) -> Self {
        let (dictionary, narrow_scans, order) = Default::default();
        Self { array, dictionary, narrow_scans, order, _memory }
    }
}

impl Stored for Values {
    fn to_arrays(&self) -> Arrays {
        Arrays(vec![("values".to_string(), Arc::clone(&self.array))])
    }

    fn from_arrays(arrays: &Arrays, _memory: Box<dyn Reservation>) -> relgo_core::Result<Self> {
        Ok(Self::new(Arc::clone(arrays.get("values")?), _memory))
    }
}

pub(super) struct Rows(pub usize);

impl Stored for Rows {
    fn to_arrays(&self) -> Arrays {
        let mut arrays = Arrays::default();
        arrays.add_numbers("facts", &[self.0]);
        arrays
    }

    fn from_arrays(arrays: &Arrays, _memory: Box<dyn Reservation>) -> relgo_core::Result<Self> {
        arrays.numbers("facts").map(|[rows]| Self(rows))
    }
}

/// Whoever saves a part holds this lock.
type SavedState = Arc<tokio::sync::Mutex<Option<Arc<Saved>>>>;

type Part = Arc<dyn Any + Send + Sync>;

struct Entry {
    tables: Vec<Weak<Table>>,
    part: Arc<OnceCell<Part>>,
    saved: SavedState,
}

impl Entry {
    fn new(tables: &[&Arc<Table>]) -> Self {
        let tables = tables.iter().map(|table| Arc::downgrade(table)).collect();
        Self { tables, part: Arc::default(), saved: Arc::default() }
    }
}

#[derive(Default)]
pub(super) struct Parts(Mutex<HashMap<Key, Entry>>);

fn typed<T: Any + Send + Sync>(part: &Part) -> Arc<T> {
    Arc::clone(part).downcast().expect("a kind of key has one type of part")
}

impl Parts {
    pub fn peek<T: Any + Send + Sync>(&self, key: &Key) -> Option<Arc<T>> {
        self.0.lock().get(key)?.part.get().map(typed)
    }

    /// The part, which depends on `tables`. If the query that is building it fails or is cancelled,
    /// one that was waiting takes over.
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
        let new = || Entry::new(tables);
        let cell = Arc::clone(&self.0.lock().entry(key).or_insert_with(new).part);
        // Boxed, so that the futures which only find a part stay small.
        let built = cell.get_or_try_init(|| {
            Box::pin(async { build().await.map(|part| Arc::new(part) as Part) })
        });
        built.await.map(typed)
    }

    pub fn saved_state(&self, key: &Key, tables: &[&Arc<Table>]) -> SavedState {
        Arc::clone(&self.0.lock().entry(key.clone()).or_insert_with(|| Entry::new(tables)).saved)
    }

    pub fn remove(&self, key: &Key) {
        let removed = self.0.lock().remove(key);
        drop(removed);
    }

    pub fn drop_orphans(&self) {
        self.0.lock().retain(|_, entry| entry.tables.iter().all(|table| table.strong_count() > 0));
    }

    pub fn drop_unused(&self, only_values: bool) {
        let mut parts = self.0.lock();
        // Dropping lists frees their slots, and dropping those frees their references.
        for _ in 0..if only_values { 1 } else { 4 } {
            parts.retain(|key, entry| {
                let shared = |part: &Part| {
                    Arc::strong_count(part) > 1
                        || part.downcast_ref().is_some_and(Adjacency::is_shared)
                };
                (only_values && !matches!(key, Key::Values(..) | Key::Ends(_)))
                    || Arc::strong_count(&entry.part) > 1
                    || entry.part.get().is_some_and(shared)
            });
        }
    }
}
