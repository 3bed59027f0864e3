//! Takes and gives Arrow streams and table providers as Python capsules.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchIterator, RecordBatchOptions};
use arrow::compute::cast;
use arrow::datatypes::{DataType, FieldRef, Schema};
use arrow::error::ArrowError;
use arrow::ffi_stream::{ArrowArrayStreamReader, FFI_ArrowArrayStream};
use datafusion::catalog::TableProvider;
use datafusion::execution::TaskContextProvider;
use datafusion_ffi::proto::logical_extension_codec::FFI_LogicalExtensionCodec;
use datafusion_ffi::table_provider::FFI_TableProvider;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::errors::{Stop, failed, raise};
use crate::process::ProcessLocal;
use crate::rows::Batches;

pub fn import_stream(capsule: &Bound<'_, PyCapsule>) -> PyResult<ArrowArrayStreamReader> {
    let stream = capsule.pointer_checked(Some(c"arrow_array_stream"))?;
    // SAFETY: a capsule of that name holds a stream. Moving it out marks it as released, as the protocol asks.
    unsafe { ArrowArrayStreamReader::from_raw(stream.cast().as_ptr()) }.map_err(failed)
}

/// Many of the functions of PyArrow and pandas do not take views.
fn without_views(field: &FieldRef) -> FieldRef {
    let data_type = match field.data_type() {
        DataType::Utf8View => DataType::Utf8,
        DataType::BinaryView => DataType::Binary,
        DataType::List(item) => DataType::List(without_views(item)),
        DataType::LargeList(item) => DataType::LargeList(without_views(item)),
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(without_views).collect()),
        other => other.clone(),
    };
    Arc::new(field.as_ref().clone().with_data_type(data_type))
}

pub fn export(py: Python<'_>, batches: Batches) -> PyResult<Bound<'_, PyCapsule>> {
    let schema = Arc::new(Schema::new(
        batches.schema.fields().iter().map(without_views).collect::<Vec<_>>(),
    ));
    let (plain, mut batches) = (Arc::clone(&schema), ProcessLocal::new(batches));
    let mut next = move || {
        let external = |stop: Stop| {
            ArrowError::ExternalError(stop.described(None).1.replace('\0', " ").into())
        };
        let batch =
            batches.get_mut().map_err(Stop::Raised).map_err(external)?.next().map_err(|stop| {
                if matches!(stop, Stop::Raised(_)) {
                    // SAFETY: any thread may call it at any time. The reader can only pass on a message, so Python raises Ctrl-C anew.
                    unsafe { pyo3::ffi::PyErr_SetInterrupt() };
                }
                external(stop)
            })?;
        let Some(batch) = batch else { return Ok(None) };
        let columns = batch
            .columns()
            .iter()
            .zip(plain.fields())
            .map(|(column, field)| cast(column, field.data_type()));
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        RecordBatch::try_new_with_options(
            Arc::clone(&plain),
            columns.collect::<Result<_, _>>()?,
            &options,
        )
        .map(Some)
    };
    let reader = RecordBatchIterator::new(std::iter::from_fn(move || next().transpose()), schema);
    PyCapsule::new_with_value(
        py,
        FFI_ArrowArrayStream::new(Box::new(reader)),
        c"arrow_array_stream",
    )
}

/// What a provider of another library decodes filters with. `session` must outlive that provider.
pub fn codec<'py>(
    py: Python<'py>,
    session: &Arc<dyn TaskContextProvider>,
) -> PyResult<Bound<'py, PyCapsule>> {
    PyCapsule::new_with_value(
        py,
        FFI_LogicalExtensionCodec::new_default(session),
        c"datafusion_logical_extension_codec",
    )
}

pub fn import_provider(capsule: &Bound<'_, PyCapsule>) -> PyResult<Arc<dyn TableProvider>> {
    let provider = capsule.pointer_checked(Some(c"datafusion_table_provider"))?;
    // SAFETY: a capsule of that name holds a provider, which is cloned while the capsule is held. DataFusion asks for
    // the two sides to have one major version, and that is checked before anything else is called.
    let provider = unsafe { provider.cast::<FFI_TableProvider>().as_ref() };
    match (unsafe { (provider.version)() }, datafusion_ffi::version()) {
        (theirs, ours) if theirs == ours => Ok(provider.into()),
        (theirs, ours) => Err(raise(
            "NotSupportedError",
            format!(
                "the table provider was built for DataFusion {theirs}, and RelGo has DataFusion {ours}"
            ),
        )),
    }
}
