//! Finds out which batches of a memory table have become which, whoever has changed them.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, RecordBatch, make_comparator};
use datafusion::arrow::compute::SortOptions;
use foldhash::HashMap;
use relgo_core::{Result, Work};

use super::Successor;

/// The earlier batches that a changed one is compared with.
const CANDIDATES: usize = 3;
/// Where a value differs, so many rows around it count as rewritten.
const COMPARED_ROWS: usize = 256;
/// After so many equal rows, as many again are compared at once.
const RUN: usize = 64;

/// Equal only for batches with the very same arrays.
fn addresses(batch: &RecordBatch) -> (usize, Vec<usize>) {
    (
        batch.num_rows(),
        batch.columns().iter().map(|column| Arc::as_ptr(column).cast::<()>().addr()).collect(),
    )
}

/// The rows of `old` without which it is `new`, if there are such.
fn removed_rows(old: &RecordBatch, new: &RecordBatch, work: &Work) -> Result<Option<Vec<u32>>> {
    let columns = || old.columns().iter().zip(new.columns());
    let comparators: Option<Vec<_>> =
        columns().map(|(a, b)| make_comparator(a, b, SortOptions::default()).ok()).collect();
    let Some(comparators) = comparators else { return Ok(None) };
    let (most, mut removed, mut row, mut run) = (old.num_rows() - new.num_rows(), Vec::new(), 0, 0);
    while row < new.num_rows() {
        let (old_row, length) = (row + removed.len(), run.min(new.num_rows() - row));
        work.check()?;
        if run >= RUN {
            let is_equal =
                columns().all(|(a, b)| *a.slice(old_row, length) == *b.slice(row, length));
            (row, run) = if is_equal { (row + length, (run * 2).min(1 << 16)) } else { (row, 0) };
        } else if comparators.iter().all(|compare| compare(old_row, row).is_eq()) {
            (row, run) = (row + 1, run + 1);
        } else if removed.len() == most {
            return Ok(None);
        } else {
            removed.push(old_row as u32);
            run = 0;
        }
    }
    removed.extend((row + removed.len()) as u32..old.num_rows() as u32);
    Ok(Some(removed))
}

/// How `new` follows from `old`, which has this `position`.
fn successor(
    position: usize,
    old: &RecordBatch,
    new: &RecordBatch,
    work: &Work,
) -> Result<Option<Successor>> {
    if old.num_rows() != new.num_rows() {
        let removed = (old.num_rows() > new.num_rows()).then(|| removed_rows(old, new, work));
        return Ok(removed.transpose()?.flatten().map(|rows| Successor::Thinned(position, rows)));
    }
    let replaced: Vec<_> = (0..old.num_columns())
        .filter(|&column| !Arc::ptr_eq(old.column(column), new.column(column)))
        .collect();
    let mut differences: Vec<(Range<u32>, Vec<usize>)> = Vec::new();
    for start in (0..old.num_rows()).step_by(COMPARED_ROWS) {
        work.check()?;
        let length = COMPARED_ROWS.min(old.num_rows() - start);
        let differs = |&column: &usize| {
            *old.column(column).slice(start, length) != *new.column(column).slice(start, length)
        };
        let (rows, columns) = (
            start as u32..(start + length) as u32,
            replaced.iter().copied().filter(differs).collect::<Vec<_>>(),
        );
        match differences.last_mut() {
            Some(last) if last.0.end == rows.start && last.1 == columns => last.0.end = rows.end,
            _ => differences.extend((!columns.is_empty()).then_some((rows, columns))),
        }
    }
    Ok(Some(Successor::Rewritten(position, differences)))
}

/// For each of the `new` batches, how it follows from the `old` ones. A wrong guess costs only time.
pub(crate) fn successors_in_memory(
    old: &[RecordBatch],
    new: &[RecordBatch],
    work: &Work,
) -> Result<Vec<Successor>> {
    let mut unclaimed: HashMap<_, Vec<usize>> = HashMap::default();
    old.iter().enumerate().rev().for_each(|(position, batch)| {
        unclaimed.entry(addresses(batch)).or_default().push(position)
    });
    let same: Vec<_> =
        new.iter().map(|batch| unclaimed.get_mut(&addresses(batch))?.pop()).collect();
    let mut is_claimed = vec![false; old.len()];
    same.iter().flatten().for_each(|&position| is_claimed[position] = true);
    let (mut successors, mut next) = (Vec::new(), 0);
    for (batch, same) in new.iter().zip(same) {
        let mut found = same.map(|position| (position, Successor::Rewritten(position, Vec::new())));
        for position in
            (next..old.len()).take_while(|&position| !is_claimed[position]).take(CANDIDATES)
        {
            if found.is_none() {
                found = successor(position, &old[position], batch, work)?
                    .map(|found| (position, found));
            }
        }
        if let Some(&(position, _)) = found.as_ref() {
            (is_claimed[position], next) = (true, position + 1);
        }
        successors.push(found.map_or(Successor::New(batch.num_rows()), |(_, successor)| successor));
    }
    Ok(successors)
}
