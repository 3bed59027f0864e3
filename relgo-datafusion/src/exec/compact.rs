//! Copies an output array out of the buffers of its table.
//!
//! DataFusion charges a batch for every buffer that it points into, and Arrow's file writer writes them all.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayData, ArrayRef, AsArray, UInt32Array, make_array};
use datafusion::arrow::compute::{concat, take};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;

/// The bytes that an array may hold beyond twice what it needs.
const SLACK: usize = 1024;

/// `array`, with buffers that hold little more than its own values.
pub(super) fn compacted(array: ArrayRef) -> Result<ArrayRef> {
    let is_wasteful = |needed: usize| array.get_buffer_memory_size() > 2 * needed + SLACK;
    let copy = || take(&array, &UInt32Array::from_iter_values(0..array.len() as u32), None);
    Ok(match array.data_type() {
        DataType::Utf8View | DataType::BinaryView if !is_wasteful(array.len() * 16) => array,
        DataType::Utf8View => Arc::new(array.as_string_view().gc()),
        DataType::BinaryView => Arc::new(array.as_binary_view().gc()),
        DataType::Dictionary(..) => array,
        // This copies vectors whole, where `take` would go item by item.
        DataType::FixedSizeList(item, _) if item.data_type().is_primitive() => {
            concat(&[&*array, &*array.slice(0, 0)])?
        }
        nested if nested.is_nested() => {
            let data = copy()?.into_data();
            let children =
                data.child_data().iter().map(|child| compacted(make_array(child.clone())));
            let children =
                children.map(|child| Ok(child?.into_data())).collect::<Result<Vec<ArrayData>>>()?;
            make_array(data.into_builder().child_data(children).build()?)
        }
        _ if is_wasteful(array.to_data().get_slice_memory_size()?) => copy()?,
        _ => array,
    })
}
