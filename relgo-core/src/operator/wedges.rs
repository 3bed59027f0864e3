//! Counts the wedges from one list to every vertex at once.

use std::ops::Range;

use crate::Bitmap;
use crate::bitmap::passes;
use crate::index::Csr;

/// For every vertex, how many of its neighbours are in a window of some list.
///
/// Walking back from that list counts them for all vertices together. That is how a 4-cycle is
/// counted in the time of its wedges.
#[derive(Default)]
pub(super) struct Wedges {
    pub counts: Vec<u32>,
    pub window: Range<usize>,
}

impl Wedges {
    /// Moves the window over `list`. Returns the work that it took.
    pub fn move_to(
        &mut self,
        window: Range<usize>,
        list: &[u32],
        reverse: &Csr,
        filter: Option<&Bitmap>,
    ) -> usize {
        let (old, mut work) = (std::mem::replace(&mut self.window, window.clone()), 0);
        for (a, b, change) in [(&old, &window, u32::MAX), (&window, &old, 1)] {
            let only_in_a = (a.start..a.end.min(b.start)).chain(a.start.max(b.end)..a.end);
            for vertex in
                only_in_a.map(|index| list[index]).filter(|&vertex| passes(filter, vertex))
            {
                for &id in reverse.neighbours(vertex) {
                    self.counts[id as usize] = self.counts[id as usize].wrapping_add(change);
                }
                work += reverse.degree(vertex);
            }
        }
        work
    }

    /// Empties the window, whose making took `work`.
    #[inline]
    pub fn clear(&mut self, work: usize, list: &[u32], reverse: &Csr, filter: Option<&Bitmap>) {
        if !self.window.is_empty() {
            if self.counts.len() > 8 * work {
                self.move_to(0..0, list, reverse, filter);
            } else {
                self.counts.fill(0);
            }
        }
        self.window = 0..0;
    }
}
