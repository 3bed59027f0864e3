//! Sets of pattern vertices, a bit for each.

use super::PatternVertex;

/// A set of pattern vertices. It stands for the sub-pattern that they induce.
pub type Set = u128;

pub(crate) fn only(vertex: PatternVertex) -> Set {
    1 << vertex
}

pub(crate) fn has(set: Set, vertex: PatternVertex) -> bool {
    set >> vertex & 1 != 0
}

pub(crate) fn members(mut set: Set) -> impl Iterator<Item = PatternVertex> + Clone {
    std::iter::from_fn(move || {
        let vertex = (set != 0).then(|| set.trailing_zeros() as usize)?;
        set &= set - 1;
        Some(vertex)
    })
}

/// Whether something that needs the vertices `needs` can be done in `after` but not in `before`.
pub(crate) fn completes(needs: Set, before: Set, after: Set) -> bool {
    needs & !after == 0 && (needs & !before != 0 || before == 0)
}
