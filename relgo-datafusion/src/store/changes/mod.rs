//! Tells how one version of a table follows from the one before, so that parts can be patched.
//!
//! A row keeps its id for as long as it is in the table. A new row gets the next id, and a deleted one leaves a
//! gap. So the ids of a version depend on its history: the [`Layout`] says what they are, and the [`History`] what
//! has happened to them. Once the gaps are many, a version starts afresh, with its rows' positions as their ids.

mod batches;
mod history;
mod layout;
mod placement;

pub(super) use batches::successors_in_memory;
pub(super) use history::{Changes, History, Step};
pub(super) use layout::{Layout, Successor};
pub(crate) use placement::{Placement, Positions};

/// Ranges of ids, in order and apart.
pub(super) type Ranges = Vec<std::ops::Range<u32>>;

/// The ids of `ranges`, which may be in any order and overlap.
fn united(mut ranges: Ranges) -> Ranges {
    ranges.retain(|range| !range.is_empty());
    ranges.sort_by_key(|range| range.start);
    ranges.dedup_by(|next, last| {
        let is_joined = next.start <= last.end;
        last.end = if is_joined { last.end.max(next.end) } else { last.end };
        is_joined
    });
    ranges
}
