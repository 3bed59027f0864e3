//! Joins pieces into one array that can be larger than memory, and be appended to without a copy.

use datafusion::arrow::array::{
    Array, ArrayData, ArrayRef, AsArray, ByteView, NullBufferBuilder, OffsetSizeTrait, UInt32Array,
    make_array,
};
use datafusion::arrow::buffer::{NullBuffer, ScalarBuffer};
use datafusion::arrow::compute::{concat, take};
use datafusion::arrow::datatypes::{DataType, ToByteSlice};
use relgo_core::{Error, Growing, Result, Work};

use super::Values;
use super::index::strict_cast;

/// The rows that are copied between two looks at the cancellation flag.
const PIECE_ROWS: usize = 1 << 16;
/// A view holds so many bytes itself.
pub(super) const INLINE_BYTES: usize = 12;
/// Views start a new buffer once theirs has so many bytes.
const VIEW_BUFFER_BYTES: usize = 1 << 30;

/// How the values of a type lie in its buffers.
#[derive(Clone, Copy, Debug)]
pub(super) enum Shape {
    Fixed(usize),
    NarrowOffsets,
    WideOffsets,
    Views,
}

impl Shape {
    /// `None` for a type with bits or children.
    pub fn of(data_type: &DataType) -> Option<Self> {
        match data_type {
            DataType::Utf8 | DataType::Binary => Some(Self::NarrowOffsets),
            DataType::LargeUtf8 | DataType::LargeBinary => Some(Self::WideOffsets),
            DataType::Utf8View | DataType::BinaryView => Some(Self::Views),
            other => other.primitive_width().map(Self::Fixed),
        }
    }

    /// The bytes of a row in the first buffer.
    pub fn width(self) -> usize {
        match self {
            Self::Fixed(width) => width,
            Self::NarrowOffsets => 4,
            Self::WideOffsets => 8,
            Self::Views => 16,
        }
    }
}

/// The buffers of an array that is being made.
#[derive(Clone, Debug)]
pub(super) struct Column {
    data_type: DataType,
    shape: Shape,
    rows: usize,
    /// The values, offsets or views.
    first: Growing,
    text: Growing,
    /// Where each buffer of the views starts in the text.
    cuts: Vec<usize>,
    nulls: Option<NullBuffer>,
}

impl Column {
    /// An empty one, with room for so many `rows`, and `bytes` in all.
    fn new(
        data_type: &DataType,
        shape: Shape,
        [rows, bytes]: [usize; 2],
        purpose: &str,
        work: &Work,
    ) -> Result<Self> {
        let has_offsets = matches!(shape, Shape::NarrowOffsets | Shape::WideOffsets);
        let mut first =
            Growing::new((rows + usize::from(has_offsets)) * shape.width(), purpose, work)?;
        if has_offsets {
            first.push(&[0; 8][..shape.width()], purpose, work)?;
        }
        let text = if let Shape::Fixed(_) = shape {
            0
        } else {
            bytes.saturating_sub(rows * shape.width())
        };
        let text = Growing::new(text, purpose, work)?;
        Ok(Self {
            data_type: data_type.clone(),
            shape,
            rows: 0,
            first,
            text,
            cuts: vec![0],
            nulls: None,
        })
    }

    /// Whether its type can hold so many more `bytes`.
    pub fn has_room_for(&self, bytes: usize) -> bool {
        !matches!(self.shape, Shape::NarrowOffsets)
            || self.text.length() + bytes <= i32::MAX as usize
    }

    /// It with `pieces` after its own rows.
    pub fn extended(
        mut self,
        pieces: impl Iterator<Item = Result<ArrayRef>>,
        purpose: &str,
        work: &Work,
    ) -> Result<Self> {
        let mut nulls = NullBufferBuilder::new(0);
        let mut note = |valid: Option<&NullBuffer>, rows: usize| match valid {
            Some(valid) => nulls.append_buffer(valid),
            None => nulls.append_n_non_nulls(rows),
        };
        note(self.nulls.as_ref(), self.rows);
        for piece in pieces {
            let piece = piece?;
            for start in (0..piece.len()).step_by(PIECE_ROWS) {
                work.check()?;
                let part = strict_cast(
                    &piece.slice(start, PIECE_ROWS.min(piece.len() - start)),
                    &self.data_type,
                )?;
                note(part.nulls(), part.len());
                self.push(&part.to_data(), purpose, work)?;
            }
        }
        Ok(Self { nulls: nulls.finish(), ..self })
    }

    fn push(&mut self, data: &ArrayData, purpose: &str, work: &Work) -> Result<()> {
        self.rows += data.len();
        match self.shape {
            Shape::Fixed(width) => self.first.push(
                &data.buffers()[0][data.offset() * width..][..data.len() * width],
                purpose,
                work,
            ),
            Shape::NarrowOffsets => self.push_offsets::<i32>(data, purpose, work),
            Shape::WideOffsets => self.push_offsets::<i64>(data, purpose, work),
            Shape::Views => self.push_views(data, purpose, work),
        }
    }

    fn push_offsets<O: OffsetSizeTrait>(
        &mut self,
        data: &ArrayData,
        purpose: &str,
        work: &Work,
    ) -> Result<()> {
        let offsets = &data.buffer::<O>(0)[..=data.len()];
        let (start, before) = (offsets[0].as_usize(), self.text.length());
        self.text.push(&data.buffers()[1][start..offsets[data.len()].as_usize()], purpose, work)?;
        if !self.has_room_for(0) {
            return Err(Error::Invalid(format!(
                "{purpose} has more text than its type {} can hold",
                self.data_type
            )));
        }
        let moved: Vec<_> = offsets[1..]
            .iter()
            .map(|offset| O::usize_as(offset.as_usize() - start + before))
            .collect();
        self.first.push(moved.to_byte_slice(), purpose, work)
    }

