//! Keeps the ids of the first `k` matches in some order, so that only their other columns are fetched.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Scalar};
use datafusion::arrow::compute::kernels::cmp;
use datafusion::arrow::compute::{SortColumn, SortOptions, cast, lexsort_to_indices};
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::Result;
use relgo_core::Chunk;
use relgo_core::memory::Reservation;
use relgo_core::operator::{Bar, Run};

use crate::error::from_core;
use crate::eval::expression::Expression;

/// The rows beyond `k` that are collected before they are sorted.
const SLACK: usize = 256;
/// Far above the share by which rounding changes a sum of floats.
const ROUNDING: f64 = 1e-10;

#[derive(Debug)]
pub(crate) struct TopK {
    pub k: usize,
    pub keys: Vec<(Expression, SortOptions)>,
    /// Whether a path search waits to hear how good a row has to be.
    pub ranks_paths: bool,
}

/// The best rows of one partition so far, in no order. The sort above the match orders them.
pub(super) struct Winners {
    rows: Chunk,
    /// The first key of the last of `k` rows. A row whose own is worse cannot win.
    bar: Option<ArrayRef>,
    /// The same for the path searches of all partitions.
    shared_bar: Arc<Bar>,
    memory: Box<dyn Reservation>,
}

impl Winners {
    pub fn new(run: &Run) -> Self {
        Self {
            rows: Chunk::default(),
            bar: None,
            shared_bar: Arc::clone(&run.bar),
            memory: run.pool.reserve("the first rows of an ORDER BY"),
        }
    }

    pub fn add(&mut self, chunk: &Chunk, top_k: &TopK) -> Result<()> {
        let (first, options) = &top_k.keys[0];
        match &self.bar {
            Some(bar) => {
                let (keys, bar) = (first.evaluate(chunk)?, Scalar::new(bar));
                let worse =
                    if options.descending { cmp::lt(&keys, &bar)? } else { cmp::gt(&keys, &bar)? };
                let worse = worse
                    .nulls()
                    .map_or_else(|| worse.values().clone(), |known| worse.values() & known.inner());
                self.rows.append(&chunk.take(&(!&worse).set_indices_u32().collect::<Vec<_>>()));
            }
            None => self.rows.append(chunk),
        }
        let slack = match top_k.ranks_paths {
            true => top_k.k / 8 + usize::from(self.bar.is_some()),
            false => top_k.k + SLACK,
        };
        if self.rows.len >= top_k.k + slack {
            self.cut(top_k)?;
        }
        self.memory.resize(self.rows.bytes()).map_err(from_core)
    }

    fn cut(&mut self, top_k: &TopK) -> Result<()> {
        let key = |(key, options): &(Expression, SortOptions)| {
            Ok(SortColumn { values: key.evaluate(&self.rows)?, options: Some(*options) })
        };
        let keys = top_k.keys.iter().map(key).collect::<Result<Vec<_>>>()?;
        let best = lexsort_to_indices(&keys, Some(top_k.k))?;
        let last = best.values().last().map(|&row| keys[0].values.slice(row as usize, 1));
        self.bar = last.filter(|bar| bar.logical_null_count() == 0 && !bar.data_type().is_nested());
        // Appending copies only the paths that are still used.
        let winners = std::mem::take(&mut self.rows).take(best.values());
        self.rows.append(&winners);
        if let Some(bar) = self.bar.as_ref().filter(|_| top_k.ranks_paths) {
            let key = cast(bar, &DataType::Float64)?.as_primitive::<Float64Type>().value(0);
            // A row that ties can win by a later key. Searches add floats in an order of their own.
            let must_beat = top_k.keys.len() == 1 && bar.data_type().is_integer();
            self.shared_bar.lower(key * (1.0 + ROUNDING) - if must_beat { 0.5 } else { 0.0 });
        }
        Ok(())
    }

    pub fn finish(mut self, top_k: &TopK) -> Result<Chunk> {
        if self.rows.len > top_k.k {
            self.cut(top_k)?;
        }
        self.rows.weights.iter_mut().for_each(|weight| *weight = (*weight).min(top_k.k as u64));
        Ok(self.rows)
    }
}
