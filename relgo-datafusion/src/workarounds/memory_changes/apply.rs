//! Puts changed batches in the place of the old ones: all of them, or none.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, RecordBatch};
use datafusion::arrow::compute::{filter_record_batch, interleave};
use datafusion::arrow::datatypes::UInt64Type;
use datafusion::common::{Result, exec_err};

use super::{Changes, as_memory_table};

/// A row of a table's batch, with the batch and the row of the changes that are about it.
type Change = (usize, (usize, usize));

fn is_same(a: &RecordBatch, b: &RecordBatch) -> bool {
    a.num_rows() == b.num_rows()
        && a.columns().iter().zip(b.columns()).all(|(a, b)| Arc::ptr_eq(a, b))
}

impl Changes {
    /// Makes the changes in `found`, whose row numbers refer to `before`. Returns how many rows they changed.
    pub(super) async fn apply(&self, before: &[RecordBatch], found: &[RecordBatch]) -> Result<u64> {
        let mut by_batch: Vec<Vec<Change>> = vec![Vec::new(); before.len()];
        for (source, batch) in found.iter().enumerate() {
            let numbers = batch.column(batch.num_columns() - 1).as_primitive::<UInt64Type>();
            for (row, &number) in numbers.values().iter().enumerate() {
                by_batch[(number >> 32) as usize].push((number as u32 as usize, (source, row)));
            }
        }
        let (mut replacements, mut count) = (Vec::new(), 0);
        for (old, mut changes) in
            before.iter().zip(by_batch).filter(|(_, changes)| !changes.is_empty())
        {
            changes.sort_unstable();
            changes.dedup_by_key(|change| change.0);
            count += changes.len() as u64;
            replacements.push((old, self.changed(old, &changes, found)?));
            tokio::task::coop::consume_budget().await;
        }
        if count > 0 {
            self.replace(before, replacements).await?;
        }
        Ok(count)
    }

    fn changed(
        &self,
        old: &RecordBatch,
        changes: &[Change],
        found: &[RecordBatch],
    ) -> Result<RecordBatch> {
        let Some(assigned) = &self.assigned else {
            let mut stays = vec![true; old.num_rows()];
            changes.iter().for_each(|&(row, _)| stays[row] = false);
            return Ok(filter_record_batch(old, &BooleanArray::from(stays))?);
        };
        let mut sources: Vec<_> = changes.iter().map(|&(_, (source, _))| source).collect();
        sources.sort_unstable();
        sources.dedup();
        let mut places: Vec<_> = (0..old.num_rows()).map(|row| (sources.len(), row)).collect();
        for &(row, (source, new_row)) in changes {
            places[row] = (sources.partition_point(|&earlier| earlier < source), new_row);
        }
        let mut columns: Vec<ArrayRef> = old.columns().to_vec();
        for (output, &column) in assigned.iter().enumerate() {
            let new = sources.iter().map(|&source| found[source].column(output));
            let arrays: Vec<&dyn Array> =
                new.chain([old.column(column)]).map(AsRef::as_ref).collect();
            columns[column] = interleave(&arrays, &places)?;
        }
        Ok(RecordBatch::try_new(self.table.schema(), columns)?)
    }

    /// `replacements` are in the order of `before`. Batches that were appended meanwhile stay.
    async fn replace(
        &self,
        before: &[RecordBatch],
        replacements: Vec<(&RecordBatch, RecordBatch)>,
    ) -> Result<()> {
        let (table, mut partitions) = (as_memory_table(&self.table), Vec::new());
        for partition in &table.batches {
            partitions.push(partition.write().await);
        }
        let (mut expected, mut replacements) =
            (before.iter().peekable(), replacements.into_iter().peekable());
        let mut after = vec![Vec::new(); partitions.len()];
        for (partition, batches) in partitions.iter().zip(&mut after) {
            for batch in partition.iter() {
                let known = expected.next_if(|old| is_same(old, batch));
                let new = known
                    .and_then(|known| replacements.next_if(|(old, _)| std::ptr::eq(*old, known)));
                batches.extend(
                    Some(new.map_or_else(|| batch.clone(), |(_, new)| new))
                        .filter(|new| new.num_rows() > 0),
                );
            }
        }
        if replacements.next().is_some() {
            return exec_err!(
                "another program changed the rows of \"{}\" meanwhile. Nothing was changed. Try again",
                self.name
            );
        }
        if self.assigned.is_some() {
            table.sort_order.lock().clear();
        }
        partitions.iter_mut().zip(after).for_each(|(partition, batches)| **partition = batches);
        Ok(())
    }
}
