//! The ways in which a statement can fail, as the user reads them.

use std::fmt::Display;
use std::io;

use datafusion::error::DataFusionError;
use datafusion::sql::sqlparser::parser::ParserError;

use crate::caret;

pub enum Failure {
    Query(DataFusionError),
    Message(String),
    Cancelled,
    TimedOut(std::time::Duration),
    /// The reader of standard output has gone, as `head` does. The shell ends without a word.
    OutputClosed,
    Panicked,
}

impl From<DataFusionError> for Failure {
    fn from(error: DataFusionError) -> Self {
        Self::Query(error)
    }
}

impl Failure {
    pub fn io(what: impl Display, error: &io::Error) -> Self {
        Self::Message(format!("{what}: {error}"))
    }

    /// The text for standard error. `statement` is what the error's position refers to.
    pub fn report(&self, statement: Option<&str>) -> String {
        let message = match self {
            Self::Query(error) => {
                let message = plain_message(error);
                match statement.and_then(|text| caret::excerpt(text, error, &message)) {
                    Some(excerpt) => format!("{message}\n{excerpt}"),
                    None => message,
                }
            }
            Self::Message(message) => message.clone(),
            Self::Cancelled => "the statement was cancelled".into(),
            Self::TimedOut(limit) => format!(
                "the statement timed out after {} seconds, which is the limit of --timeout",
                limit.as_secs_f64()
            ),
            Self::OutputClosed => "standard output is closed".into(),
            Self::Panicked => "a bug stopped the statement; the message above says where".into(),
        };
        format!("Error: {message}")
    }
}

/// DataFusion's message, without its second "Error" or the Rust syntax around a parser's words.
pub fn plain_message(error: &DataFusionError) -> String {
    let whole = error.to_string();
    let root = error.find_root();
    let plain = match root {
        DataFusionError::Plan(message) => message,
        DataFusionError::SQL(cause, _) => match cause.as_ref() {
            ParserError::ParserError(message) | ParserError::TokenizerError(message) => message,
            ParserError::RecursionLimitExceeded => {
                return "the statement nests too deeply; simplify it, or raise \
                        datafusion.sql_parser.recursion_limit"
                    .into();
            }
        },
        _ => return whole,
    };
    whole.replacen(&root.to_string(), plain, 1)
}
