//! Turns the damage that a reader meets in a mapped file into an error.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use datafusion::common::{DataFusionError, Result, exec_err};
use futures::{FutureExt, Stream, StreamExt};
use relgo_core::index::Damage;

const ADVICE: &str = "is damaged, and has been removed. Run the query again to rebuild it";

/// Whether `error` came from a damaged file, so that another try will succeed.
pub(crate) fn is_damage(error: &DataFusionError) -> bool {
    matches!(error.find_root(), DataFusionError::Execution(text) if text.ends_with(ADVICE))
}

fn as_error<T>(outcome: Result<Result<T>, Box<dyn Any + Send>>) -> Result<T> {
    outcome.unwrap_or_else(|payload| match payload.downcast::<Damage>() {
        Ok(damage) => exec_err!("the saved index {} {ADVICE}", damage.0),
        Err(panic) => resume_unwind(panic),
    })
}

pub(crate) fn caught<T>(task: impl FnOnce() -> Result<T>) -> Result<T> {
    as_error(catch_unwind(AssertUnwindSafe(task)))
}

pub(crate) fn caught_later<T>(
    task: impl Future<Output = Result<T>>,
) -> impl Future<Output = Result<T>> {
    AssertUnwindSafe(task).catch_unwind().map(as_error)
}

pub(crate) fn caught_in_stream<T>(
    items: impl Stream<Item = Result<T>>,
) -> impl Stream<Item = Result<T>> {
    AssertUnwindSafe(items).catch_unwind().map(as_error)
}
