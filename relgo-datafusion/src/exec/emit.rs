//! Turns the chunks that leave a match into record batches.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use relgo_core::Chunk;
use relgo_core::operator::Run;
use relgo_core::path::Unnest;
use relgo_core::pattern::Duplicates;

use super::Execution;
use super::compact::compacted;
use super::groups::{FinishedGroups, Groups};
use super::top_k::Winners;
use super::unseen::Unseen;
use crate::error::is_too_many_values;
use crate::eval::read::Read;

pub(super) struct Emitter {
    execution: Arc<Execution>,
    schema: SchemaRef,
    batch_size: usize,
    /// The rows that the reader still wants, where it has said.
    wanted: Option<usize>,
    /// Small chunks, gathered so that their properties are fetched together.
    gathered: Chunk,
    winners: Option<Winners>,
    unseen: Option<Unseen>,
    groups: Option<(Groups, FinishedGroups)>,
    /// Once the groups are complete, the outputs that they have merged.
    merged: Vec<(usize, ArrayRef)>,
    /// Matches that are being passed on, and the first that is not done.
    matches: (Chunk, usize),
    /// The rows that they have become, and the first that is not done.
    rows: (Chunk, usize),
}

impl Emitter {
    pub fn new(
        execution: Arc<Execution>,
        run: &Run,
        finished: &FinishedGroups,
        schema: SchemaRef,
        batch_size: usize,
        wanted: Option<usize>,
    ) -> Self {
        let winners = execution.top_k.as_ref().map(|_| Winners::new(run));
        let groups = Groups::new(&execution).map(|groups| (groups, Arc::clone(finished)));
        let (unseen, (merged, gathered, matches, rows)) =
            (Unseen::new(&execution), Default::default());
        Self {
            execution,
            schema,
            batch_size,
            wanted,
            gathered,
            winners,
            unseen,
            groups,
            merged,
            matches,
            rows,
        }
    }

    pub fn has_all_it_needs(&self) -> bool {
        self.wanted == Some(0)
    }

    /// Takes the rows of `chunk`. Call it only once [`Self::next`] has nothing.
    pub fn add(&mut self, chunk: &mut Chunk) -> Result<()> {
        if self.execution.matching.reader.duplicates == Duplicates::Ignored {
            chunk.weights.clear();
        }
        if let Some((groups, _)) = &mut self.groups {
            return groups.add(chunk);
        }
        if let Some(unseen) = &mut self.unseen {
            unseen.keep(chunk)?;
        }
        if let Some((winners, top_k)) = self.winners.as_mut().zip(self.execution.top_k.as_ref()) {
            return winners.add(chunk, top_k);
        }
        let (more, has_paths) = (chunk.len, chunk.has_steps());
        match self.gathered.len {
            0 => self.gathered = std::mem::replace(chunk, Chunk::new(chunk.columns.len())),
            _ => self.gathered.append(chunk),
        }
        if has_paths
            || self.gathered.len + more > self.batch_size
            || self.wanted.is_some_and(|wanted| self.gathered.len >= wanted)
        {
            self.matches = (std::mem::take(&mut self.gathered), 0);
        }
        Ok(())
    }

    /// Passes on what has been gathered, so that a slow match still streams.
    pub fn hurry(&mut self) {
        if self.matches.1 >= self.matches.0.len {
            self.matches = (std::mem::take(&mut self.gathered), 0);
        }
    }

    /// There are no more chunks.
    pub fn finish(&mut self) -> Result<()> {
        if let Some((winners, top_k)) = self.winners.take().zip(self.execution.top_k.as_ref()) {
            self.gathered = winners.finish(top_k)?;
        }
        if let Some((groups, finished)) = self.groups.take() {
            (self.gathered, self.merged) = groups.finish(&finished)?;
        }
        self.hurry();
        Ok(())
    }

    /// The next matches: each with its weight if the reader counts, else that many times.
    fn next_matches(&mut self) -> Option<Chunk> {
        let (chunk, row) = &mut self.matches;
        if *row >= chunk.len {
            return None;
        }
        if chunk.weights.is_empty()
            || self.execution.matching.reader.duplicates != Duplicates::Listed
        {
            return Some(std::mem::take(chunk));
        }
        let (mut weights, mut rows) = (std::mem::take(&mut chunk.weights), Vec::new());
        let room = self.batch_size.min(self.wanted.unwrap_or(usize::MAX));
        while *row < chunk.len && rows.len() < room {
            let copies = weights[*row].min((room - rows.len()) as u64);
            rows.extend(std::iter::repeat_n(*row as u32, copies as usize));
            weights[*row] -= copies;
            *row += usize::from(weights[*row] == 0);
        }
        let listed = chunk.take(&rows);
        chunk.weights = weights;
        Some(listed)
    }

    pub fn next(&mut self) -> Result<Option<RecordBatch>> {
        if self.has_all_it_needs() {
            return Ok(None);
        }
        if self.rows.1 >= self.rows.0.len {
            let Some(matches) = self.next_matches() else { return Ok(None) };
            self.rows = (
                self.execution
                    .unnest
                    .as_ref()
                    .map(|unnest| unnest.apply(&matches))
                    .unwrap_or(matches),
                0,
            );
        }
        let (all, start) = (&self.rows.0, self.rows.1);
        let mut count =
            (all.len - start).min(self.batch_size).min(self.wanted.unwrap_or(usize::MAX));
        let columns = loop {
            let part = (count < all.len)
                .then(|| all.take(&(start as u32..(start + count) as u32).collect::<Vec<_>>()));
            let output = |(output, read): (usize, &Arc<Read>)| match self
                .merged
                .iter()
                .find(|merged| merged.0 == output)
            {
                Some((_, values)) => compacted(values.slice(start, count)),
                None => compacted(read.read(part.as_ref().unwrap_or(all))?),
            };
            match self.execution.outputs.iter().enumerate().map(output).collect() {
                Err(error) if is_too_many_values(&error) && count > 1 => count /= 2,
                columns => break columns?,
            }
        };
        self.rows.1 += count;
        self.wanted = self.wanted.map(|wanted| wanted - count);
        Ok(Some(RecordBatch::try_new_with_options(
            Arc::clone(&self.schema),
            columns,
            &RecordBatchOptions::new().with_row_count(Some(count)),
        )?))
    }
}

impl From<&crate::logical::Unnest> for Unnest {
    fn from(unnest: &crate::logical::Unnest) -> Self {
        let step = if let [_, edge, after] = unnest.items[..] { Some([edge, after]) } else { None };
        Self {
            trace: unnest.trace,
            vertex: unnest.items[0],
            step,
            position: unnest.position,
            number: unnest.number,
            matches: AtomicU64::new(0),
        }
    }
}
