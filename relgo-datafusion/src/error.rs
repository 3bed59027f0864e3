//! Words errors the same way everywhere.

use datafusion::arrow::error::ArrowError;
use datafusion::common::DataFusionError;
use datafusion::sql::sqlparser::tokenizer::Span;

/// A planning error: what is wrong, where, and then any `advice`, which starts with a space.
pub(crate) fn at(span: Span, problem: impl AsRef<str>, advice: &str) -> DataFusionError {
    let (problem, start) = (problem.as_ref(), span.start);
    DataFusionError::Plan(match start.line {
        0 => format!("{problem}.{advice}"),
        line => format!("{problem} (line {line}, column {}).{advice}", start.column),
    })
}

/// The one of `known` which is nearest to `name`.
pub(crate) fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let short = |text: &str| text.to_lowercase().chars().take(64).collect::<String>();
    let name = short(name);
    known.into_iter().min_by_key(|candidate| strsim::damerau_levenshtein(&name, &short(candidate)))
}

/// Advice that names that one.
pub(crate) fn suggestion<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    nearest(name, known).map_or_else(String::new, |nearest| format!(" Did you mean \"{nearest}\"?"))
}

/// An error of the index or its operators, as DataFusion reports it.
pub(crate) fn from_core(error: relgo_core::Error) -> DataFusionError {
    match error {
        relgo_core::Error::Engine(inner) => match inner.downcast::<DataFusionError>() {
            Ok(original) => *original,
            Err(other) => match other.downcast::<ArrowError>() {
                Ok(arrow) => DataFusionError::ArrowError(arrow, None),
                Err(other) => DataFusionError::External(other),
            },
        },
        other => DataFusionError::Execution(other.to_string()),
    }
}

/// An error of DataFusion, on its way through an operator.
pub(crate) fn into_core(error: impl Into<DataFusionError>) -> relgo_core::Error {
    relgo_core::Error::Engine(Box::new(error.into()))
}

pub(crate) fn is_out_of_memory(error: &DataFusionError) -> bool {
    matches!(error.find_root(), DataFusionError::ResourcesExhausted(_))
}

/// One of these is in the message of every error about a table that no longer is as its graph has it.
const OUTDATED: [&str; 4] =
    ["which no longer exists", "no longer has", "cannot be compared with", "and is now"];

/// Whether the tables, their files or the memory pool caused `error`, and not a fault in planning.
pub(crate) fn is_about_data(error: &DataFusionError) -> bool {
    match error.find_root() {
        DataFusionError::Execution(_)
        | DataFusionError::ResourcesExhausted(_)
        | DataFusionError::Configuration(_)
        | DataFusionError::ParquetError(_)
        | DataFusionError::ObjectStore(_)
        | DataFusionError::IoError(_)
        | DataFusionError::External(_) => true,
        DataFusionError::ArrowError(error, _) => !matches!(
            **error,
            ArrowError::InvalidArgumentError(_)
                | ArrowError::SchemaError(_)
                | ArrowError::NotYetImplemented(_)
        ),
        DataFusionError::Plan(message) => OUTDATED.iter().any(|words| message.contains(words)),
        _ => false,
    }
}

/// Whether an array would outgrow its type's offsets or dictionary keys, so that fewer rows could fit.
pub(crate) fn is_too_many_values(error: &DataFusionError) -> bool {
    matches!(error.find_root(), DataFusionError::ArrowError(error, _)
        if matches!(**error, ArrowError::DictionaryKeyOverflowError | ArrowError::OffsetOverflowError(_)))
}

pub(crate) fn no_relgo() -> DataFusionError {
    DataFusionError::Plan(
        "this session has no RelGo. Build its state with with_relgo(), after any with_config()"
            .into(),
    )
}
