//! A property of every element of a table, in the order of their ids.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use datafusion::arrow::array::{
    Array, ArrayData, ArrayRef, ByteView, OffsetSizeTrait, RecordBatch,
};
use datafusion::arrow::datatypes::DataType;
use parking_lot::Mutex;
use relgo_core::index::{Arrays, Checks, Root, Stored, outgrows};
use relgo_core::memory::Reservation;
use relgo_core::{Result, Work};
use tokio::sync::OnceCell;

use super::column::{Column, INLINE_BYTES, Shape, joined, size};
use super::identity::{Fingerprint, of_rows};
use super::loaded::without_unused_text;
use super::{Dictionary, SortedOrder, digest};

/// The digest of the first values is made of those of blocks with so many.
const DIGEST_ROWS: usize = 1 << 12;

#[derive(Debug)]
pub(crate) struct Values {
    array: ArrayRef,
    /// Set where the array lies in a file whose blocks may have yet to be verified.
    checks: Option<Arc<Checks>>,
    is_verified: AtomicBool,
    /// The buffers of the array, where they can be appended to.
    column: Option<Column>,
    root: Root,
    /// The number of values that the root had.
    root_rows: usize,
    /// The digests of its first blocks.
    digests: Mutex<Vec<Fingerprint>>,
    /// Set once a condition has asked for one.
    pub dictionary: OnceCell<Option<Dictionary>>,
    /// How often a narrow condition has read all of it.
    pub narrow_scans: AtomicUsize,
    /// Set once that has happened often enough.
    pub order: OnceCell<Option<SortedOrder>>,
    _memory: Box<dyn Reservation>,
}

fn are_verified(data: &ArrayData, checks: &Checks) -> bool {
    let nulls = data.nulls().map(|nulls| nulls.buffer());
    data.buffers().iter().chain(nulls).all(|buffer| checks.are_verified(buffer))
        && data.child_data().iter().all(|child| are_verified(child, checks))
}

fn verify_text<O: OffsetSizeTrait>(data: &ArrayData, row: usize, checks: &Checks) {
    let ends = &data.buffer::<O>(0)[row..row + 2];
    checks.verify(ends);
    checks.verify(&data.buffers()[1][ends[0].as_usize()..ends[1].as_usize()]);
}

fn verify_row(data: &ArrayData, shape: Shape, row: usize, checks: &Checks) {
    if let Some(nulls) = data.nulls() {
        checks.verify(&nulls.buffer()[(nulls.offset() + row) / 8..][..1]);
    }
    checks.verify(&data.buffers()[0][(data.offset() + row) * shape.width()..][..shape.width()]);
    match shape {
        Shape::Fixed(_) => {}
        Shape::NarrowOffsets => verify_text::<i32>(data, row, checks),
        Shape::WideOffsets => verify_text::<i64>(data, row, checks),
        Shape::Views => {
            let view = ByteView::from(data.buffer::<u128>(0)[row]);
            if view.length as usize > INLINE_BYTES {
                checks.verify(
                    &data.buffers()[1 + view.buffer_index as usize][view.offset as usize..]
                        [..view.length as usize],
                );
            }
        }
    }
}

impl Values {
    pub(super) fn new(array: ArrayRef, _memory: Box<dyn Reservation>) -> Self {
        let (checks, is_verified, column, digests, dictionary, narrow_scans, order) =
            Default::default();
        let (root, root_rows) = (Root::fresh(), array.len());
        Self {
            array,
            checks,
            is_verified,
            column,
            root,
            root_rows,
            digests,
            dictionary,
            narrow_scans,
            order,
            _memory,
        }
    }

    pub(super) fn of_column(column: Column, purpose: &str, work: &Work) -> Result<Self> {
        let array = column.array();
        let memory = work.reserve(purpose, array.nulls().map_or(0, |nulls| nulls.len() / 8))?;
        Ok(Self { column: Some(column), ..Self::new(array, memory) })
    }

    pub fn count(&self) -> usize {
        self.array.len()
    }

    pub fn data_type(&self) -> &DataType {
        self.array.data_type()
    }

    /// Whether [`Self::array`] has nothing left to read.
    #[inline]
    pub fn is_verified(&self) -> bool {
        self.checks.as_deref().is_none_or(|checks| {
            let is_verified = self.is_verified.load(Ordering::Relaxed)
                || are_verified(&self.array.to_data(), checks);
            self.is_verified.store(is_verified, Ordering::Relaxed);
            is_verified
        })
    }

