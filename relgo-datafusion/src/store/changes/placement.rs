//! How the ids of a version differ from the positions of its rows.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Ranges;

/// The default is that of a table with no history.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Placement {
    /// The ids whose rows have been deleted.
    pub gaps: Ranges,
    /// Where the order of ids leaves the table's own: the rank of a row among the ids, and its position in the table.
    pub jumps: Vec<(u32, u32)>,
    /// The number of rows that get their ids as vertices in key order, unless all do.
    pub settled: Option<usize>,
}

impl Placement {
    pub fn is_plain(&self) -> bool {
        *self == Self::default()
    }

    /// The number of ids with no row.
    pub fn missing(&self) -> usize {
        self.gaps.iter().map(Range::len).sum()
    }

    /// Those of `ids` that have rows.
    pub fn present(&self, ids: Range<u32>) -> Ranges {
        let first = self.gaps.partition_point(|gap| gap.end <= ids.start);
        let (mut ranges, mut start) = (Vec::new(), ids.start);
        for gap in self.gaps[first..].iter().take_while(|gap| gap.start < ids.end) {
            ranges.push(start..gap.start);
            start = gap.end;
        }
        ranges.push(start..ids.end);
        ranges.retain(|range| !range.is_empty());
        ranges
    }

    /// The positions of edges, whose ids have the gaps, or else of vertices with no key, whose ids do not.
    pub fn positions(&self, of_edges: bool) -> Positions {
        let gaps = self.gaps.iter().filter(|_| of_edges).scan(0, |missing, gap| {
            *missing += gap.end - gap.start;
            Some((gap.end, *missing))
        });
        Positions { gaps: gaps.collect(), jumps: self.jumps.clone() }
    }
}

/// Finds the position in its table of the row with an id.
#[derive(Debug, Default)]
pub(crate) struct Positions {
    /// The end of each gap, and the ids that are missing up to there.
    gaps: Vec<(u32, u32)>,
    jumps: Vec<(u32, u32)>,
}

impl Positions {
    pub fn of(&self, id: u32) -> u32 {
        let last_before = |pairs: &[(u32, u32)], bound: u32| {
            pairs[..pairs.partition_point(|pair| pair.0 <= bound)].last().copied().unwrap_or((0, 0))
        };
        let rank = id - last_before(&self.gaps, id).1;
        let (first, position) = last_before(&self.jumps, rank);
        position + (rank - first)
    }
}
