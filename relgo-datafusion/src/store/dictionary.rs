//! Numbers the different values of a text property that has few of them.

use datafusion::arrow::array::{Array, AsArray};
use datafusion::arrow::buffer::ScalarBuffer;
use datafusion::arrow::datatypes::DataType;
use foldhash::HashMap;
use relgo_core::Work;
use relgo_core::memory::Reservation;

/// A value stands for at least this many elements, in the mean.
const REPEATS: usize = 4;
/// The elements between two looks at whether the work is cancelled.
const STRIDE: usize = 1 << 16;

#[derive(Debug)]
pub(crate) struct Dictionary {
    /// For each element, the number of its value. NULL is a value too.
    pub codes: ScalarBuffer<u16>,
    /// For each value, the first element that has it, and how many do.
    pub examples: Vec<u32>,
    pub counts: Vec<u32>,
    _memory: Box<dyn Reservation>,
}

impl Dictionary {
    /// A condition runs on each value, however few elements a match reaches.
    pub const MOST_VALUES: usize = 8192;

    /// `None` if `array` is not text, or has too many different values.
    pub fn of(array: &dyn Array, work: &Work) -> relgo_core::Result<Option<Self>> {
        match array.data_type() {
            DataType::Utf8 => Self::of_texts(array.as_string::<i32>().iter(), work),
            DataType::LargeUtf8 => Self::of_texts(array.as_string::<i64>().iter(), work),
            DataType::Utf8View => Self::of_texts(array.as_string_view().iter(), work),
            _ => Ok(None),
        }
    }

    fn of_texts<'a>(
        texts: impl ExactSizeIterator<Item = Option<&'a str>>,
        work: &Work,
    ) -> relgo_core::Result<Option<Self>> {
        let most = Self::MOST_VALUES.min(texts.len() / REPEATS);
        let _memory = work.reserve("the dictionary of a column", texts.len() * 2 + most * 8)?;
        let (mut known, mut codes) = (HashMap::default(), Vec::with_capacity(texts.len()));
        let (mut examples, mut counts) = (Vec::new(), Vec::new());
        for (id, text) in texts.enumerate() {
            if id % STRIDE == 0 {
                work.check()?;
            }
            let code = *known.entry(text).or_insert_with(|| {
                examples.push(id as u32);
                counts.push(0);
                counts.len() as u16 - 1
            });
            if examples.len() > most {
                return Ok(None);
            }
            counts[usize::from(code)] += 1;
            codes.push(code);
        }
        Ok(Some(Self { codes: codes.into(), examples, counts, _memory }))
    }
}
