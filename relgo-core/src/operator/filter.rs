//! Drops the rows that fail a condition.

use std::sync::Arc;

use super::{Operator, Output, Run, Step};
use crate::pattern::Comparison;
use crate::{Bitmap, Chunk, Column, Predicate, Result};

#[derive(Debug)]
pub(crate) enum Filter {
    Member(Column, Arc<Bitmap>),
    Compare(Column, Comparison, Column),
    Other(Arc<dyn Predicate>),
}

impl Step for Filter {
    fn start(self: Arc<Self>, _run: &Run) -> Result<Box<dyn Operator>> {
        Ok(Box::new(Filtering { step: self, passed: None }))
    }
}

struct Filtering {
    step: Arc<Filter>,
    /// The engine's verdict on the current input.
    passed: Option<arrow::buffer::BooleanBuffer>,
}

impl Operator for Filtering {
    fn advance(&mut self, input: &Chunk, row: &mut usize, out: &mut Output) -> Result<()> {
        let rows = out.claim(input, row);
        match &*self.step {
            Filter::Member(column, set) => {
                let ids = &input.columns[*column];
                out.select(rows, |row| set.contains(ids[row]));
            }
            Filter::Compare(left, comparison, right) => {
                let (a, b) = (&input.columns[*left], &input.columns[*right]);
                match comparison {
                    Comparison::Equal => out.select(rows, |row| a[row] == b[row]),
                    Comparison::Different => out.select(rows, |row| a[row] != b[row]),
                    Comparison::Less => out.select(rows, |row| a[row] < b[row]),
                    Comparison::AtMost => out.select(rows, |row| a[row] <= b[row]),
                }
            }
            Filter::Other(predicate) => {
                let passed = match self.passed.take() {
                    Some(passed) if rows.start > 0 => passed,
                    _ => predicate.select(input)?,
                };
                let part = passed.slice(rows.start, rows.len());
                out.parents.extend(part.set_indices_u32().map(|row| row + rows.start as u32));
                self.passed = Some(passed);
            }
        }
        Ok(())
    }
}
