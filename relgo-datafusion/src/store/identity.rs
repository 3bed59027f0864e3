//! Says what a version of a table holds, in terms that mean the same in every process.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::common::ResolvedTableReference;
use datafusion::datasource::listing::ListingTable;
use parking_lot::Mutex;
use relgo_core::Work;
use twox_hash::XxHash3_128;

use super::changes::Placement;
use super::lens::SeenTable;

/// Equal fingerprints stand for equal rows in equal order.
pub(crate) type Fingerprint = u128;

/// The rows that are hashed between two looks at the cancellation flag.
const PIECE_ROWS: usize = 1 << 16;

#[derive(Debug)]
pub(crate) struct Identity {
    /// The same for all versions of the table.
    pub place: String,
    pub schema: SchemaRef,
    /// The fingerprint of all columns, where the files identify the rows and need no reading.
    pub files: OnceLock<Fingerprint>,
    /// For any other table, the fingerprints of the lists of columns that have been hashed.
    pub columns: Mutex<BTreeMap<Vec<String>, Fingerprint>>,
    /// How its ids differ from the positions of its rows.
    pub placement: Placement,
    /// Set once the saved parts of other versions have been removed.
    pub(super) swept: tokio::sync::OnceCell<()>,
}

/// A hash that is the same in every process and release.
pub fn digest(bytes: impl AsRef<[u8]>) -> u128 {
    XxHash3_128::oneshot(bytes.as_ref())
}

impl Identity {
    pub fn new(place: String, schema: SchemaRef) -> Self {
        let (files, columns, placement, swept) = Default::default();
        Self { place, schema, files, columns, placement, swept }
    }

    pub(super) fn of(name: &ResolvedTableReference, seen: &SeenTable, is_static: bool) -> Self {
        let (provider, mut place) = (&seen.provider, name.to_string());
        if let Some(table) = provider.downcast_ref::<ListingTable>() {
            let text = |url: &datafusion::datasource::listing::ListingTableUrl| {
                format!("{url} {}\n", url.get_glob().as_ref().map_or("", |glob| glob.as_str()))
            };
            place += &format!(
                "@{:016x}",
                digest(table.table_paths().iter().map(text).collect::<String>()) as u64
            );
        }
        place += if is_static { " static" } else { "" };
        // Sessions with other rules then do not keep replacing one another's saved parts.
        if let Some(plan) = &seen.ruled {
            place += &format!("@{:016x}", digest(plan.display_indent().to_string()) as u64);
        }
        Self::new(place, seen.schema())
    }

    /// Whether it is the input of one match. What is built from that is neither kept nor saved.
    pub fn is_input(&self) -> bool {
        self.place.starts_with(crate::graph::INPUT_CATALOG)
    }

    /// The fingerprint of `columns`, if it is known.
    pub fn known(&self, columns: &[String]) -> Option<Fingerprint> {
        self.files.get().copied().or_else(|| self.columns.lock().get(columns).copied())
    }

    /// What the saved parts of rows with this `fingerprint` go by. They depend on the ids too.
    pub(super) fn placed(&self, fingerprint: Fingerprint) -> Fingerprint {
        match self.placement.is_plain() {
            true => fingerprint,
            false => digest(
                serde_json::to_vec(&(fingerprint, &self.placement)).expect("numbers can be JSON"),
            ),
        }
    }

    /// Takes in what is known of `other`, unless that is another version.
    pub(super) fn absorb(&self, other: &Self) -> bool {
        let (theirs, mut ours) = (other.columns.lock().clone(), self.columns.lock());
        let agrees = self.schema == other.schema
            && self.files == other.files
            && self.placement == other.placement
            && theirs
                .iter()
                .all(|(columns, print)| ours.get(columns).is_none_or(|known| known == print));
        if agrees {
            ours.extend(theirs);
        }
        agrees
    }
}

fn fields_as_text(schema: &SchemaRef) -> impl Iterator<Item = String> {
    schema.fields().iter().map(|field| format!("{:?} {}\n", field.name(), field.data_type()))
}

/// The fingerprint of the files with these `names` that are read with `schema`, in the way that `reading` says.
pub(super) fn of_files(names: &[String], schema: &SchemaRef, reading: &str) -> Fingerprint {
    digest(
        fields_as_text(schema)
            .chain(names.iter().map(|name| format!("{name}\n")))
            .collect::<String>()
            + reading,
    )
}

/// The fingerprint of the values in `batches`, however they are cut into batches.
pub(super) fn of_rows(batches: &[RecordBatch], work: &Work) -> relgo_core::Result<Fingerprint> {
    let batches: Vec<_> = batches.iter().filter(|batch| batch.num_rows() > 0).collect();
    let mut all = XxHash3_128::new();
    all.write(&(batches.iter().map(|batch| batch.num_rows() as u64).sum::<u64>()).to_le_bytes());
    for (column, field) in
        batches.first().iter().flat_map(|batch| batch.schema_ref().fields().iter().enumerate())
    {
        let (mut values, mut nulls, mut row) = (XxHash3_128::new(), XxHash3_128::new(), 0u64);
        values.write(field.data_type().to_string().as_bytes());
        for array in batches.iter().map(|batch| batch.column(column)) {
            for start in (0..array.len()).step_by(PIECE_ROWS) {
                work.check()?;
                let piece = array.slice(start, PIECE_ROWS.min(array.len() - start));
                for index in piece
                    .logical_nulls()
                    .iter()
                    .flat_map(|validity| (!validity.inner()).set_indices().collect::<Vec<_>>())
                {
                    nulls.write(&(row + index as u64).to_le_bytes());
                }
                hash_values(&piece, &mut values)?;
                row += piece.len() as u64;
            }
        }
        all.write(&values.finish_128().to_le_bytes());
        all.write(&nulls.finish_128().to_le_bytes());
    }
    Ok(all.finish_128())
}

/// Hashes the values that are not NULL.
fn hash_values(array: &ArrayRef, hasher: &mut XxHash3_128) -> relgo_core::Result<()> {
    let mut add = |bytes: &[u8]| {
        hasher.write(&(bytes.len() as u32).to_le_bytes());
        hasher.write(bytes);
    };
    if array.data_type().is_string() {
        cast(array, &DataType::Utf8View)?
            .as_string_view()
            .iter()
            .flatten()
            .for_each(|text| add(text.as_bytes()));
    } else if let Some(width) = array.data_type().primitive_width() {
        let data = array.to_data();
        let bytes = &data.buffers()[0][data.offset() * width..];
        match array.nulls() {
            None => hasher.write(&bytes[..array.len() * width]),
            Some(nulls) => nulls
                .valid_slices()
                .for_each(|(start, end)| hasher.write(&bytes[start * width..end * width])),
        }
    } else {
        let converter = RowConverter::new(vec![SortField::new(array.data_type().clone())])?;
        converter.convert_columns(&[Arc::clone(array)])?.iter().for_each(|row| add(row.data()));
    }
    Ok(())
}
