//! The rows of a statement: those that have come, and the stream of the rest.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::error::Result;
use datafusion::execution::SendableRecordBatchStream;
use futures::TryStreamExt;
use parking_lot::Mutex;
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyList};
use relgo_cli::for_python::{is_plan, plan_text};

use crate::errors::{Stop, failed, raise};
use crate::process::ProcessLocal;
use crate::waited::Waiter;

/// So many rows are read before a statement returns. A smaller result is then whole, and its errors have shown.
pub const FIRST_ROWS: usize = 2048;

/// Some batches, and the stream unless it has ended.
pub type Fetched = (Vec<RecordBatch>, Option<SendableRecordBatchStream>);

pub async fn fetch(mut stream: SendableRecordBatchStream, wanted: usize) -> Result<Fetched> {
    let (mut batches, mut rows) = (Vec::new(), 0);
    while rows < wanted {
        let Some(batch) = stream.try_next().await? else { return Ok((batches, None)) };
        rows += batch.num_rows();
        batches.extend(Some(batch).filter(|batch| batch.num_rows() > 0));
        tokio::task::coop::consume_budget().await;
    }
    Ok((batches, Some(stream)))
}

enum Rest {
    /// The lock only lets other threads see it.
    Stream(Mutex<SendableRecordBatchStream>),
    Ended,
    /// It has failed, or has been given away.
    Gone,
}

pub struct Batches {
    pub schema: SchemaRef,
    ready: VecDeque<RecordBatch>,
    rest: Rest,
    waiter: Waiter,
}

impl Batches {
    /// Reads about `wanted` more rows.
    fn read(&mut self, wanted: usize) -> Result<(), Stop> {
        let stream = match std::mem::replace(&mut self.rest, Rest::Gone) {
            Rest::Stream(stream) => stream.into_inner(),
            Rest::Gone => return Err(Stop::Interrupted),
            Rest::Ended => {
                self.rest = Rest::Ended;
                return Ok(());
            }
        };
        let (batches, stream) = self.waiter.wait(false, fetch(stream, wanted))?;
        self.ready.extend(batches);
        self.rest = stream.map_or(Rest::Ended, |stream| Rest::Stream(Mutex::new(stream)));
        Ok(())
    }

    /// Takes the next batch, and keeps none that it has given.
    pub fn next(&mut self) -> Result<Option<RecordBatch>, Stop> {
        /// Enough to make up for the hop to another thread.
        const ROWS_AT_A_TIME: usize = 1 << 16;
        if self.ready.is_empty() {
            self.read(ROWS_AT_A_TIME)?;
        }
        Ok(self.ready.pop_front())
    }
}

#[pyclass(module = "relgo._native")]
pub struct Rows {
    batches: ProcessLocal<Batches>,
    statement: Arc<str>,
}

impl Rows {
    pub fn new(
        schema: SchemaRef,
        (ready, stream): Fetched,
        waiter: Waiter,
        statement: Arc<str>,
    ) -> Self {
        let rest = stream.map_or(Rest::Ended, |stream| Rest::Stream(Mutex::new(stream)));
        Self {
            batches: ProcessLocal::new(Batches { schema, ready: ready.into(), rest, waiter }),
            statement,
        }
    }

    fn waiting<T: Send>(
        &mut self,
        py: Python<'_>,
        read: impl FnOnce(&mut Batches) -> Result<T, Stop> + Send,
    ) -> PyResult<T> {
        let batches = self.batches.get_mut()?;
        let outcome =
            py.detach(|| read(batches)).map_err(|stop| stop.into_exception(Some(&self.statement)));
        crate::warnings::hand_over(py).and(outcome)
    }

    /// Its batches for one reader. Unless they are all here, it has none afterwards.
    fn give_away(&mut self) -> PyResult<Batches> {
        let own = self.batches.get_mut()?;
        own.waiter.resume();
        let (ready, rest) = match own.rest {
            Rest::Ended => (own.ready.clone(), Rest::Ended),
            _ => (std::mem::take(&mut own.ready), std::mem::replace(&mut own.rest, Rest::Gone)),
        };
        Ok(Batches { schema: Arc::clone(&own.schema), ready, rest, waiter: own.waiter.clone() })
    }
}

#[pymethods]
impl Rows {
    fn columns(&self) -> PyResult<Vec<(String, String)>> {
        Ok(self
            .batches
            .get()?
            .schema
            .fields()
            .iter()
            .map(|field| (field.name().clone(), field.data_type().to_string()))
            .collect())
    }

    fn is_gone(&self) -> PyResult<bool> {
        Ok(matches!(self.batches.get()?.rest, Rest::Gone))
    }

    fn count(&self) -> PyResult<Option<usize>> {
        let batches = self.batches.get()?;
        Ok(matches!(batches.rest, Rest::Ended)
            .then(|| batches.ready.iter().map(RecordBatch::num_rows).sum()))
    }

    fn read_all(&mut self, py: Python<'_>) -> PyResult<()> {
        let batches = self.batches.get_mut()?;
        if matches!(batches.rest, Rest::Ended) {
            return Ok(());
        }
        batches.waiter.resume();
        self.waiting(py, |batches| batches.read(usize::MAX))
    }

    fn tuples<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyList>> {
        self.read_all(py)?;
        crate::to_python::tuples(py, &self.batches.get()?.ready)
    }

    fn reader(&mut self) -> PyResult<Self> {
        Ok(Self {
            batches: ProcessLocal::new(self.give_away()?),
            statement: Arc::clone(&self.statement),
        })
    }

    fn next_tuples<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyList>> {
        self.batches.get_mut()?.waiter.resume();
        crate::to_python::tuples(py, &self.waiting(py, Batches::next)?)
    }

    fn export<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        crate::capsules::export(py, self.give_away()?)
    }

    fn head(&self, count: usize) -> PyResult<Vec<Vec<Option<String>>>> {
        let (style, mut rows) = (FormatOptions::default().with_null("NULL"), Vec::new());
        for batch in &self.batches.get()?.ready {
            for row in 0..batch.num_rows().min(count - rows.len()) {
                let text = |column: &arrow::array::ArrayRef| {
                    let is_null = column.logical_nulls().is_some_and(|nulls| nulls.is_null(row));
                    (!is_null)
                        .then(|| {
                            ArrayFormatter::try_new(column, &style)?.value(row).try_to_string()
                        })
                        .transpose()
                };
                rows.push(
                    batch.columns().iter().map(text).collect::<Result<_, _>>().map_err(failed)?,
                );
            }
        }
        Ok(rows)
    }

    fn plan(&self) -> PyResult<Option<String>> {
        let batches = self.batches.get()?;
        let text = is_plan(&batches.schema).then(|| plan_text(&Vec::from(batches.ready.clone())));
        text.transpose().map_err(|error| raise("InternalError", error.to_string()))
    }
}
