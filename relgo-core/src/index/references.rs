//! Finds the vertices that the rows of an edge table refer to.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use arrow::array::{Array, ArrayRef};
use arrow::buffer::ScalarBuffer;
use arrow::datatypes::DataType;

use super::keys::{KeyBytes, as_integers, comparator, nulls_of};
use super::reference_patch::Unmatched;
use super::vertex_table::VertexHashTable;
use super::{Ends, NONE, Numbering};
use crate::kernel::prefetch;
use crate::memory::{Reservation, Unlimited};
use crate::work::STRIDE;
use crate::{Result, Room, Work};

/// A binary search for one key costs as much as putting this many into a hash table.
const SEARCH_COST: usize = 16;

/// The referenced columns of a vertex table, in vertex order.
#[derive(Clone, Copy, Debug)]
pub struct Referenced<'a> {
    /// The columns, with the types of the references.
    pub columns: &'a [ArrayRef],
    /// The numbering of the vertices, if these columns are the key that it goes by.
    pub numbering: Option<&'a Numbering>,
}

/// One end of every row of an edge table.
#[derive(Clone, Debug)]
pub struct References {
    /// For each row, the first vertex that it refers to, or [`NONE`].
    pub first: Ends,
    /// For each vertex, the next one with the same value. `None` where values are unique.
    pub next: Option<ScalarBuffer<u32>>,
    /// Rows whose reference holds a NULL.
    pub nulls: usize,
    /// Rows that refer to a value which no vertex has.
    pub dangling: usize,
    /// The number of vertices that they were looked for among, and the engine's digest of those vertices' keys.
    pub keys: Option<[usize; 2]>,
    /// Ids whose rows have been deleted.
    pub(super) gaps: usize,
    /// The dangling rows. `None` if there are none, or too many to keep.
    pub(super) unmatched: Option<Arc<Unmatched>>,
    pub(super) _memory: Arc<dyn Reservation>,
}

impl References {
    /// `first` has the vertices of the table's rows, and then room for `gaps`.
    fn spread_over(mut first: Room<u32>, gaps: &[Range<u32>]) -> Self {
        let missing = gaps.iter().map(Range::len).sum();
        let (mut end, mut shift) = (first.len(), missing);
        for gap in gaps.iter().rev().map(|gap| gap.start as usize..gap.end as usize) {
            first.copy_within(gap.end - shift..end - shift, gap.end);
            (end, shift) = (gap.start, shift - gap.len());
            first[gap].fill(NONE);
        }
        let (first, _memory) = (Ends::of(first), Arc::new(Unlimited));
        Self {
            first,
            next: None,
            nulls: 0,
            dangling: 0,
            keys: None,
            gaps: missing,
            unmatched: None,
            _memory,
        }
    }

    /// The ends of a table that refers to its own key: each row's own vertex. The rows' ids skip `gaps`.
    pub fn to_same_row(
        numbering: &Numbering,
        gaps: &[Range<u32>],
        purpose: &str,
        work: &Work,
    ) -> Result<Self> {
        let mut first = Room::zeroed(
            numbering.count + gaps.iter().map(Range::len).sum::<usize>(),
            purpose,
            work,
        )?;
        for (vertex, row) in (0..).zip(numbering.row_of_each()) {
            first[row as usize] = vertex;
        }
        Ok(Self::spread_over(first, gaps))
    }

    /// The vertices that `row` refers to.
    pub(super) fn of(&self, row: u32) -> impl Iterator<Item = u32> + '_ {
        let some = |vertex: u32| (vertex != NONE).then_some(vertex);
        std::iter::successors(some(self.first.get(row)), move |&vertex| {
            some(self.next.as_ref()?[vertex as usize])
        })
    }
}

/// Keys that fill one place in this many are found in a plain array, which then is no larger than twice their hash table.
const GAPS: usize = 8;