    /// Copies the text too, since views point into the pages that they were read from.
    fn push_views(&mut self, data: &ArrayData, purpose: &str, work: &Work) -> Result<()> {
        let (mut views, mut text) = (data.buffer::<u128>(0)[..data.len()].to_vec(), Vec::new());
        for (row, view) in
            views.iter_mut().enumerate().filter(|(_, view)| **view as u32 as usize > INLINE_BYTES)
        {
            if data.is_null(row) {
                *view = 0;
                continue;
            }
            let (old, place) = (ByteView::from(*view), self.text.length() + text.len());
            if place - self.cuts[self.cuts.len() - 1] > VIEW_BUFFER_BYTES {
                self.cuts.push(place);
            }
            text.extend_from_slice(
                &data.buffers()[1 + old.buffer_index as usize][old.offset as usize..]
                    [..old.length as usize],
            );
            let buffer = self.cuts.len() - 1;
            *view = ByteView {
                buffer_index: buffer as u32,
                offset: (place - self.cuts[buffer]) as u32,
                ..old
            }
            .as_u128();
        }
        self.text.push(&text, purpose, work)?;
        self.first.push(views.to_byte_slice(), purpose, work)
    }

    pub fn array(&self) -> ArrayRef {
        let (mut buffers, text) = (vec![self.first.buffer()], self.text.buffer());
        if !matches!(self.shape, Shape::Fixed(_))
            && (!text.is_empty() || !matches!(self.shape, Shape::Views))
        {
            let ends = self.cuts[1..].iter().copied().chain([text.len()]);
            buffers.extend(
                self.cuts
                    .iter()
                    .zip(ends)
                    .map(|(&start, end)| text.slice_with_length(start, end - start)),
            );
        }
        let data = ArrayData::builder(self.data_type.clone())
            .len(self.rows)
            .buffers(buffers)
            .nulls(self.nulls.clone());
        // SAFETY: each row has been copied from a valid array of this type. Validating them would read all the
        // rows whenever one is appended.
        make_array(unsafe { data.build_unchecked() })
    }
}

/// The bytes that `array` would take on its own.
pub(super) fn size(array: &dyn Array) -> usize {
    let texts = array.as_string_view_opt().map(|texts| texts.total_buffer_bytes_used());
    match texts.or_else(|| array.as_binary_view_opt().map(|bytes| bytes.total_buffer_bytes_used()))
    {
        Some(bytes) => array.len() * 16 + bytes,
        None => array
            .to_data()
            .get_slice_memory_size()
            .unwrap_or_else(|_| array.get_array_memory_size()),
    }
}

/// A type for all of `pieces` together. Their own may have offsets that are too narrow for `bytes`.
fn roomy_type(data_type: &DataType, bytes: usize) -> DataType {
    match data_type {
        DataType::Dictionary(_, values) => roomy_type(values, usize::MAX),
        DataType::Utf8 if bytes > i32::MAX as usize => DataType::Utf8View,
        DataType::Binary if bytes > i32::MAX as usize => DataType::BinaryView,
        other => other.clone(),
    }
}

/// `pieces` as one array; with `rows`, those rows of it. Its type is theirs, unless they are too many for that.
pub(super) fn joined(
    pieces: &[ArrayRef],
    rows: Option<&ScalarBuffer<u32>>,
    purpose: &str,
    work: &Work,
) -> Result<Values> {
    let bytes = pieces.iter().map(|piece| size(piece)).sum::<usize>();
    let count = pieces.iter().map(|piece| piece.len()).sum::<usize>();
    // Rows that are taken may repeat.
    let taken = rows
        .filter(|rows| rows.len() != count)
        .map_or(bytes, |rows| rows.len() * bytes.div_ceil(count.max(1)));
    let data_type = roomy_type(pieces[0].data_type(), taken.max(bytes));
    // A table of one batch shares its column, unless that is better off on disk.
    let mut filled = pieces.iter().filter(|piece| !piece.is_empty());
    if let (Some(only), None, None) = (filled.next(), filled.next(), rows)
        && *only.data_type() == data_type
        && !matches!(Shape::of(&data_type), Some(Shape::Views))
        && bytes < work.pool.free_bytes() / 4
    {
        return Ok(Values::new(ArrayRef::clone(only), work.reserve(purpose, bytes)?));
    }
    let Some(shape) = Shape::of(&data_type) else {
        let mut memory = work.reserve(purpose, bytes * (1 + usize::from(rows.is_some())))?;
        let pieces = pieces
            .iter()
            .map(|piece| strict_cast(piece, &data_type))
            .collect::<Result<Vec<_>>>()?;
        let mut array = concat(&pieces.iter().map(AsRef::as_ref).collect::<Vec<_>>())?;
        if let Some(rows) = rows {
            work.check()?;
            array = take(&array, &UInt32Array::new(rows.clone(), None), None)?;
        }
        memory.resize(size(&array))?;
        return Ok(Values::new(array, memory));
    };
    let mut column = Column::new(&data_type, shape, [count, bytes], purpose, work)?.extended(
        pieces.iter().cloned().map(Ok),
        purpose,
        work,
    )?;
    if let Some(rows) = rows {
        let all = column.array();
        let pieces = (0..rows.len()).step_by(PIECE_ROWS).map(|start| {
            let rows = rows.slice(start, PIECE_ROWS.min(rows.len() - start));
            Ok(take(&all, &UInt32Array::new(rows, None), None)?)
        });
        column = Column::new(&data_type, shape, [rows.len(), taken], purpose, work)?
            .extended(pieces, purpose, work)?;
    }
    Values::of_column(column, purpose, work)
}
