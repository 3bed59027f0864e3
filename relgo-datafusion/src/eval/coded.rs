//! Runs a condition on repetitive text once for each value, and then only looks its verdicts up.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::buffer::{BooleanBuffer, ScalarBuffer};
use datafusion::common::Result;
use datafusion::logical_expr::Expr;
use relgo_core::{Chunk, Column, Predicate};

use super::MatchValues;
use super::expression::Expression;
use super::gather::test_each;
use crate::error::is_out_of_memory;
use crate::logical::column;
use crate::store::{Dictionary, Values};

/// Fewer elements than this get no dictionary.
const FEWEST: usize = 2048;

#[derive(Debug)]
pub(crate) struct Coded {
    column: Column,
    codes: ScalarBuffer<u16>,
    /// For each value, 1 if it passes.
    verdicts: Box<[u8; Dictionary::MOST_VALUES]>,
    /// The share of the elements that pass.
    pub fraction: f64,
    _values: Arc<Values>,
}

impl Coded {
    /// `condition`, if it reads text that has a dictionary, and fails on none of its values.
    pub(crate) fn new(match_values: &MatchValues<'_>, condition: &Expr) -> Option<Self> {
        let (column, values) = text_in(match_values, condition)?;
        let dictionary = values.dictionary.get()?.as_ref()?;
        let examples = Chunk::of(column, dictionary.examples.clone());
        let passed = Expression::new(match_values, condition).ok()?.select(&examples).ok()?;
        let passing: f64 =
            passed.set_indices().map(|code| f64::from(dictionary.counts[code])).sum();
        let mut verdicts = Box::new([0; Dictionary::MOST_VALUES]);
        passed.set_indices().for_each(|code| verdicts[code] = 1);
        Some(Self {
            column,
            codes: dictionary.codes.clone(),
            verdicts,
            fraction: passing / dictionary.codes.len() as f64,
            _values: Arc::clone(&values),
        })
    }

    #[inline(always)]
    fn verdict(&self, code: u16) -> u8 {
        self.verdicts[usize::from(code) % Dictionary::MOST_VALUES]
    }
}

impl Predicate for Coded {
    fn select(&self, chunk: &Chunk) -> relgo_core::Result<BooleanBuffer> {
        let (ids, codes) = (&chunk.columns[self.column][..chunk.len], &*self.codes);
        Ok(test_each(ids, |id| self.verdict(codes[id as usize])))
    }

    fn select_range(
        &self,
        _column: Column,
        ids: Range<usize>,
    ) -> relgo_core::Result<BooleanBuffer> {
        Ok(test_each(&self.codes[ids], |code| self.verdict(code)))
    }
}

/// The one text property that `condition` reads, if it is of one large table.
fn text_in(match_values: &MatchValues<'_>, condition: &Expr) -> Option<(Column, Arc<Values>)> {
    let [position] = match_values.matching.values_in([condition])[..] else { return None };
    let read = match_values.read_of(position);
    let (column, values) = read.of_one_table()?;
    (values.array().data_type().is_string()
        && values.array().len() >= FEWEST
        && !condition.is_volatile())
    .then(|| (column, Arc::clone(values)))
}

/// Gives the text that `condition` reads a dictionary, if it has few values and there is room.
pub(crate) async fn encode(match_values: &MatchValues<'_>, condition: &Expr) -> Result<()> {
    let text = text_in(match_values, condition).filter(|_| match_values.settings.tuned_conditions);
    let Some((_, values)) = text.filter(|(_, values)| !values.dictionary.initialized()) else {
        return Ok(());
    };
    let array = Arc::clone(values.array());
    let build = || match_values.indexer.work(array.len(), move |work| Dictionary::of(&array, work));
    match Box::pin(values.dictionary.get_or_try_init(build)).await {
        Err(error) if !is_out_of_memory(&error) => Err(error),
        _ => Ok(()),
    }
}

/// Does the same for the texts that the reader groups by, where they do not identify their elements.
pub(crate) async fn encode_groups(match_values: &MatchValues<'_>) -> Result<()> {
    let matching = match_values.matching;
    for (_, positions) in matching.grouped_elements(&matching.grouped_outputs()).unwrap_or_default()
    {
        if let [position] = positions[..] {
            encode(match_values, &column(&matching.values[position].name)).await?;
        }
    }
    Ok(())
}
