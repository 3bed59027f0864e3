//! Named arrays as one Arrow IPC file: a single row, with a list for each array.

use std::io::Write;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, LargeListArray, RecordBatch};
use datafusion::arrow::buffer::{Buffer, OffsetBuffer};
use datafusion::arrow::datatypes::Field;
use datafusion::arrow::ipc::convert::fb_to_schema;
use datafusion::arrow::ipc::reader::{FileDecoder, read_footer_length};
use datafusion::arrow::ipc::root_as_footer;
use datafusion::arrow::ipc::writer::FileWriter;
use relgo_core::index::Arrays;
use relgo_core::{Error, Result, Work};
use twox_hash::XxHash3_128;

/// The bytes that are handled between two looks at the cancellation flag.
const PIECE_BYTES: usize = 1 << 22;
/// The length of the footer, and the closing magic.
const TRAILER_BYTES: usize = 10;

pub(super) fn checksum(bytes: &[u8], work: &Work) -> Result<u128> {
    let mut hasher = XxHash3_128::new();
    for piece in bytes.chunks(PIECE_BYTES) {
        work.check()?;
        hasher.write(piece);
    }
    Ok(hasher.finish_128())
}

struct Cancellable<'a>(Vec<u8>, &'a Work);

impl Write for Cancellable<'_> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.1.check().map_err(std::io::Error::other)?;
        self.0.write(&bytes[..bytes.len().min(PIECE_BYTES)])
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// About the size of the file for `arrays`.
pub(super) fn size(arrays: &Arrays) -> usize {
    arrays
        .0
        .iter()
        .map(|(_, array)| crate::store::properties::size(array) + array.len() / 8 + 512)
        .sum()
}

pub(super) fn encode(arrays: &Arrays, work: &Work) -> Result<Bytes> {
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
    let batch = RecordBatch::try_from_iter(arrays.0.iter().map(column))?;
    let file = Cancellable(Vec::with_capacity(size(arrays)), work);
    let mut writer = FileWriter::try_new(file, batch.schema_ref())?;
    writer.write(&batch)?;
    Ok(writer.into_inner()?.0.into())
}

/// The arrays of a file whose checksum is right. They point into `bytes`.
pub(super) fn decode(bytes: Bytes) -> Result<Arrays> {
    let (file, invalid) =
        (Buffer::from(bytes), || Error::Invalid("it is not laid out as expected".into()));
    let (rest, trailer) = file.split_last_chunk::<TRAILER_BYTES>().ok_or_else(invalid)?;
    let start = rest.len().checked_sub(read_footer_length(*trailer)?).ok_or_else(invalid)?;
    let footer = root_as_footer(&rest[start..]).map_err(|_| invalid())?;
    let schema = Arc::new(fb_to_schema(footer.schema().ok_or_else(invalid)?));
    let mut decoder = FileDecoder::new(Arc::clone(&schema), footer.version());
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
        decoder.read_dictionary(block, &data(block)?)?;
    }
    let block = footer.recordBatches().iter().flatten().next().ok_or_else(invalid)?;
    let batch = decoder.read_record_batch(block, &data(block)?)?.ok_or_else(invalid)?;
    let array = |(field, column): (&Arc<Field>, &ArrayRef)| {
        Ok((
            field.name().clone(),
            Arc::clone(column.as_list_opt::<i64>().ok_or_else(invalid)?.values()),
        ))
    };
    schema.fields().iter().zip(batch.columns()).map(array).collect::<Result<_>>().map(Arrays)
}
