//! Writes the files again that have changed rows, as the table's next version.

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use futures::TryStreamExt;

use super::{Changes, by_piece};
use crate::store::versioned::{TableWrite, WriteKind};

impl Changes {
    /// Makes the changes in `found`, whose row numbers refer to the base of `write`. Returns how many rows they changed.
    pub(super) async fn apply_in_files(
        &self,
        mut write: Box<dyn TableWrite>,
        found: &[RecordBatch],
    ) -> Result<u64> {
        let base = write.base();
        let by_file = by_piece(found, base.files().len());
        let touched: Vec<_> =
            (0..by_file.len()).filter(|&file| !by_file[file].is_empty()).collect();
        let columns: Vec<_> = (0..self.table.schema().fields().len()).collect();
        let mut rows_read = vec![0; by_file.len()];
        for mut stream in base.read(&columns, &touched).await? {
            while let Some((file, old)) = stream.try_next().await? {
                let (start, changes) = (rows_read[file], &by_file[file]);
                rows_read[file] += old.num_rows();
                let [first, end] = [start, rows_read[file]]
                    .map(|row| changes.partition_point(|change| change.0 < row));
                let here: Vec<_> =
                    changes[first..end].iter().map(|&(row, new)| (row - start, new)).collect();
                write.add(self.changed(&old, &here, found)?).await?;
                tokio::task::coop::consume_budget().await;
            }
        }
        let kind = if self.assigned.is_some() { WriteKind::Update } else { WriteKind::Delete };
        write.commit(&touched, kind).await?;
        Ok(by_file.iter().map(|changes| changes.len() as u64).sum())
    }
}
