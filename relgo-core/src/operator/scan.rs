//! Pairs each input row with every element of a set.

use std::sync::Arc;

use super::{Operator, Output, Run, Step};
use crate::index::{Ends, NONE};
use crate::{Chunk, Column, IdSet, Result};

#[derive(Debug)]
pub(crate) struct Scan {
    pub column: Column,
    /// One more than the largest id.
    pub count: usize,
    pub only: Option<Arc<IdSet>>,
    /// For a scan of edges, where their two ends go.
    pub ends: Option<([Ends; 2], [Column; 2])>,
}

impl Step for Scan {
    fn start(self: Arc<Self>, _run: &Run) -> Result<Box<dyn Operator>> {
        Ok(Box::new(Scanning { step: self, next: 0 }))
    }
}

struct Scanning {
    step: Arc<Scan>,
    next: u32,
}

impl Operator for Scanning {
    fn advance(&mut self, input: &Chunk, row: &mut usize, out: &mut Output) -> Result<()> {
        let step = &*self.step;
        while *row < input.len && out.room() > 0 {
            let room = out.room();
            let ids = &mut out.chunk.columns[step.column];
            let before = ids.len();
            match &step.only {
                Some(set) => set.list_from(self.next, room, ids),
                None => ids.extend(self.next..step.count.min(self.next as usize + room) as u32),
            }
            let added = ids.len() - before;
            self.next = if added == room { ids[ids.len() - 1] + 1 } else { 0 };
            out.repeat(*row, added);
            *row += usize::from(added < room);
        }
        if let Some(([from, to], columns)) = &step.ends {
            let mut edges = std::mem::take(&mut out.chunk.columns[step.column]);
            let mut kept = 0;
            for index in 0..edges.len() {
                let (a, b) = (from.get(edges[index]), to.get(edges[index]));
                if a != NONE && b != NONE {
                    (edges[kept], out.parents[kept]) = (edges[index], out.parents[index]);
                    out.chunk.columns[columns[0]].push(a);
                    out.chunk.columns[columns[1]].push(b);
                    kept += 1;
                }
            }
            edges.truncate(kept);
            out.parents.truncate(kept);
            out.chunk.columns[step.column] = edges;
        }
        Ok(())
    }
}
