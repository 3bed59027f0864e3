//! Turns failures into the exceptions of `relgo.errors`.

use std::any::Any;
use std::time::Duration;

use arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use pyo3::prelude::*;
use relgo_cli::for_python::report;

/// The exception of the class `name`.
pub fn raise(name: &str, message: impl Into<String>) -> PyErr {
    Python::attach(|py| {
        let exception = py
            .import("relgo.errors")
            .and_then(|errors| errors.getattr(name)?.call1((message.into(),)));
        exception.map_or_else(|error| error, PyErr::from_value)
    })
}

/// Why some work gave no result. It needs no GIL.
pub enum Stop {
    Failed(DataFusionError),
    Interrupted,
    TimedOut(Duration),
    Panicked(Box<dyn Any + Send>),
    /// What a signal's handler or the progress function has raised.
    Raised(PyErr),
}

impl Stop {
    /// The name of its class, and its words. `statement` is what a position refers to.
    pub fn described(self, statement: Option<&str>) -> (&'static str, String) {
        match self {
            Self::Failed(error) => (class_of(&error), report(error, statement)),
            Self::Interrupted | Self::Raised(_) => {
                ("Interrupted", "the statement was interrupted".into())
            }
            Self::TimedOut(limit) => (
                "Timeout",
                format!("the statement timed out after {} seconds", limit.as_secs_f64()),
            ),
            Self::Panicked(panic) => {
                let why = panic
                    .downcast_ref::<String>()
                    .map(String::as_str)
                    .or(panic.downcast_ref::<&str>().copied());
                (
                    "InternalError",
                    format!(
                        "a bug stopped the statement: {}",
                        why.unwrap_or("a thread has panicked")
                    ),
                )
            }
        }
    }

    pub fn into_exception(self, statement: Option<&str>) -> PyErr {
        match self {
            Self::Raised(exception) => exception,
            other => {
                let (class, message) = other.described(statement);
                raise(class, message)
            }
        }
    }
}

pub fn failed(error: impl Into<DataFusionError>) -> PyErr {
    Stop::Failed(error.into()).into_exception(None)
}

fn class_of(error: &DataFusionError) -> &'static str {
    use DataFusionError::*;
    match error.find_root() {
        SQL(..) | Plan(_) | SchemaError(..) | Configuration(_) => "ProgrammingError",
        NotImplemented(_) => "NotSupportedError",
        ResourcesExhausted(_) => "OutOfMemory",
        Internal(_) | ExecutionJoin(_) => "InternalError",
        ArrowError(cause, _)
            if !matches!(
                **cause,
                self::ArrowError::IoError(..) | self::ArrowError::ExternalError(_)
            ) =>
        {
            "DataError"
        }
        _ => "OperationalError",
    }
}
