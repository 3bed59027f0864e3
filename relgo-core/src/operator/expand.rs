//! Follows one edge term from a bound vertex.

use std::cell::Cell;
use std::sync::Arc;

use super::target::{Arm, Target};
use super::{BUDGET, Operator, Output, Run, Step};
use crate::bitmap::passes;
use crate::kernel::{cut, each_passing};
use crate::{Chunk, Column, Result};

/// Lists up to this long are copied as one block, whatever their length: no branch depends on it.
const BLOCK: usize = 8;

#[derive(Debug)]
pub(crate) struct Expand {
    pub arm: Arm,
    pub target: Target,
    /// Where the edges go, if anything needs them.
    pub edge: Option<Column>,
    /// Whether the vertices are written. The paper's unfused plan leaves that to `GetVertex`.
    pub vertices: bool,
}

impl Step for Expand {
    fn start(self: Arc<Self>, _run: &Run) -> Result<Box<dyn Operator>> {
        Ok(Box::new(Expanding { step: self, done: 0 }))
    }
}

struct Expanding {
    step: Arc<Expand>,
    /// The entries of the current row's list that are done.
    done: usize,
}

impl Operator for Expanding {
    fn advance(&mut self, input: &Chunk, row: &mut usize, out: &mut Output) -> Result<()> {
        let Expand { arm, target, edge, .. } = &*self.step;
        let plain = edge.is_none() && arm.filter.is_none() && !target.is_bounded();
        let (column, filter) = (target.column, target.filter.clone());
        match arm.csr.buffers() {
            Some(([], neighbours)) if plain => {
                let rows = out.claim(input, row);
                out.parents.extend(rows.start as u32..rows.end as u32);
                let from = &input.columns[arm.from][rows];
                out.chunk.columns[column].extend(from.iter().map(|&v| neighbours[v as usize]));
            }
            Some((offsets, neighbours)) if plain => {
                let from = &input.columns[arm.from];
                if self.done > 0 || !copy_run(offsets, neighbours, from, row, column, out) {
                    copy_lists(offsets, neighbours, from, (row, &mut self.done), column, out);
                }
            }
            _ => {
                self.filter_lists(input, row, out);
                return Ok(());
            }
        }
        if let Some(filter) = filter {
            let vertices = Cell::from_mut(&mut out.chunk.columns[column][..]).as_slice_of_cells();
            let (parents, marks, mut kept) = (&mut out.parents[..], &*filter, 0);
            each_passing(
                vertices.len(),
                |index| marks.contains(vertices[index].get()),
                |index| {
                    vertices[kept].set(vertices[index].get());
                    parents[kept] = parents[index];
                    kept += 1;
                },
            );
            out.chunk.columns[column].truncate(kept);
            out.parents.truncate(kept);
        }
        Ok(())
    }
}

/// Copies the short lists of consecutive vertices as one. Returns whether the next rows were such.
fn copy_run(
    offsets: &[u32],
    neighbours: &[u32],
    from: &[u32],
    row: &mut usize,
    column: Column,
    out: &mut Output,
) -> bool {
    let (ids, first) = (&from[*row..], from[*row]);
    if ids[ids.len() - 1].wrapping_sub(first) as usize + 1 != ids.len() {
        return false;
    }
    let offsets = &offsets[first as usize..=first as usize + ids.len()];
    let rows = offsets.partition_point(|&end| (end - offsets[0]) as usize <= out.capacity) - 1;
    let (start, total) = (offsets[0] as usize, (offsets[rows] - offsets[0]) as usize);
    let in_order = || {
        ids[..rows].iter().zip(first..).fold(true, |all, (&id, expected)| all & (id == expected))
    };
    if rows == 0 || total > rows * BLOCK || !in_order() {
        return false;
    }
    out.chunk.columns[column].extend_from_slice(&neighbours[start..start + total]);
    // Each list marks its first entry, over the marks of the empty lists before it.
    out.parents.resize(total + 1, 0);
    for (&offset, parent) in offsets[..rows].iter().zip(*row as u32..) {
        out.parents[offset as usize - start] = parent;
    }
    out.parents.truncate(total);
    let mut last = 0;
    for parent in &mut out.parents {
        last = last.max(*parent);
        *parent = last;
    }
    *row += rows;
    true
}

