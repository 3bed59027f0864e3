//! Runs a condition on repetitive text once for each value, and then only looks its verdicts up.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::buffer::{BooleanBuffer, ScalarBuffer};
use datafusion::common::Result;
use datafusion::logical_expr::Expr;
use relgo_core::{Chunk, Column, Predicate};

use super::terms::Resolver;
use crate::error::is_out_of_memory;
use crate::store::{Dictionary, Values};

/// Fewer elements than this get no dictionary.
const FEWEST: usize = 2048;

#[derive(Debug)]
pub(super) struct Coded {
    column: Column,
    codes: ScalarBuffer<u16>,
    /// For each value, 1 if it passes.
    verdicts: Vec<u8>,
    /// The share of the elements that pass.
    pub fraction: f64,
    _values: Arc<Values>,
}

impl Predicate for Coded {
    fn select(&self, chunk: &Chunk) -> relgo_core::Result<BooleanBuffer> {
        let (ids, codes) = (&chunk.columns[self.column][..chunk.len], &*self.codes);
        let passes = |row: usize| self.verdicts[usize::from(codes[ids[row] as usize])] != 0;
        Ok(BooleanBuffer::collect_bool(ids.len(), passes))
    }

    fn select_range(
        &self,
        _column: Column,
        ids: Range<usize>,
    ) -> relgo_core::Result<BooleanBuffer> {
        let verdicts = &self.verdicts[..];
        let byte = |codes: &[u16]| {
            codes.iter().rfold(0, |byte, &code| byte << 1 | verdicts[usize::from(code)])
        };
        let (whole, rest) = self.codes[ids.clone()].as_chunks::<8>();
        let bytes: Vec<u8> = whole.iter().map(|codes| byte(codes)).chain([byte(rest)]).collect();
        Ok(BooleanBuffer::new(bytes.into(), 0, ids.len()))
    }
}

impl Resolver<'_> {
    /// The one text property that `condition` reads, if it is of one large table.
    fn text_in(&self, condition: &Expr) -> Option<(Column, Arc<Values>)> {
        let [position] = self.matching.values_in([condition])[..] else { return None };
        let read = self.read_of(position);
        let (column, values) = read.of_one_table()?;
        (values.array.data_type().is_string()
            && values.array.len() >= FEWEST
            && !condition.is_volatile())
        .then(|| (column, Arc::clone(values)))
    }

    /// Gives the text that `condition` reads a dictionary, if it has few values and there is room.
    pub(super) async fn encode(&self, condition: &Expr) -> Result<()> {
        let text = self.text_in(condition).filter(|_| self.settings.tuned_conditions);
        let Some((_, values)) = text.filter(|own| !own.1.dictionary.initialized()) else {
            return Ok(());
        };
        let array = Arc::clone(&values.array);
        let build = || self.indexer.work(array.len(), move |work| Dictionary::of(&array, work));
        match Box::pin(values.dictionary.get_or_try_init(build)).await {
            Err(error) if !is_out_of_memory(&error) => Err(error),
            _ => Ok(()),
        }
    }

    /// `condition`, if it reads text that has a dictionary, and fails on none of its values.
    pub(super) fn coded(&self, condition: &Expr) -> Option<Coded> {
        let (column, values) = self.text_in(condition)?;
        let dictionary = values.dictionary.get()?.as_ref()?;
        let examples = Chunk::of(column, dictionary.examples.clone());
        let passed = self.expression(condition).ok()?.select(&examples).ok()?;
        let passing: f64 =
            passed.set_indices().map(|code| f64::from(dictionary.counts[code])).sum();
        Some(Coded {
            column,
            codes: dictionary.codes.clone(),
            verdicts: passed.iter().map(u8::from).collect(),
            fraction: passing / dictionary.codes.len() as f64,
            _values: Arc::clone(&values),
        })
    }
}
