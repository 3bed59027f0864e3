//! A connection's session, with the tables that Python has given it.

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};
use std::time::Duration;

use arrow::array::{RecordBatch, RecordBatchReader};
use datafusion::catalog::{MemTable, TableProvider};
use datafusion::common::TableReference;
use datafusion::error::Result;
use datafusion::execution::TaskContextProvider;
use datafusion::prelude::SessionContext;
use parking_lot::{Mutex, RwLock};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use relgo_datafusion::internal::{has_kept_plan, prepare_unchecked, replace_table};
use relgo_datafusion::{PreparedQuery, SessionContextExt};
use relgo_files::FileOptions;

use crate::errors::{failed, raise};
use crate::process::ProcessLocal;
use crate::rows::{FIRST_ROWS, Rows, fetch};
use crate::waited::{Waiter, Workplace};
use crate::{capsules, from_python, warnings};

type Provider = Arc<dyn TableProvider>;

struct OpenSession {
    context: Arc<SessionContext>,
    /// What Python has registered under each name. A statement may have put another table in its place since.
    registered: Mutex<HashMap<String, Weak<dyn TableProvider>>>,
}

#[pyclass(frozen, module = "relgo._native")]
pub struct Session {
    /// `None` once it is closed.
    open: ProcessLocal<RwLock<Option<Arc<OpenSession>>>>,
    place: Arc<Workplace>,
    timeout: Option<Duration>,
}

#[pyclass(frozen, module = "relgo._native")]
pub struct Statement {
    query: ProcessLocal<PreparedQuery>,
    text: Arc<str>,
}

fn duration(seconds: Option<f64>) -> PyResult<Option<Duration>> {
    let checked =
        |seconds: f64| Duration::try_from_secs_f64(seconds).ok().filter(|time| !time.is_zero());
    seconds
        .map(|seconds| {
            checked(seconds).ok_or_else(|| {
                raise(
                    "ProgrammingError",
                    format!("a time-out is a number of seconds above 0, and not {seconds}"),
                )
            })
        })
        .transpose()
}

impl Session {
    fn open(&self) -> PyResult<Arc<OpenSession>> {
        let open = self.open.get()?.read().clone();
        open.ok_or_else(|| raise("InterfaceError", "the connection is closed"))
    }

    /// Runs work that is no statement, and so has no time-out.
    fn run<T: Send + 'static, F: Future<Output = Result<T>> + Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(Arc<OpenSession>) -> F,
    ) -> PyResult<T> {
        Waiter::new(&self.place, None).run(py, None, false, work(self.open()?))
    }

    fn start(
        &self,
        py: Python<'_>,
        text: Arc<str>,
        query: PreparedQuery,
        values: Vec<datafusion::common::ScalarValue>,
        timeout: Option<f64>,
    ) -> PyResult<Rows> {
        let (mut waiter, is_quick) =
            (Waiter::new(&self.place, duration(timeout)?.or(self.timeout)), has_kept_plan(&query));
        let (schema, fetched) = waiter.run(py, Some(&text), is_quick, async move {
            let stream = query.execute(values).await?;
            Ok((stream.schema(), fetch(stream, FIRST_ROWS).await?))
        })?;
        Ok(Rows::new(schema, fetched, waiter, text))
    }

    fn register(
        &self,
        py: Python<'_>,
        name: String,
        table: impl Future<Output = Result<Provider>> + Send + 'static,
    ) -> PyResult<()> {
        self.run(py, |open| async move {
            let table = table.await?;
            open.registered.lock().insert(name.clone(), Arc::downgrade(&table));
            replace_table(&open.context, TableReference::bare(name), Some(table)).await
        })
    }
}

