//! Keeps the long lists of a move in the order of a value, so that its cuts need not read them whole.

use std::ops::Range;
use std::sync::Arc;

use super::program::{Cut, OperandSource};
use crate::memory::bytes_of;
use crate::{FAILED_NUMBER, NULL_NUMBER};

/// An edge that may come next.
#[derive(Clone, Copy, Debug)]
pub(super) struct CandidateEdge {
    pub edge: u32,
    pub vertex: u32,
}

/// A list has the least and the greatest value of each block of this many entries.
const BLOCK: usize = 64;

/// The numbers that a cut may let pass, and those of them that it is sure to.
#[derive(Clone, Copy)]
pub(super) struct Window {
    possible: [i128; 2],
    certain: [i128; 2],
}

impl Window {
    /// For `cut`, whose other side is `bound`.
    pub fn new(cut: &Cut, bound: i128) -> Self {
        const ALL: [i128; 2] = [FAILED_NUMBER + 1, i128::MAX];
        const NOTHING: [i128; 2] = [i128::MAX, i128::MIN];
        let [less, equal, greater] = cut.holds;
        let around = |margin: i128| {
            let low = if less { ALL[0] } else { bound.saturating_sub(margin) };
            [low, if greater { ALL[1] } else { bound.saturating_add(margin) }]
        };
        let (possible, certain) = match (bound, i128::from(cut.blur)) {
            (NULL_NUMBER, _) => (NOTHING, NOTHING),
            (FAILED_NUMBER, _) => (ALL, NOTHING),
            (_, 0) => (around(i128::from(equal) - 1), around(i128::from(equal) - 1)),
            (_, blur) => (around(blur - 1), around(-blur)),
        };
        Self { possible, certain }
    }

    /// Whether a step with this number may pass. The test has to be run on a failure, to raise it.
    #[inline(always)]
    pub fn may_hold(&self, number: i128) -> bool {
        (self.possible[0] <= number) & (number <= self.possible[1]) | (number == FAILED_NUMBER)
    }

    #[inline(always)]
    pub fn holds(&self, number: i128) -> bool {
        (self.certain[0] <= number) & (number <= self.certain[1])
    }
}

/// Puts in `numbers` the value that `side` reads of each of `candidates`. `ids` is room to work in.
pub(super) fn read_tried(
    side: &(OperandSource, Arc<dyn crate::Numbers>),
    candidates: &[CandidateEdge],
    ids: &mut Vec<u32>,
    numbers: &mut Vec<i128>,
) {
    let is_of_edge = side.0 == OperandSource::Edge;
    ids.clear();
    ids.extend(candidates.iter().map(|next| if is_of_edge { next.edge } else { next.vertex }));
    numbers.clear();
    side.1.read(&[ids], numbers);
}

/// How many of the sorted `numbers` are below `bound`. It gallops from where evenly spread numbers would have
/// it, and so waits for fewer parts of a long list than a binary search.
fn count_below(numbers: &[i128], bound: i128) -> usize {
    let (Some(&first), Some(&last)) = (numbers.first(), numbers.last()) else { return 0 };
    if bound <= first || bound > last {
        return if bound <= first { 0 } else { numbers.len() };
    }
    let above_first = |number: i128| number.wrapping_sub(first) as u64 as f64;
    let guess = (above_first(bound) / above_first(last) * numbers.len() as f64) as usize;
    let guess = guess.min(numbers.len() - 1);
    let (mut low, mut high, mut stride) = (guess, guess, 4);
    while numbers[low] >= bound {
        (high, low, stride) = (low, low.saturating_sub(stride), stride * 4);
    }
    while numbers[high] < bound {
        (low, high, stride) = (high, (high + stride).min(numbers.len() - 1), stride * 4);
    }
    low + numbers[low..high].partition_point(|&number| number < bound)
}

/// One value of each entry of a [`SortedList`].
struct ValueColumn {
    numbers: Vec<i128>,
    /// The least and the greatest in each block. Empty if the numbers are in order.
    blocks: Vec<[i128; 2]>,
}

/// The entries of one vertex that pass the conditions on themselves, in the order of the first cut's value.
pub(super) struct SortedList {
    pub entries: Vec<CandidateEdge>,
    columns: Vec<ValueColumn>,
    /// The column of each cut.
    column_of: Vec<usize>,
}

