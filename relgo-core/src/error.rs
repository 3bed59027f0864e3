//! The ways in which building an index or running a plan can fail.

use std::fmt;

/// The result of work on the index.
pub type Result<T> = std::result::Result<T, Error>;

/// Why work on the index stopped.
#[derive(Debug)]
pub enum Error {
    /// Nobody waits for the result any more.
    Cancelled,
    /// The data is not what the query needs. The text is for the user.
    Invalid(String),
    /// An error of the engine around this crate: its memory pool, or one of its expressions.
    Engine(Box<dyn std::error::Error + Send + Sync>),
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cancelled => f.write_str("the work was cancelled"),
            Self::Invalid(text) => f.write_str(text),
            Self::Engine(error) => error.fmt(f),
        }
    }
}

impl std::error::Error for Error {}

impl From<arrow::error::ArrowError> for Error {
    fn from(error: arrow::error::ArrowError) -> Self {
        Self::Engine(Box::new(error))
    }
}
