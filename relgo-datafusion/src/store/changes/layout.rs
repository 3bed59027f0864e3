//! Which ids the rows of each batch or file of a version have.

use std::ops::Range;

use relgo_core::index::MAX_ELEMENTS;
use serde::{Deserialize, Serialize};

use super::{Placement, Ranges, Step, united};

/// A version starts afresh if more than one id in this many would be a gap.
const GAP_SHARE: usize = 4;
/// Vertices are numbered again once more than one in this many has been added.
const LATER_SHARE: usize = 32;
/// So many rows are few in any table.
const FEW: usize = 16;

/// One batch or file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Piece {
    /// Its position among those of its version.
    pub position: usize,
    /// Its rows have these ids, in their order, but for the gaps.
    pub ids: Range<u32>,
    pub rows: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Layout {
    /// In the order of their ids.
    pub pieces: Vec<Piece>,
    /// The number of ids, gaps included.
    pub count: usize,
    pub placement: Placement,
}

/// Where a piece of a new version comes from. A number is the position of a piece in the version before.
#[derive(Debug)]
pub(crate) enum Successor {
    /// It has as many rows as that one. Each of these ranges of rows may differ in the columns beside it.
    Rewritten(usize, Vec<(Range<u32>, Vec<usize>)>),
    /// It is that one without these rows.
    Thinned(usize, Vec<u32>),
    /// It has so many new rows.
    New(usize),
}

impl Layout {
    /// That of pieces with so many `rows` and no history.
    pub fn plain(rows: impl IntoIterator<Item = usize>) -> Self {
        let mut layout = Self { pieces: Vec::new(), count: 0, placement: Placement::default() };
        rows.into_iter().enumerate().for_each(|(position, rows)| layout.push(position, rows));
        layout
    }

    fn push(&mut self, position: usize, rows: usize) {
        self.pieces.push(Piece {
            position,
            ids: self.count as u32..(self.count + rows) as u32,
            rows,
        });
        self.count += rows;
    }

    pub fn rows(&self) -> usize {
        self.count - self.placement.missing()
    }

    /// The rows of each piece, by position.
    pub fn rows_by_position(&self) -> Vec<usize> {
        let mut rows = vec![0; self.pieces.len()];
        self.pieces.iter().for_each(|piece| rows[piece.position] = piece.rows);
        rows
    }

    /// The positions of the pieces that have any of `ids`, in the order of ids. Then where those ids are among
    /// the rows of these pieces.
    pub fn pieces_with(&self, ids: &[Range<u32>]) -> (Vec<usize>, Vec<Range<usize>>) {
        let (mut positions, mut rows, mut done) = (Vec::new(), Vec::new(), 0);
        for piece in self
            .pieces
            .iter()
            .filter(|piece| piece.rows > 0 && within(ids, &piece.ids).next().is_some())
        {
            positions.push(piece.position);
            for run in self.placement.present(piece.ids.clone()) {
                let row = |id: u32| done + (id - run.start) as usize;
                rows.extend(within(ids, &run).map(|ids| row(ids.start)..row(ids.end)));
                done += run.len();
            }
        }
        (positions, rows)
    }

    /// Gives the id of each row of `piece`. It has to be asked in the order of the rows.
    fn ids_of(&self, piece: &Piece) -> impl FnMut(u32) -> u32 {
        let (mut runs, mut run, mut first_row) = (None, 0, 0);
        move |row| {
            let runs: &Ranges =
                runs.get_or_insert_with(|| self.placement.present(piece.ids.clone()));
            while row - first_row >= runs[run].len() as u32 {
                (first_row, run) = (first_row + runs[run].len() as u32, run + 1);
            }
            runs[run].start + (row - first_row)
        }
    }

