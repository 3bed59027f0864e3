//! Puts changed batches in the place of the old ones: all of them, or none.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::catalog::MemTable;
use datafusion::common::{Result, exec_err};

use super::{Changes, by_piece};

fn is_same(a: &RecordBatch, b: &RecordBatch) -> bool {
    a.num_rows() == b.num_rows()
        && a.columns().iter().zip(b.columns()).all(|(a, b)| Arc::ptr_eq(a, b))
}

impl Changes {
    /// Makes the changes in `found`, whose row numbers refer to `before`. Returns how many rows they changed.
    pub(super) async fn apply_in_memory(
        &self,
        table: &MemTable,
        before: &[RecordBatch],
        found: &[RecordBatch],
    ) -> Result<u64> {
        let (mut replacements, mut count) = (Vec::new(), 0);
        for (old, changes) in before
            .iter()
            .zip(by_piece(found, before.len()))
            .filter(|(_, changes)| !changes.is_empty())
        {
            count += changes.len() as u64;
            replacements.push((old, self.changed(old, &changes, found)?));
            tokio::task::coop::consume_budget().await;
        }
        if count > 0 {
            self.replace(table, before, replacements).await?;
        }
        Ok(count)
    }

    /// `replacements` are in the order of `before`. Batches that were appended meanwhile stay.
    async fn replace(
        &self,
        table: &MemTable,
        before: &[RecordBatch],
        replacements: Vec<(&RecordBatch, RecordBatch)>,
    ) -> Result<()> {
        let mut partitions = Vec::new();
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
