//! Matches the `LIKE` patterns for which Arrow would compile a regular expression on each chunk.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayAccessor, AsArray};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::Expr;
use relgo_core::{Chunk, Column, Predicate};

use super::MatchValues;
use crate::store::Values;

#[derive(Debug)]
pub(crate) struct Like {
    column: Column,
    values: Arc<Values>,
    /// The parts of the pattern between its `%`.
    pieces: Vec<String>,
    negated: bool,
}

/// Takes a character from `text` for each of `piece`. Returns whether they all fit.
fn take(text: &mut impl Iterator<Item = char>, mut piece: impl Iterator<Item = char>) -> bool {
    piece.all(|wanted| text.next().is_some_and(|found| found == wanted || wanted == '_'))
}

/// What follows the first place where `piece` fits.
fn after_first<'a>(mut text: &'a str, piece: &str) -> Option<&'a str> {
    let start = piece.split('_').next().unwrap_or_default();
    loop {
        let mut from = text[text.find(start)?..].chars();
        let mut rest = from.clone();
        if take(&mut rest, piece.chars()) {
            return Some(rest.as_str());
        }
        from.next()?;
        text = from.as_str();
    }
}

impl Like {
    /// `condition`, if it is a `LIKE` with a `_`, or a `%` between other characters, and no escape.
    pub(crate) fn new(match_values: &MatchValues<'_>, condition: &Expr) -> Option<Self> {
        let Expr::Like(like) = condition else { return None };
        let pattern = like.pattern.as_literal()?.try_as_str()??;
        let read =
            match_values.read_of(match_values.matching.position(&like.expr.try_as_col()?.name));
        let (column, values) = read.of_one_table()?;
        let fits = values.array().data_type().is_string()
            && !like.case_insensitive
            && like.escape_char.is_none()
            && !pattern.contains('\\')
            && pattern.trim_matches('%').contains(['_', '%']);
        fits.then(|| Self {
            column,
            values: Arc::clone(values),
            pieces: pattern.split('%').map(str::to_owned).collect(),
            negated: like.negated,
        })
    }

    fn fits(&self, text: &str) -> bool {
        let mut rest = text.chars();
        match &self.pieces[..] {
            [first, middle @ .., last] => {
                take(&mut rest, first.chars())
                    && take(&mut rest.by_ref().rev(), last.chars().rev())
                    && middle
                        .iter()
                        .try_fold(rest.as_str(), |text, piece| after_first(text, piece))
                        .is_some()
            }
            whole => take(&mut rest, whole[0].chars()) && rest.next().is_none(),
        }
    }

    fn of<'a>(&self, texts: impl ArrayAccessor<Item = &'a str>, ids: &[u32]) -> BooleanBuffer {
        BooleanBuffer::collect_bool(ids.len(), |row| {
            let id = ids[row] as usize;
            texts.is_valid(id) && self.fits(texts.value(id)) != self.negated
        })
    }
}

impl Predicate for Like {
    fn select(&self, chunk: &Chunk) -> relgo_core::Result<BooleanBuffer> {
        let (ids, array) = (&chunk.columns[self.column][..chunk.len], self.values.array());
        Ok(match array.data_type() {
            DataType::Utf8 => self.of(array.as_string::<i32>(), ids),
            DataType::LargeUtf8 => self.of(array.as_string::<i64>(), ids),
            _ => self.of(array.as_string_view(), ids),
        })
    }
}