/// Joins `batches` of referring columns with the vertices, as SQL's `=` would. The rows' ids skip `gaps`.
pub fn resolve(
    batches: &[Vec<ArrayRef>],
    gaps: &[Range<u32>],
    vertices: Referenced<'_>,
    purpose: &str,
    work: &Work,
) -> Result<References> {
    let rows = batches.iter().map(|columns| columns[0].len()).sum::<usize>();
    let mut first = Room::zeroed(rows + gaps.iter().map(Range::len).sum::<usize>(), purpose, work)?;
    let next = find(batches, &mut first[..rows], vertices, purpose, work)?.map(Into::into);
    let nulls = batches.iter().filter_map(|c| nulls_of(c)).map(|nulls| nulls.null_count()).sum();
    let dangling = first[..rows].iter().filter(|&&vertex| vertex == NONE).count() - nulls;
    let (mut id, mut later_gaps) = (0, gaps.iter().peekable());
    let ids = std::iter::repeat_with(|| {
        while let Some(gap) = later_gaps.next_if(|gap| gap.start == id) {
            id = gap.end;
        }
        id += 1;
        id - 1
    });
    // They take no more than a share of the memory that is free, since they only spare a later rebuild.
    let is_kept = (1..=(rows / 4 + 64).min(work.pool.free_bytes() / 1024)).contains(&dangling);
    let unmatched = is_kept.then(|| Unmatched::among(batches, &first, ids, purpose, work));
    let unmatched = unmatched.transpose()?.flatten();
    Ok(References { next, nulls, dangling, unmatched, ..References::spread_over(first, gaps) })
}

/// Puts in `first` the first vertex of each row of `batches`. Gives for each vertex the next with its value,
/// if any has one.
pub(super) fn find(
    batches: &[Vec<ArrayRef>],
    first: &mut [u32],
    vertices: Referenced<'_>,
    purpose: &str,
    work: &Work,
) -> Result<Option<Room<u32>>> {
    let (rows, count, mut next) = (first.len(), vertices.columns[0].len(), None);
    let ascending = vertices.numbering.is_some_and(Numbering::is_in_key_order);
    // Comparing keys of any type takes several times as long as comparing integers.
    if let Some(numbering) = vertices.numbering.filter(|_| rows * SEARCH_COST * 2 <= count)
        && !(ascending && matches!(vertices.columns, [key] if *key.data_type() == DataType::Int64))
    {
        fill(batches, first, work, |columns, found| {
            let compare = comparator(vertices.columns, columns)?;
            for (row, vertex) in found.iter_mut().enumerate() {
                *vertex = numbering.find(|vertex| compare(vertex, row)).unwrap_or(NONE);
            }
            Ok(())
        })?;
    } else if let Some(keys) = as_integers(vertices.columns)? {
        let integers = |columns: &[ArrayRef]| -> Result<_> {
            Ok(as_integers(columns)?.expect("both sides of a reference have one type"))
        };
        let span = keys.last().zip(keys.first()).and_then(|(high, low)| high.checked_sub(*low));
        if ascending && span == Some(count as i64 - 1) {
            let low = keys[0];
            fill(batches, first, work, |columns, found| {
                for (vertex, value) in found.iter_mut().zip(&integers(columns)?) {
                    let offset = value.wrapping_sub(low) as u64;
                    *vertex = if offset < count as u64 { offset as u32 } else { NONE };
                }
                Ok(())
            })?;
        } else if let Some(span) =
            span.filter(|&span| ascending && span as usize <= (count * GAPS).min(rows))
        {
            let (low, mut by_key) =
                (keys[0], Room::filled(span as usize + 1, NONE, purpose, work)?);
            keys.iter()
                .enumerate()
                .for_each(|(vertex, key)| by_key[(key - low) as usize] = vertex as u32);
            fill(batches, first, work, |columns, found| {
                for (vertex, value) in found.iter_mut().zip(&integers(columns)?) {
                    *vertex = by_key.get(value.wrapping_sub(low) as usize).copied().unwrap_or(NONE);
                }
                Ok(())
            })?;
        } else if ascending && count > 0 {
            let table = OnceLock::new();
            let hashed = || {
                let new = || VertexHashTable::of_distinct(&keys, purpose, work);
                (rows * SEARCH_COST > count).then(|| table.get_or_init(new).as_ref().ok())?
            };
            fill(batches, first, work, |columns, found| {
                find_in_order(&keys, &integers(columns)?, found, hashed);
                Ok(())
            })?;
        } else {
            let table =
                VertexHashTable::new(vertices.columns, |vertex| keys[vertex], purpose, work)?;
            fill(batches, first, work, |columns, found| {
                let values = integers(columns)?;
                table.find_all(found, |row| values[row], |vertex| keys[vertex], |_| {});
                Ok(())
            })?;
            next = table.next;
        }
    } else {
        let keys = KeyBytes::of(vertices.columns, purpose, work)?;
        let table =
            VertexHashTable::new(vertices.columns, |vertex| keys.row(vertex), purpose, work)?;
        fill(batches, first, work, |columns, found| {
            let values = KeyBytes::of(columns, purpose, work)?;
            table.find_all(
                found,
                |row| values.row(row),
                |vertex| keys.row(vertex),
                |key| prefetch(key.first()),
            );
            Ok(())
        })?;
        next = table.next;
    }
    Ok(next)
}

