//! Named arrays as one Arrow IPC file: a single row, with a list for each array.

use std::io::Write;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, LargeListArray, RecordBatch};
use datafusion::arrow::buffer::{Buffer, OffsetBuffer};
use datafusion::arrow::datatypes::Field;
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::ipc::convert::fb_to_schema;
use datafusion::arrow::ipc::reader::{FileDecoder, read_footer_length};
use datafusion::arrow::ipc::root_as_footer;
use datafusion::arrow::ipc::writer::FileWriter;
use relgo_core::index::{Arrays, block_digest};
use relgo_core::{Error, Result, Work};
use twox_hash::XxHash3_128;

/// The bytes that are handled between two looks at the cancellation flag.
const PIECE_BYTES: usize = 1 << 22;
/// A block has at least so many bytes, and more where a file would have more blocks than the second number.
const BLOCK_BYTES: usize = 1 << 16;
const MOST_BLOCKS: usize = 1 << 14;
/// The length of the footer, and the closing magic.
const TRAILER_BYTES: usize = 10;

pub(super) const MISMATCH: &str = "its checksum is not the manifest's";

/// That of a whole file, in format 1.
pub(super) fn checksum(bytes: &[u8], work: &Work) -> Result<u128> {
    let mut hasher = XxHash3_128::new();
    for piece in bytes.chunks(PIECE_BYTES) {
        work.check()?;
        hasher.write(piece);
    }
    Ok(hasher.finish_128())
}

/// Passes bytes on, and takes the digest of each block of them.
struct Digesting<'a, W> {
    file: W,
    block: Vec<u8>,
    written: Written,
    work: &'a Work,
}

/// What the manifest says of a file.
pub(super) struct Written {
    pub bytes: u64,
    pub block_bytes: usize,
    pub digests: Vec<u64>,
}

impl<W: Write> Digesting<'_, W> {
    fn end_block(&mut self) -> std::io::Result<()> {
        self.work.check().map_err(std::io::Error::other)?;
        self.file.write_all(&self.block)?;
        self.written.bytes += self.block.len() as u64;
        self.written.digests.extend((!self.block.is_empty()).then(|| block_digest(&self.block)));
        self.block.clear();
        Ok(())
    }
}

impl<W: Write> Write for Digesting<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        let length = bytes.len().min(self.written.block_bytes - self.block.len());
        self.block.extend_from_slice(&bytes[..length]);
        if self.block.len() == self.written.block_bytes {
            self.end_block()?;
        }
        Ok(length)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// About the size of the file for `arrays`.
pub(super) fn size(arrays: &Arrays) -> usize {
    arrays
        .named
        .iter()
        .map(|(_, array)| crate::store::column::size(array) + array.len() / 8 + 512)
        .sum()
}

/// Writes `arrays` a block at a time.
pub(super) fn encode(arrays: &Arrays, file: impl Write, work: &Work) -> Result<Written> {
    // Damage must not get the digests of a new file.
    if let Some(checks) = &arrays.checks {
        arrays.named.iter().for_each(|(_, array)| checks.verify_array(array));
    }
    let column = |(name, array): &(String, ArrayRef)| {
        let item = Arc::new(Field::new_list_field(array.data_type().clone(), true));
        let list = LargeListArray::new(
            item,
            OffsetBuffer::from_lengths([array.len()]),
            Arc::clone(array),
            None,
        );
        (name.clone(), Arc::new(list) as ArrayRef)
    };
    let batch = RecordBatch::try_from_iter(arrays.named.iter().map(column))?;
    let block_bytes = (size(arrays) / MOST_BLOCKS).next_power_of_two().max(BLOCK_BYTES);
    let written = Written { bytes: 0, block_bytes, digests: Vec::new() };
    let mut writer = FileWriter::try_new(
        Digesting { file, block: Vec::new(), written, work },
        batch.schema_ref(),
    )?;
    writer.write(&batch)?;
    let mut file = writer.into_inner()?;
    file.end_block().map_err(ArrowError::from)?;
    Ok(file.written)
}

/// The arrays of a file, which point into it. It reads only what describes them, and has `is_intact` verify that.
pub(super) fn decode(
    file: &Buffer,
    is_intact: impl Fn(&[u8]) -> bool,
) -> Result<Vec<(String, ArrayRef)>> {
    let invalid = || Error::Invalid("it is not laid out as expected".into());
    let verify = |bytes: &[u8]| {
        is_intact(bytes).then_some(()).ok_or_else(|| Error::Invalid(MISMATCH.into()))
    };
    let (rest, trailer) = file.split_last_chunk::<TRAILER_BYTES>().ok_or_else(invalid)?;
    verify(trailer)?;
    let start = rest.len().checked_sub(read_footer_length(*trailer)?).ok_or_else(invalid)?;
    verify(&rest[start..])?;
    let footer = root_as_footer(&rest[start..]).map_err(|_| invalid())?;
    let schema = Arc::new(fb_to_schema(footer.schema().ok_or_else(invalid)?));
    // SAFETY: RelGo wrote these arrays from valid ones, and each block is compared with its digest before it is read.
    let mut decoder = unsafe {
        FileDecoder::new(Arc::clone(&schema), footer.version()).with_skip_validation(true)
    };
    let data = |block: &datafusion::arrow::ipc::Block| {
        let (offset, length) = (
            block.offset() as usize,
            block.bodyLength() as usize + block.metaDataLength() as usize,
        );
        (offset.saturating_add(length) <= start)
            .then(|| file.slice_with_length(offset, length))
            .ok_or_else(invalid)
    };
    for block in footer.dictionaries().iter().flatten() {
        verify(&data(block)?)?;
        decoder.read_dictionary(block, &data(block)?)?;
    }
    let block = footer.recordBatches().iter().flatten().next().ok_or_else(invalid)?;
    verify(&data(block)?[..block.metaDataLength() as usize])?;
    let batch = decoder.read_record_batch(block, &data(block)?)?.ok_or_else(invalid)?;
    let array = |(field, column): (&Arc<Field>, &ArrayRef)| {
        Ok((
            field.name().clone(),
            Arc::clone(column.as_list_opt::<i64>().ok_or_else(invalid)?.values()),
        ))
    };
    schema.fields().iter().zip(batch.columns()).map(array).collect()
}
