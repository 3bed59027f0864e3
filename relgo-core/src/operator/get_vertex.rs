//! Reads the far end of an edge from the EV index.

use std::sync::Arc;

use super::{Operator, Output, Run, Step};
use crate::index::Ends;
use crate::{Chunk, Column, Result};

#[derive(Debug)]
pub(crate) struct GetVertex {
    pub edge: Column,
    pub ends: Ends,
    pub vertex: Column,
}

impl Step for GetVertex {
    fn start(self: Arc<Self>, _run: &Run) -> Result<Box<dyn Operator>> {
        Ok(Box::new(self))
    }
}

impl Operator for Arc<GetVertex> {
    fn advance(&mut self, input: &Chunk, row: &mut usize, out: &mut Output) -> Result<()> {
        let rows = out.claim(input, row);
        out.parents.extend(rows.start as u32..rows.end as u32);
        let edges = &input.columns[self.edge][rows];
        out.chunk.columns[self.vertex].extend(edges.iter().map(|&edge| self.ends.get(edge)));
        Ok(())
    }
}