/// Finds `values` among increasing `keys`. References often follow the order of their vertices, or nearly,
/// and are then found beside the one before. Only where many are not does it ask for a hash table.
fn find_in_order<'a>(
    keys: &[i64],
    values: &[i64],
    found: &mut [u32],
    hashed: impl Fn() -> Option<&'a VertexHashTable>,
) {
    const NEAR: usize = 16;
    let (mut last, mut far, end) = (0, 0, keys.len() - 1);
    for (row, &value) in values.iter().enumerate() {
        let (low, high) = (last - last.min(NEAR), end.min(last + NEAR));
        let place = if keys[last] == value {
            Some(last)
        } else if last < end && keys[last + 1] == value {
            Some(last + 1)
        } else if (keys[low]..=keys[high]).contains(&value) {
            keys[low..=high].binary_search(&value).ok().map(|place| low + place)
        } else if !(keys[0]..=keys[end]).contains(&value) {
            None
        } else if let Some(table) = (far > 64 + row / 8).then(&hashed).flatten() {
            return table.find_all(
                &mut found[row..],
                |later| values[row + later],
                |vertex| keys[vertex],
                |_| {},
            );
        } else {
            far += 1;
            keys.binary_search(&value).ok()
        };
        (found[row], last) = (place.map_or(NONE, |place| place as u32), place.unwrap_or(last));
    }
}

/// Runs `find` over pieces of the batches, in parallel, and then blanks the NULL references.
fn fill(
    batches: &[Vec<ArrayRef>],
    mut first: &mut [u32],
    work: &Work,
    find: impl Fn(&[ArrayRef], &mut [u32]) -> Result<()> + Sync,
) -> Result<()> {
    let threads = work.threads_for(first.len());
    let mut shares: Vec<Vec<_>> = (0..threads).map(|_| Vec::new()).collect();
    let mut turn = 0;
    for columns in batches {
        for start in (0..columns[0].len()).step_by(STRIDE) {
            let length = STRIDE.min(columns[0].len() - start);
            let piece: Vec<_> = columns.iter().map(|c| c.slice(start, length)).collect();
            let (found, rest) = first.split_at_mut(length);
            first = rest;
            shares[turn % threads].push((piece, found));
            turn += 1;
        }
    }
    let done = work.each(shares, |share| {
        for (piece, found) in share {
            work.check()?;
            find(&piece, found)?;
            if let Some(nulls) = nulls_of(&piece) {
                (!nulls.inner()).set_indices().for_each(|row| found[row] = NONE);
            }
        }
        Ok(())
    });
    done.map(drop)
}
