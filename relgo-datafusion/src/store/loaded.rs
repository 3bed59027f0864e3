//! Keeps batches in reserved memory, or in a mapped file once they would crowd the pool.

use std::fs::File;
use std::io::BufWriter;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::buffer::Buffer;
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::ipc::reader::StreamDecoder;
use datafusion::arrow::ipc::writer::StreamWriter;
use datafusion::common::utils::memory::RecordBatchMemoryCounter;
use datafusion::common::{DataFusionError, Result};
use relgo_core::memory::{Pool, Reservation};

use super::EvictingPool;
use crate::error::from_core;

/// Batches, with the memory that they take.
#[derive(Clone, Debug, Default)]
pub(super) struct Loaded {
    pub batches: Vec<RecordBatch>,
    pub memory: Vec<Arc<dyn Reservation>>,
}

impl Loaded {
    /// Batches whose memory is accounted for elsewhere.
    pub fn of(batches: Vec<RecordBatch>) -> Self {
        Self { batches, memory: Vec::new() }
    }

    /// Its `rows`, which are in order.
    pub fn with_only(self, rows: &[Range<usize>]) -> Self {
        let (mut batches, mut rest, mut first) = (Vec::new(), &self.batches[..], 0);
        for mut rows in rows.iter().cloned() {
            while let [batch, later @ ..] = rest
                && !rows.is_empty()
            {
                let end = first + batch.num_rows();
                if rows.start >= end {
                    (rest, first) = (later, end);
                    continue;
                }
                let length = rows.end.min(end) - rows.start;
                batches.push(batch.slice(rows.start - first, length));
                rows.start += length;
            }
        }
        Self { batches, ..self }
    }

    /// Some of its columns, which keep all of it reserved.
    pub fn project(&self, columns: &[usize]) -> Result<Self> {
        let batches =
            self.batches.iter().map(|batch| batch.project(columns)).collect::<Result<_, _>>()?;
        Ok(Self { batches, memory: self.memory.clone() })
    }
}

/// `array` without the text that its views do not point to.
pub(super) fn without_unused_text(array: &ArrayRef) -> ArrayRef {
    let texts = array.as_string_view_opt().map(|texts| Arc::new(texts.gc()) as ArrayRef);
    let bytes = || array.as_binary_view_opt().map(|bytes| Arc::new(bytes.gc()) as ArrayRef);
    texts.or_else(bytes).unwrap_or_else(|| Arc::clone(array))
}

/// Takes batches of one schema as they come.
pub(super) struct Collector {
    pool: Arc<EvictingPool>,
    purpose: String,
    batches: Vec<RecordBatch>,
    counter: RecordBatchMemoryCounter,
    memory: Box<dyn Reservation>,
    /// The batches after those in memory.
    spilled: Option<StreamWriter<BufWriter<File>>>,
}

impl Collector {
    pub fn new(pool: &Arc<EvictingPool>, purpose: String) -> Self {
        let (memory, counter) = (pool.reserve(&purpose), RecordBatchMemoryCounter::new());
        Self {
            pool: Arc::clone(pool),
            purpose,
            batches: Vec::new(),
            counter,
            memory,
            spilled: None,
        }
    }

    fn failed(&self, error: ArrowError) -> DataFusionError {
        match error {
            ArrowError::IoError(_, cause) => self.pool.disk_error(&self.purpose, &cause),
            other => other.into(),
        }
    }

    pub fn push(&mut self, batch: RecordBatch) -> Result<()> {
        if self.spilled.is_none()
            && batch.num_columns() > 0
            && let Some(file) = self.pool.file_for(
                &self.purpose,
                self.counter.memory_usage() + batch.get_array_memory_size(),
            )?
        {
            let writer = StreamWriter::try_new_buffered(file, batch.schema_ref());
            self.spilled = Some(writer.map_err(|error| self.failed(error))?);
        }
        if let Some(writer) = &mut self.spilled {
            let columns = batch.columns().iter().map(without_unused_text).collect();
            let written = writer.write(&RecordBatch::try_new(batch.schema(), columns)?);
            return written.map_err(|error| self.failed(error));
        }
        self.counter.count_batch(&batch);
        self.memory.resize(self.counter.memory_usage()).map_err(from_core)?;
        self.batches.push(batch);
        Ok(())
    }

    pub fn finish(mut self) -> Result<Loaded> {
        if let Some(writer) = self.spilled.take() {
            let file = writer.into_inner().map_err(|error| self.failed(error))?;
            // SAFETY: the file has no name, so nothing else can change it, and finishing has flushed it.
            let mut rest =
                Buffer::from(Bytes::from_owner(unsafe { memmap2::Mmap::map(file.get_ref()) }?));
            // SAFETY: it has just been written from valid arrays.
            let mut decoder = unsafe { StreamDecoder::new().with_skip_validation(true) };
            while !rest.is_empty() {
                self.batches.extend(decoder.decode(&mut rest)?);
            }
        }
        Ok(Loaded { batches: self.batches, memory: vec![self.memory.into()] })
    }
}