    /// The layout of a version whose pieces are `successors`, and the step to it. `None` if it had better start afresh.
    pub fn followed_by(&self, successors: Vec<Successor>) -> Option<(Self, Step)> {
        let (mut by_position, mut added) = (Vec::new(), Vec::new());
        by_position.resize_with(self.pieces.len(), || None);
        for (position, successor) in successors.into_iter().enumerate() {
            match successor {
                Successor::Rewritten(old, _) | Successor::Thinned(old, _) => {
                    by_position[old] = Some((position, successor))
                }
                Successor::New(rows) => added.push((position, rows)),
            }
        }
        let mut next =
            Self { pieces: Vec::new(), count: self.count, placement: Placement::default() };
        let (mut removed, mut rewritten) = (Vec::new(), Vec::new());
        for piece in &self.pieces {
            match by_position[piece.position].take() {
                Some((position, Successor::Rewritten(_, differences))) => {
                    let mut ids = self.ids_of(piece);
                    rewritten.extend(
                        differences.into_iter().map(|(rows, columns)| {
                            (ids(rows.start)..ids(rows.end - 1) + 1, columns)
                        }),
                    );
                    next.pieces.push(Piece { position, ..piece.clone() });
                }
                Some((position, Successor::Thinned(_, rows))) => {
                    removed
                        .extend(rows.iter().copied().map(self.ids_of(piece)).map(|id| id..id + 1));
                    next.pieces.push(Piece {
                        position,
                        ids: piece.ids.clone(),
                        rows: piece.rows - rows.len(),
                    });
                }
                _ => removed.extend(self.placement.present(piece.ids.clone())),
            }
        }
        if self.count + added.iter().map(|(_, rows)| rows).sum::<usize>() > MAX_ELEMENTS {
            return None;
        }
        added.into_iter().for_each(|(position, rows)| next.push(position, rows));
        let removed = united(removed);
        next.placement.gaps = united([&self.placement.gaps[..], &removed].concat());
        if next.placement.missing() > next.count / GAP_SHARE + FEW
            || (next.rows() == 0 && next.count > 0)
        {
            return None;
        }
        next.placement.jumps = next.jumps();
        let (settled, rows) = (self.placement.settled.unwrap_or(self.rows()), next.rows());
        let renumbers = !removed.is_empty() || rows - settled > settled / LATER_SHARE + FEW;
        next.placement.settled = (!renumbers && settled < rows).then_some(settled);
        let moves_rows = renumbers || next.count != self.count || next.placement != self.placement;
        Some((
            next,
            Step {
                count_before: self.count,
                removed,
                rewritten,
                renumbers,
                moves_rows,
                ..Step::default()
            },
        ))
    }

    /// The same rows with all their vertices in key order, and the step to that.
    pub fn settled(&self) -> (Self, Step) {
        let placement = Placement { settled: None, ..self.placement.clone() };
        let step =
            Step { count_before: self.count, renumbers: true, moves_rows: true, ..Step::default() };
        (Self { placement, ..self.clone() }, step)
    }

    fn jumps(&self) -> Vec<(u32, u32)> {
        let mut starts = self.rows_by_position();
        starts.iter_mut().fold(0, |sum, rows| sum + std::mem::replace(rows, sum));
        let (mut jumps, mut rank, mut expected) = (Vec::new(), 0, 0);
        for piece in self.pieces.iter().filter(|piece| piece.rows > 0) {
            let start = starts[piece.position];
            jumps.extend((start != expected).then_some((rank as u32, start as u32)));
            (rank, expected) = (rank + piece.rows, start + piece.rows);
        }
        jumps
    }
}

/// The parts of `ranges`, which are in order, that lie within `bounds`.
fn within(ranges: &[Range<u32>], bounds: &Range<u32>) -> impl Iterator<Item = Range<u32>> {
    let later = &ranges[ranges.partition_point(|range| range.end <= bounds.start)..];
    let overlapping = later.iter().take_while(|range| range.start < bounds.end);
    overlapping.map(|range| range.start.max(bounds.start)..range.end.min(bounds.end))
}