#[pymethods]
impl Session {
    #[new]
    fn new(
        py: Python<'_>,
        database: Option<PathBuf>,
        memory_limit: Option<&str>,
        threads: Option<NonZeroUsize>,
        timeout: Option<f64>,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Self> {
        warnings::collect_from_now_on();
        let context = relgo_cli::for_python::session(memory_limit)
            .map_err(|why| raise("ProgrammingError", why))?;
        if let Some(threads) = threads {
            context.state_ref().write().config_mut().options_mut().execution.target_partitions =
                threads.get();
        }
        relgo_files::allow_quoted_paths(&context).map_err(failed)?;
        let (runtime, pool) =
            (crate::process::runtime(py, threads)?, Arc::clone(&context.runtime_env().memory_pool));
        let open =
            Arc::new(OpenSession { context: Arc::new(context), registered: Mutex::default() });
        let place = Arc::new(Workplace { runtime, pool, interrupts: 0.into(), progress });
        let session = Self {
            open: ProcessLocal::new(RwLock::new(Some(open))),
            place,
            timeout: duration(timeout)?,
        };
        if let Some(folder) = database {
            session.run(py, |open| async move {
                relgo_files::open_database(&open.context, folder).await
            })?;
        }
        Ok(session)
    }

    fn execute(&self, py: Python<'_>, sql: &str, timeout: Option<f64>) -> PyResult<Rows> {
        let query = prepare_unchecked(&self.open()?.context, sql).map_err(failed)?;
        self.start(py, sql.into(), query, Vec::new(), timeout)
    }

    fn prepare(&self, py: Python<'_>, sql: &str, checks: bool) -> PyResult<Statement> {
        let (open, text): (_, Arc<str>) = (self.open()?, sql.into());
        let query = match (checks, Arc::clone(&text)) {
            (true, own) => {
                Waiter::new(&self.place, self.timeout).run(py, Some(sql), false, async move {
                    open.context.prepare_pgq(&own).await
                })?
            }
            (false, _) => prepare_unchecked(&open.context, sql).map_err(failed)?,
        };
        Ok(Statement { query: ProcessLocal::new(query), text })
    }

    fn execute_prepared(
        &self,
        py: Python<'_>,
        statement: &Statement,
        values: Vec<Bound<'_, PyAny>>,
        timeout: Option<f64>,
    ) -> PyResult<Rows> {
        self.open()?;
        let values = values.iter().map(from_python::scalar).collect::<PyResult<_>>()?;
        self.start(py, Arc::clone(&statement.text), statement.query.get()?.clone(), values, timeout)
    }

    fn interrupt(&self) {
        self.place.interrupts.fetch_add(1, Ordering::Relaxed);
    }

    fn close(&self) {
        let open = self.open.get().ok().and_then(|open| open.write().take());
        drop(open);
    }

    fn attach(
        &self,
        py: Python<'_>,
        path: String,
        options: Vec<(String, String)>,
    ) -> PyResult<Vec<String>> {
        let options = options
            .iter()
            .try_fold(FileOptions::default(), |all, (name, value)| all.with(name, value))
            .map_err(failed)?;
        let attached = self.run(py, |open| async move {
            let attached = relgo_files::attach(&open.context, &path, &options).await?;
            for name in &attached.tables {
                let table = open.context.table_provider(TableReference::bare(&**name)).await?;
                open.registered.lock().insert(name.clone(), Arc::downgrade(&table));
            }
            Ok(attached)
        })?;
        attached.notes.iter().try_for_each(|note| warnings::warn(py, note))?;
        Ok(attached.tables)
    }

    fn register_stream(
        &self,
        py: Python<'_>,
        name: String,
        capsule: &Bound<'_, PyCapsule>,
    ) -> PyResult<()> {
        let mut reader = capsules::import_stream(capsule)?;
        let mut batches = Vec::new();
        while let Some(batch) = py.detach(|| reader.next()) {
            py.check_signals()?;
            batches.push(batch.map_err(failed)?);
        }
        let table = MemTable::try_new(reader.schema(), vec![batches]).map_err(failed)?;
        self.register(py, name, async { Ok(Arc::new(table) as _) })
    }

    fn register_columns(
        &self,
        py: Python<'_>,
        name: String,
        columns: Vec<(String, Bound<'_, PyAny>)>,
    ) -> PyResult<()> {
        let arrays = columns.iter().map(|(name, values)| {
            // Values of no one type, such as the attributes of a graph may have, are taken as text.
            let as_text = || {
                from_python::array(
                    &py.import("relgo._parameters")?.call_method1("as_texts", (values,))?,
                    0,
                )
            };
            let array = from_python::array(values, 0).or_else(|_| as_text())?;
            let typed = if array.data_type().is_null() {
                arrow::array::new_null_array(&arrow::datatypes::DataType::Int64, array.len())
            } else {
                array
            };
            Ok((name, typed, true))
        });
        let batch = RecordBatch::try_from_iter_with_nullable(arrays.collect::<PyResult<Vec<_>>>()?)
            .map_err(failed)?;
        let table = MemTable::try_new(batch.schema(), vec![vec![batch]]).map_err(failed)?;
        self.register(py, name, async { Ok(Arc::new(table) as _) })
    }

    fn register_provider(
        &self,
        py: Python<'_>,
        name: String,
        capsule: &Bound<'_, PyCapsule>,
    ) -> PyResult<()> {
        let table = capsules::import_provider(capsule)?;
        self.register(py, name, async { Ok(table) })
    }

    fn register_delta(
        &self,
        py: Python<'_>,
        name: String,
        path: String,
        version: Option<u64>,
    ) -> PyResult<()> {
        let state = self.open()?.context.state();
        self.register(
            py,
            name,
            async move { relgo_files::delta_table(&state, &path, version).await },
        )
    }

    fn unregister(&self, py: Python<'_>, name: String) -> PyResult<()> {
        self.run(py, |open| async move {
            open.registered.lock().remove(&name);
            replace_table(&open.context, TableReference::bare(name), None).await
        })
    }

    fn is_registered(&self, py: Python<'_>, name: String) -> PyResult<Option<bool>> {
        self.run(py, |open| async move {
            if !open.context.table_exist(TableReference::bare(&*name))? {
                return Ok(None);
            }
            let table = open.context.table_provider(TableReference::bare(&*name)).await?;
            Ok(Some(
                open.registered
                    .lock()
                    .get(&name)
                    .is_some_and(|known| known.ptr_eq(&Arc::downgrade(&table))),
            ))
        })
    }

    #[pyo3(signature = (_session = None))]
    fn __datafusion_logical_extension_codec__<'py>(
        &self,
        py: Python<'py>,
        _session: Option<Py<PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        capsules::codec(py, &(Arc::clone(&self.open()?.context) as Arc<dyn TaskContextProvider>))
    }
}
