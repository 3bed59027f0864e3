//! The pieces that all messages are made of.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Schema, SchemaRef};
use datafusion::arrow::ipc::reader::StreamReader;
use datafusion::arrow::ipc::writer::StreamWriter;
use datafusion::common::{
    DataFusionError, ResolvedTableReference, Result, plan_datafusion_err, plan_err,
};
use datafusion_proto::protobuf;
use prost::Message;

use super::proto;
use crate::store::digest;

const FORMAT: u32 = 2;

pub(super) fn damaged(why: impl std::fmt::Display) -> DataFusionError {
    plan_datafusion_err!("the encoded plan is damaged, or is not RelGo's: {why}")
}

pub(super) fn seal(kind: proto::node::Kind, buffer: &mut Vec<u8>) -> Result<()> {
    let node = proto::Node { kind: Some(kind) }.encode_to_vec();
    buffer.extend(
        proto::Envelope { format: FORMAT, checksum: digest(&node) as u64, node }.encode_to_vec(),
    );
    Ok(())
}

/// The checksum is what lets the readers rely on the positions in a node.
pub(super) fn unseal(bytes: &[u8]) -> Result<proto::node::Kind> {
    let envelope: proto::Envelope = decode(bytes)?;
    if envelope.checksum != digest(&envelope.node) as u64 {
        return Err(damaged("its checksum is wrong"));
    }
    if envelope.format != FORMAT {
        return plan_err!(
            "the plan has format version {}, and this RelGo reads version {FORMAT}",
            envelope.format
        );
    }
    required(decode::<proto::Node>(&envelope.node)?.kind)
}

pub(super) fn decode<M: Message + Default>(bytes: &[u8]) -> Result<M> {
    M::decode(bytes).map_err(damaged)
}

pub(super) fn required<T>(field: Option<T>) -> Result<T> {
    field.ok_or_else(|| damaged("a field is missing"))
}

/// `convert` of each item.
pub(super) fn each<T, U>(
    items: impl IntoIterator<Item = T>,
    convert: impl FnMut(T) -> Result<U>,
) -> Result<Vec<U>> {
    items.into_iter().map(convert).collect()
}

pub(super) fn narrow(positions: &[usize]) -> Vec<u32> {
    positions.iter().map(|&position| position as u32).collect()
}

pub(super) fn widen(positions: &[u32]) -> Vec<usize> {
    positions.iter().map(|&position| position as usize).collect()
}

pub(super) fn pair(positions: &[u32]) -> Result<[usize; 2]> {
    required(widen(positions).try_into().ok())
}

/// The number of `value` in a message's enum, whose cases are `cases` in order.
pub(super) fn write_case<T: PartialEq>(cases: &[T], value: T) -> i32 {
    cases.iter().position(|case| *case == value).expect("every case is listed") as i32
}

pub(super) fn read_case<T: Copy>(cases: &[T], number: i32) -> Result<T> {
    required(cases.get(number as usize).copied())
}

pub(super) fn write_name(name: &ResolvedTableReference) -> proto::Name {
    proto::Name {
        catalog: name.catalog.to_string(),
        schema: name.schema.to_string(),
        table: name.table.to_string(),
    }
}

pub(super) fn read_name(name: proto::Name) -> ResolvedTableReference {
    ResolvedTableReference {
        catalog: name.catalog.into(),
        schema: name.schema.into(),
        table: name.table.into(),
    }
}

pub(super) fn write_type(data_type: &DataType) -> Result<Vec<u8>> {
    Ok(protobuf::ArrowType::try_from(data_type)?.encode_to_vec())
}

pub(super) fn read_type(bytes: &[u8]) -> Result<DataType> {
    Ok(DataType::try_from(&decode::<protobuf::ArrowType>(bytes)?)?)
}

pub(super) fn write_schema(schema: &Schema) -> Result<Vec<u8>> {
    Ok(protobuf::Schema::try_from(schema)?.encode_to_vec())
}

pub(super) fn read_schema(bytes: &[u8]) -> Result<SchemaRef> {
    Ok(Arc::new(Schema::try_from(&decode::<protobuf::Schema>(bytes)?)?))
}

pub(super) fn write_rows(schema: &Schema, batches: &[RecordBatch]) -> Result<Vec<u8>> {
    let mut writer = StreamWriter::try_new(Vec::new(), schema)?;
    batches.iter().try_for_each(|batch| writer.write(batch))?;
    Ok(writer.into_inner()?)
}

pub(super) fn read_rows(bytes: &[u8]) -> Result<(SchemaRef, Vec<RecordBatch>)> {
    let reader = StreamReader::try_new(bytes, None)?;
    Ok((reader.schema(), reader.collect::<Result<_, _>>()?))
}