fn copy_lists(
    offsets: &[u32],
    neighbours: &[u32],
    from: &[u32],
    (row, done): (&mut usize, &mut usize),
    column: Column,
    out: &mut Output,
) {
    let range = |v: u32| offsets[v as usize] as usize..offsets[v as usize + 1] as usize;
    // The first pass sizes the output. Its loads do not wait for one another, as those of a loop
    // that also copies would.
    let (mut total, mut last) = (0, *row);
    while last < from.len() && total < out.capacity + *done {
        total += range(from[last]).len();
        last += 1;
    }
    let total = (total - *done).min(out.capacity);
    let (parents, vertices) = (&mut out.parents, &mut out.chunk.columns[column]);
    parents.resize(total + BLOCK, 0);
    vertices.resize(total + BLOCK, 0);
    let mut made = 0;
    while *row < last {
        let list = range(from[*row]);
        crate::kernel::prefetch(
            from.get(*row + BLOCK).and_then(|&v| neighbours.get(offsets[v as usize] as usize)),
        );
        let start = list.start + *done;
        let count = (list.end - start).min(total - made);
        match neighbours[start..].first_chunk::<BLOCK>() {
            Some(block) if count <= BLOCK => {
                vertices[made..made + BLOCK].copy_from_slice(block);
                parents[made..made + BLOCK].fill(*row as u32);
            }
            _ => {
                vertices[made..made + count].copy_from_slice(&neighbours[start..start + count]);
                parents[made..made + count].fill(*row as u32);
            }
        }
        made += count;
        if start + count < list.end {
            *done += count;
            break;
        }
        (*row, *done) = (*row + 1, 0);
    }
    parents.truncate(made);
    vertices.truncate(made);
}

impl Expanding {
    fn filter_lists(&mut self, input: &Chunk, row: &mut usize, out: &mut Output) {
        let Expand { arm, target, edge, vertices } = &*self.step;
        let (edge_filter, vertex_filter) = (arm.filter.as_deref(), target.filter.as_deref());
        let mut work = 0;
        while *row < input.len && out.room() > 0 && work < BUDGET {
            arm.csr.prefetch(&input.columns[arm.from], *row);
            let from = input.columns[arm.from][*row];
            let (list, edges) = (arm.csr.neighbours(from), arm.csr.edges(from));
            let allowed = cut(list, target.bounds(input, *row));
            let start = allowed.start + self.done;
            let end = allowed.end.min(start + out.room());
            if edge_filter.is_none() && vertex_filter.is_none() {
                out.repeat(*row, end - start);
                if *vertices {
                    out.chunk.columns[target.column].extend_from_slice(&list[start..end]);
                }
                if let Some(column) = edge {
                    out.chunk.columns[*column].extend((start..end).map(|index| edges.get(index)));
                }
            } else {
                let part = &list[start..end];
                let add = |index: usize| {
                    out.parents.push(*row as u32);
                    if *vertices {
                        out.chunk.columns[target.column].push(part[index]);
                    }
                    if let Some(column) = edge {
                        out.chunk.columns[*column].push(edges.get(start + index));
                    }
                };
                let vertex_passes = |index: usize| passes(vertex_filter, part[index]);
                match edge_filter {
                    None => each_passing(part.len(), vertex_passes, add),
                    Some(marks) => {
                        let both =
                            |index| vertex_passes(index) & marks.contains(edges.get(start + index));
                        each_passing(part.len(), both, add);
                    }
                }
            }
            work += end - start + 1;
            self.done += end - start;
            if end == allowed.end {
                (*row, self.done) = (*row + 1, 0);
            }
        }
    }
}
