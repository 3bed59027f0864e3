//! Pairs each input row with the rows of an earlier stage that have the same key.

use std::sync::Arc;

use super::sink::hash;
use super::{BUDGET, Operator, Output, Run, StageTable, Step};
use crate::index::NONE;
use crate::{Chunk, Column, Result};

#[derive(Debug)]
pub(crate) struct Join {
    pub stage: usize,
    /// The shared vertices. With none, every row pairs with every row.
    pub key: Vec<Column>,
    /// The columns that come from the earlier stage.
    pub payload: Vec<Column>,
}

impl Step for Join {
    fn start(self: Arc<Self>, run: &Run) -> Result<Box<dyn Operator>> {
        let table = run.table(self.stage);
        Ok(Box::new(Probing {
            step: self,
            table,
            resume: None,
            partners: Vec::new(),
            heads: Vec::new(),
        }))
    }
}

struct Probing {
    step: Arc<Join>,
    table: Arc<StageTable>,
    /// The table's row at which the current input row goes on.
    resume: Option<u32>,
    partners: Vec<u32>,
    /// The start of each input row's chain. Looking them all up first overlaps the cache misses.
    heads: Vec<u32>,
}

impl Operator for Probing {
    fn advance(&mut self, input: &Chunk, row: &mut usize, out: &mut Output) -> Result<()> {
        let (key, StageTable { rows, buckets, next, .. }) = (&self.step.key, &*self.table);
        self.partners.clear();
        if key.is_empty() {
            while *row < input.len && out.room() > 0 {
                let start = self.resume.take().unwrap_or(0);
                let end = rows.len.min(start as usize + out.room());
                self.partners.extend(start..end as u32);
                out.repeat(*row, end - start as usize);
                self.resume = (end < rows.len).then_some(end as u32);
                *row += usize::from(end == rows.len);
            }
        } else {
            if *row == 0 && self.resume.is_none() {
                self.heads.clear();
                let head = |row| buckets[hash(input, key, row) & (buckets.len() - 1)];
                self.heads.extend((0..input.len).map(head));
            }
            let mut work = 0;
            'rows: while *row < input.len {
                let mut partner = self.resume.take().unwrap_or(self.heads[*row]);
                while partner != NONE {
                    if out.room() == 0 || work > BUDGET {
                        self.resume = Some(partner);
                        break 'rows;
                    }
                    if key
                        .iter()
                        .all(|&c| rows.columns[c][partner as usize] == input.columns[c][*row])
                    {
                        self.partners.push(partner);
                        out.parents.push(*row as u32);
                    }
                    (partner, work) = (next[partner as usize], work + 4);
                }
                *row += 1;
            }
        }
        for &column in &self.step.payload {
            let ids = &rows.columns[column];
            out.chunk.columns[column].extend(self.partners.iter().map(|&p| ids[p as usize]));
        }
        if !rows.weights.is_empty() {
            out.chunk.weights.extend(self.partners.iter().map(|&p| rows.weights[p as usize]));
        }
        Ok(())
    }
}