impl SortedList {
    /// `None` if a value fails on some entry.
    pub fn new(cuts: &[Cut], entries: &[CandidateEdge]) -> Option<Self> {
        let (mut ids, mut columns, mut column_of) =
            (Vec::new(), Vec::<Vec<i128>>::new(), Vec::new());
        for (index, cut) in cuts.iter().enumerate() {
            let is_same = |other: &Cut| {
                other.tried.0 == cut.tried.0 && Arc::ptr_eq(&other.tried.1, &cut.tried.1)
            };
            if !cuts[..index].last().is_some_and(is_same) {
                let mut numbers = Vec::new();
                read_tried(&cut.tried, entries, &mut ids, &mut numbers);
                columns.push(numbers);
            }
            column_of.push(columns.len() - 1);
        }
        if columns.iter().any(|numbers| numbers.contains(&FAILED_NUMBER)) {
            return None;
        }
        // No cut lets a NULL pass.
        let rows = (0..entries.len()).filter(|&row| columns.iter().all(|c| c[row] != NULL_NUMBER));
        let mut order: Vec<_> = rows.map(|row| (columns[0][row], row)).collect();
        order.sort_unstable_by_key(|entry| entry.0);
        let column = |numbers: &Vec<i128>| {
            let numbers: Vec<_> = order.iter().map(|&(_, row)| numbers[row]).collect();
            let extremes = |block: &[i128]| {
                block
                    .iter()
                    .fold([i128::MAX, i128::MIN], |[low, high], &n| [low.min(n), high.max(n)])
            };
            let unsorted = if numbers.is_sorted() { &[] } else { &numbers[..] };
            ValueColumn { blocks: unsorted.chunks(BLOCK).map(extremes).collect(), numbers }
        };
        Some(Self {
            entries: order.iter().map(|&(_, row)| entries[row]).collect(),
            columns: columns.iter().map(column).collect(),
            column_of,
        })
    }

    pub fn bytes(&self) -> usize {
        let column =
            |column: &ValueColumn| bytes_of(&column.numbers) + bytes_of(&column.blocks) + 48;
        bytes_of(&self.entries) + self.columns.iter().map(column).sum::<usize>() + 96
    }

    /// The entries that the cuts on sorted values leave.
    pub fn range(&self, windows: &[Window]) -> Range<usize> {
        let mut range = 0..self.entries.len();
        for (window, &column) in windows.iter().zip(&self.column_of) {
            let ValueColumn { numbers, blocks } = &self.columns[column];
            if blocks.is_empty() {
                range.start += count_below(&numbers[range.clone()], window.possible[0]);
                if numbers[range.clone()].last().is_some_and(|&last| last > window.possible[1]) {
                    let within = count_below(&numbers[range.clone()], window.possible[1] + 1);
                    range.end = range.start + within;
                }
            }
        }
        range
    }

    /// Calls `take` with each position in `range` that every cut may let pass, and that `sweep` has not had.
    /// Returns whether all cuts are sure of them.
    #[inline(always)]
    pub fn scan(
        &self,
        windows: &[Window],
        range: Range<usize>,
        mut sweep: Option<&mut Sweep>,
        mut take: impl FnMut(usize),
    ) -> bool {
        let cuts = || windows.iter().zip(self.column_of.iter().map(|&c| &self.columns[c]));
        let is_sure = |(window, column): (&Window, &ValueColumn)| {
            let ends = [range.start, range.end - 1].map(|position| column.numbers[position]);
            column.blocks.is_empty() && ends.iter().all(|&number| window.holds(number))
        };
        if sweep.is_none() && (range.is_empty() || cuts().all(is_sure)) {
            range.for_each(take);
            return true;
        }
        let (mut position, mut are_sure, mut open_block) = (range.start, true, usize::MAX);
        loop {
            position = sweep.as_mut().map_or(position, |sweep| sweep.next_from(position));
            if position >= range.end {
                return are_sure;
            }
            let block = position / BLOCK;
            let rules_out = |(window, column): (&Window, &ValueColumn)| {
                let [low, high] = window.possible;
                column.blocks.get(block).is_some_and(|&[least, most]| most < low || least > high)
            };
            if std::mem::replace(&mut open_block, block) != block && cuts().any(rules_out) {
                position = ((block + 1) * BLOCK).min(range.end);
                continue;
            }
            if cuts().all(|(window, column)| window.may_hold(column.numbers[position])) {
                are_sure &= cuts().all(|(window, column)| window.holds(column.numbers[position]));
                take(position);
            }
            position += 1;
        }
    }
}

/// The entries of a [`SortedList`] that a search has taken, and has no use for again.
pub(super) struct Sweep {
    /// For each position, how far ahead the next one may be that has not been taken.
    skips: Vec<u32>,
}

impl Sweep {
    pub fn new(list: &SortedList) -> Self {
        Self { skips: vec![0; list.entries.len() + 1] }
    }

    pub fn take(&mut self, position: usize) {
        self.skips[position] = 1;
    }

    /// The first position from this one on that has not been taken. It halves the way there for the next time.
    #[inline(always)]
    fn next_from(&mut self, mut position: usize) -> usize {
        while self.skips[position] != 0 {
            self.skips[position] += self.skips[position + self.skips[position] as usize];
            position += self.skips[position] as usize;
        }
        position
    }
}
