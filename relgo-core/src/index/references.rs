//! Finds the vertices that the rows of an edge table refer to.

use std::sync::OnceLock;

use arrow::array::{Array, ArrayRef};
use arrow::buffer::{NullBuffer, ScalarBuffer};

use super::NONE;
use super::numbering::{as_integers, encode, encoded_size};

use super::vertex_table::VertexHashTable;
use crate::kernel::prefetch;
use crate::memory::Reservation;
use crate::work::STRIDE;
use crate::{Result, Work};

/// A binary search for one key costs as much as putting this many into a hash table.
const SEARCH_COST: usize = 16;

/// The referenced columns of a vertex table, in vertex order.
#[derive(Clone, Copy, Debug)]
pub struct Referenced<'a> {
    /// The columns, with the types of the references.
    pub columns: &'a [ArrayRef],
    /// Whether they are known to be increasing and free of NULLs.
    pub ascending: bool,
}

/// One end of every row of an edge table.
#[derive(Debug)]
pub struct References {
    /// For each row, the first vertex that it refers to, or [`NONE`].
    pub first: ScalarBuffer<u32>,
    /// For each vertex, the next one with the same value. `None` where values are unique.
    pub next: Option<ScalarBuffer<u32>>,
    /// Rows whose reference holds a NULL.
    pub nulls: usize,
    /// Rows that refer to a value which no vertex has.
    pub dangling: usize,
    pub(super) _memory: Box<dyn Reservation>,
}

impl References {
    /// The ends of a table that refers to its own key: each row's own vertex.
    pub fn to_same_row(numbering: &super::Numbering, purpose: &str, work: &Work) -> Result<Self> {
        let _memory = work.reserve(purpose, numbering.count * 4)?;
        let mut first: Vec<u32> = (0..numbering.count as u32).collect();
        for (vertex, &row) in numbering.rows.iter().flatten().enumerate() {
            first[row as usize] = vertex as u32;
        }
        Ok(Self { first: first.into(), next: None, nulls: 0, dangling: 0, _memory })
    }

    /// The vertices that `row` refers to.
    pub(super) fn of(&self, row: usize) -> impl Iterator<Item = u32> + '_ {
        let some = |vertex: u32| (vertex != NONE).then_some(vertex);
        std::iter::successors(some(self.first[row]), move |&vertex| {
            some(self.next.as_ref()?[vertex as usize])
        })
    }
}

/// Keys that fill one place in this many are found in a plain array, which then is no larger than twice their hash table.
const GAPS: usize = 8;

/// Joins `batches` of referring columns with the vertices, as SQL's `=` would.
pub fn resolve(
    batches: &[Vec<ArrayRef>],
    vertices: Referenced<'_>,
    purpose: &str,
    work: &Work,
) -> Result<References> {
    let rows = batches.iter().map(|columns| columns[0].len()).sum::<usize>();
    let count = vertices.columns[0].len();
    let mut _memory = work.reserve(purpose, rows * 4)?;
    let mut first = vec![NONE; rows];
    let mut next = None;
    if let Some(keys) = as_integers(vertices.columns)? {
        let integers = |columns: &[ArrayRef]| -> Result<_> {
            Ok(as_integers(columns)?.expect("both sides of a reference have one type"))
        };
        let span = keys.last().zip(keys.first()).and_then(|(high, low)| high.checked_sub(*low));
        if vertices.ascending && span == Some(count as i64 - 1) {
            let low = keys[0];
            fill(batches, &mut first, work, |columns, found| {
                for (vertex, value) in found.iter_mut().zip(&integers(columns)?) {
                    let offset = value.wrapping_sub(low) as u64;
                    *vertex = if offset < count as u64 { offset as u32 } else { NONE };
                }
                Ok(())
            })?;
        } else if let Some(span) =
            span.filter(|&span| vertices.ascending && span as usize <= (count * GAPS).min(rows))
        {
            let (low, _table) = (keys[0], work.reserve(purpose, span as usize * 4)?);
            let mut by_key = vec![NONE; span as usize + 1];
            keys.iter()
                .enumerate()
                .for_each(|(vertex, key)| by_key[(key - low) as usize] = vertex as u32);
            fill(batches, &mut first, work, |columns, found| {
                for (vertex, value) in found.iter_mut().zip(&integers(columns)?) {
                    *vertex = by_key.get(value.wrapping_sub(low) as usize).copied().unwrap_or(NONE);
                }
                Ok(())
            })?;
        } else if vertices.ascending && count > 0 {
            let table = OnceLock::new();
            let hashed = || {
                let new = || VertexHashTable::of_distinct(&keys, purpose, work);
                (rows * SEARCH_COST > count).then(|| table.get_or_init(new).as_ref().ok())?
            };
            fill(batches, &mut first, work, |columns, found| {
                find_in_order(&keys, &integers(columns)?, found, hashed);
                Ok(())
            })?;
        } else {
            let table =
                VertexHashTable::new(vertices.columns, |vertex| keys[vertex], purpose, work)?;
            fill(batches, &mut first, work, |columns, found| {
                let values = integers(columns)?;
                table.find_all(found, |row| values[row], |vertex| keys[vertex], |_| {});
                Ok(())
            })?;
            next = table.next;
        }
    } else {
        let _encoded = work.reserve(purpose, encoded_size(vertices.columns))?;
        let keys = encode(vertices.columns)?;
        let table =
            VertexHashTable::new(vertices.columns, |vertex| keys.row(vertex), purpose, work)?;
        fill(batches, &mut first, work, |columns, found| {
            let values = encode(columns)?;
            table.find_all(
                found,
                |row| values.row(row),
                |vertex| keys.row(vertex),
                |key| prefetch(key.data().first()),
            );
            Ok(())
        })?;
        next = table.next;
    }
    _memory.resize(rows * 4 + next.as_ref().map_or(0, |next| next.len() * 4))?;
    let nulls = batches.iter().filter_map(|c| nulls_of(c)).map(|nulls| nulls.null_count()).sum();
    let dangling = first.iter().filter(|&&vertex| vertex == NONE).count() - nulls;
    Ok(References { first: first.into(), next: next.map(Into::into), nulls, dangling, _memory })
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

pub(super) fn nulls_of(columns: &[ArrayRef]) -> Option<NullBuffer> {
    columns.iter().fold(None, |all, c| NullBuffer::union(all.as_ref(), c.logical_nulls().as_ref()))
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
