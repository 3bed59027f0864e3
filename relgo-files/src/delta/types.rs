//! Chooses the Delta type that holds the values of an Arrow type.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef, TimeUnit};
use datafusion::common::{Result, plan_err};

fn storable_field(field: &FieldRef) -> Option<Field> {
    let is_nullable = field.is_nullable() || field.data_type().is_null();
    Some(Field::new(field.name(), storable_type(field.data_type())?, is_nullable))
}

fn storable_type(data_type: &DataType) -> Option<DataType> {
    use DataType::*;
    Some(match data_type {
        Boolean | Int8 | Int16 | Int32 | Int64 | Float32 | Float64 | Date32 => data_type.clone(),
        UInt8 => Int16,
        UInt16 => Int32,
        UInt32 | UInt64 => Int64,
        Float16 => Float32,
        Date64 => Date32,
        Null | Utf8 | LargeUtf8 | Utf8View => Utf8,
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Binary,
        &(Decimal32(digits, scale)
        | Decimal64(digits, scale)
        | Decimal128(digits, scale)
        | Decimal256(digits, scale))
            if digits <= 38 && scale >= 0 =>
        {
            Decimal128(digits, scale)
        }
        Timestamp(_, zone) => Timestamp(TimeUnit::Microsecond, zone.as_ref().map(|_| "UTC".into())),
        Dictionary(_, values) => storable_type(values)?,
        List(item) | LargeList(item) | FixedSizeList(item, _) => {
            List(Arc::new(storable_field(item)?))
        }
        Struct(fields) if !fields.is_empty() => {
            Struct(fields.iter().map(storable_field).collect::<Option<_>>()?)
        }
        Map(entries, _) => Map(Arc::new(storable_field(entries)?), false),
        _ => return None,
    })
}

/// The columns of a Delta table for rows of `schema`.
pub(crate) fn storable(schema: &Schema) -> Result<SchemaRef> {
    let mut fields: Vec<Field> = Vec::new();
    for field in schema.fields() {
        let name = field.name();
        let Some(stored) = storable_field(field) else {
            return plan_err!(
                "column \"{name}\" is {}, which a Delta table cannot hold. Cast it to text or to a number, or make the table TEMPORARY",
                field.data_type()
            );
        };
        if let Some(other) =
            fields.iter().find(|other| other.name().to_lowercase() == name.to_lowercase())
        {
            return plan_err!(
                "the columns \"{}\" and \"{name}\" have one name in a Delta table. Give one another with AS",
                other.name()
            );
        }
        fields.push(stored);
    }
    match fields.is_empty() {
        true => plan_err!("a table of a database needs a column"),
        false => Ok(Arc::new(Schema::new(fields))),
    }
}