    /// All the values.
    #[inline]
    pub fn array(&self) -> &ArrayRef {
        if let Some(checks) =
            self.checks.as_ref().filter(|_| !self.is_verified.load(Ordering::Relaxed))
        {
            checks.verify_array(&self.array);
            self.is_verified.store(true, Ordering::Relaxed);
        }
        &self.array
    }

    /// The array, and a function that has to be called with each row before that is read.
    pub fn by_rows(&self) -> (&ArrayRef, impl Fn(usize)) {
        let unverified =
            self.checks.as_deref().filter(|_| !self.is_verified.load(Ordering::Relaxed));
        let lazy = unverified
            .and_then(|checks| Some((self.array.to_data(), Shape::of(self.data_type())?, checks)));
        let array = if lazy.is_some() { &self.array } else { self.array() };
        (array, move |row| {
            lazy.iter().for_each(|(data, shape, checks)| verify_row(data, *shape, row, checks))
        })
    }

    /// The array, of which only the rows `ids` may be read.
    pub fn with_rows(&self, ids: &[u32]) -> &ArrayRef {
        let (array, verify) = self.by_rows();
        ids.iter().for_each(|&id| verify(id as usize));
        array
    }

    /// Whether [`Self::appended`] leaves them where they are, most times.
    pub(super) fn grows_in_place(&self) -> bool {
        self.column.is_some()
    }

    /// These values with `pieces` after them.
    pub(super) fn appended(&self, pieces: &[ArrayRef], purpose: &str, work: &Work) -> Result<Self> {
        let bytes = pieces.iter().map(|piece| size(piece)).sum();
        let longer = match self.column.clone().filter(|column| column.has_room_for(bytes)) {
            Some(column) => Self::of_column(
                column.extended(pieces.iter().cloned().map(Ok), purpose, work)?,
                purpose,
                work,
            )?,
            None => {
                joined(&[std::slice::from_ref(self.array()), pieces].concat(), None, purpose, work)?
            }
        };
        if longer.data_type() != self.data_type() {
            return Ok(longer);
        }
        longer.digests.lock().clone_from(&self.digests.lock());
        Ok(match outgrows(longer.count() - self.root_rows, self.root_rows) {
            true => longer,
            false => Self { root: self.root, root_rows: self.root_rows, ..longer },
        })
    }

    /// The rows that [`Self::digest`] may have to read.
    pub(super) fn rows_without_digest(&self) -> usize {
        self.count() - self.digests.try_lock().map_or(0, |digests| digests.len() * DIGEST_ROWS)
    }

    /// A digest of its first `rows` values, which is the same in every process.
    pub(super) fn digest(&self, rows: usize, work: &Work) -> Result<Fingerprint> {
        let block = |start: usize| {
            let values = self.array().slice(start, DIGEST_ROWS.min(rows - start));
            of_rows(&[RecordBatch::try_from_iter([("values", values)])?], work)
        };
        let (mut digests, whole) = (self.digests.lock(), rows / DIGEST_ROWS);
        for number in digests.len()..whole {
            digests.push(block(number * DIGEST_ROWS)?);
        }
        let all = digests[..whole].iter().copied().chain([block(whole * DIGEST_ROWS)?]);
        Ok(digest(all.flat_map(u128::to_le_bytes).collect::<Vec<_>>()))
    }
}

impl Stored for Values {
    fn to_arrays(&self) -> Arrays {
        let mut arrays = Arrays { named: Vec::new(), checks: self.checks.clone() };
        arrays.add("values", self.array.slice(0, self.root_rows));
        if self.count() > self.root_rows {
            arrays.add(
                "patch.values",
                without_unused_text(
                    &self.array.slice(self.root_rows, self.count() - self.root_rows),
                ),
            );
        }
        arrays
    }

    fn from_arrays(arrays: &Arrays, memory: Box<dyn Reservation>, work: &Work) -> Result<Self> {
        let built = Self {
            checks: arrays.checks.clone(),
            ..Self::new(Arc::clone(arrays.unverified("values")?), memory)
        };
        match arrays.get("patch.values") {
            Ok(appended) => built.appended(std::slice::from_ref(appended), "a saved column", work),
            Err(_) => Ok(built),
        }
    }

    fn root(&self) -> Option<Root> {
        Some(self.root)
    }
}
