//! Passes on the rows that an enclosing pattern gives to a nested one.

use std::sync::Arc;

use super::{Operator, Output, Run, Step};
use crate::{Chunk, Result};

#[derive(Debug)]
pub(crate) struct Given;

impl Step for Given {
    fn start(self: Arc<Self>, _run: &Run) -> Result<Box<dyn Operator>> {
        Ok(Box::new(Self))
    }
}

impl Operator for Given {
    fn advance(&mut self, input: &Chunk, row: &mut usize, out: &mut Output) -> Result<()> {
        let rows = out.claim(input, row);
        out.parents.extend(rows.start as u32..rows.end as u32);
        Ok(())
    }
}
