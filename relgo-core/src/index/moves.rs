//! Follows the ids of edges when a table before theirs has grown.

/// A variable that ranges over several tables numbers their edges one table after another. This maps the ids that
/// they had to those that they have, and keeps their order.
#[derive(Clone, Debug, Default)]
pub struct Moves {
    /// The first id that each table had, and the one that it has. Empty where none has moved.
    firsts: Vec<(u32, u32)>,
}

impl Moves {
    pub(super) fn new(before: &[u32], now: &[u32]) -> Self {
        let mut firsts: Vec<_> =
            before.iter().copied().zip(now.iter().copied()).filter(|_| before != now).collect();
        // Of tables that started at one id, only the last had edges.
        firsts.sort_unstable();
        Self { firsts }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.firsts.is_empty()
    }

    /// The id that `edge` has now.
    #[inline(never)]
    pub fn apply(&self, edge: u32) -> u32 {
        let earlier = &self.firsts[..self.firsts.partition_point(|first| first.0 <= edge)];
        earlier.last().map_or(edge, |&(before, now)| edge - before + now)
    }
}
