//! The values of a match.

use datafusion::common::{Result, ScalarValue};
use datafusion_proto::protobuf;
use prost::Message;

use super::GraphCodec;
use super::expression::Decoder;
use super::proto::value::Kind;
use super::proto::{self, Empty};
use super::wire::{decode, each, read_type, required, widen, write_type};
use crate::logical::{Facet, Value, ValueKind};

impl GraphCodec {
    pub(super) fn write_value(&self, value: &Value) -> Result<proto::Value> {
        let kind = match &value.kind {
            ValueKind::Element(_, Facet::Property(name)) => Kind::Property(name.clone()),
            ValueKind::Element(_, Facet::PerTable(constants)) => {
                Kind::PerTable(proto::value::PerTable {
                    tables: constants.iter().map(|(table, _)| *table as u32).collect(),
                    constants: each(constants, |(_, constant)| {
                        Ok(protobuf::ScalarValue::try_from(constant)?.encode_to_vec())
                    })?,
                })
            }
            ValueKind::Element(_, Facet::Identity) => Kind::Identity(Empty {}),
            ValueKind::Element(_, Facet::EndIdentity(side)) => Kind::EndIdentity(*side as u32),
            ValueKind::Element(_, Facet::ElementId) => Kind::ElementId(Empty {}),
            ValueKind::Element(_, Facet::RowId) => Kind::RowId(Empty {}),
            ValueKind::Element(_, Facet::KeyColumn(name)) => Kind::KeyColumn(name.clone()),
            ValueKind::Element(_, Facet::Algorithm(index)) => Kind::Algorithm(*index as u32),
            ValueKind::Length(_) => Kind::Length(Empty {}),
            ValueKind::Elements { edges, item, .. } => Kind::Elements(proto::value::Elements {
                edges: *edges,
                item: Some(self.write_expr(item)?),
            }),
            &ValueKind::Nested { pattern, counts } => {
                Kind::Nested(proto::value::Nested { pattern: pattern as u32, counts })
            }
            ValueKind::Element(_, Facet::EndId(side)) => Kind::EndId(*side as u32),
            ValueKind::Aggregate { segment, call, .. } => {
                Kind::Aggregate(proto::value::Aggregate {
                    segment: *segment as u32,
                    call: Some(self.write_expr(call)?),
                })
            }
            ValueKind::Position(item) => Kind::Position(*item as u32),
            ValueKind::Number => Kind::Number(Empty {}),
            ValueKind::Weight => Kind::Weight(Empty {}),
        };
        Ok(proto::Value {
            name: value.name.clone(),
            data_type: write_type(&value.data_type)?,
            nullable: value.nullable,
            variable: value.kind.variable().unwrap_or(0) as u32,
            kind: Some(kind),
        })
    }
}

impl Decoder<'_> {
    pub fn value(&self, message: &proto::Value) -> Result<Value> {
        let variable = message.variable as usize;
        let facet = |facet| ValueKind::Element(variable, facet);
        let kind = match required(message.kind.as_ref())? {
            Kind::Property(name) => facet(Facet::Property(name.clone())),
            Kind::PerTable(per_table) => {
                let constants = each(&per_table.constants, |bytes| {
                    Ok(ScalarValue::try_from(&decode::<protobuf::ScalarValue>(bytes)?)?)
                })?;
                facet(Facet::PerTable(
                    widen(&per_table.tables).into_iter().zip(constants).collect(),
                ))
            }
            Kind::Identity(_) => facet(Facet::Identity),
            Kind::EndIdentity(side) => facet(Facet::EndIdentity(*side as usize)),
            Kind::ElementId(_) => facet(Facet::ElementId),
            Kind::RowId(_) => facet(Facet::RowId),
            Kind::KeyColumn(name) => facet(Facet::KeyColumn(name.clone())),
            Kind::Algorithm(index) => facet(Facet::Algorithm(*index as usize)),
            Kind::Length(_) => ValueKind::Length(variable),
            Kind::Elements(list) => ValueKind::Elements {
                trace: variable,
                edges: list.edges,
                item: Box::new(self.required_expr(&list.item)?),
            },
            Kind::Nested(nested) => {
                ValueKind::Nested { pattern: nested.pattern as usize, counts: nested.counts }
            }
            Kind::EndId(side) => facet(Facet::EndId(*side as usize)),
            Kind::Aggregate(aggregate) => {
                let call = Box::new(self.required_expr(&aggregate.call)?);
                ValueKind::Aggregate { trace: variable, segment: aggregate.segment as usize, call }
            }
            Kind::Position(item) => ValueKind::Position(*item as usize),
            Kind::Number(_) => ValueKind::Number,
            Kind::Weight(_) => ValueKind::Weight,
        };
        Ok(Value {
            name: message.name.clone(),
            kind,
            data_type: read_type(&message.data_type)?,
            nullable: message.nullable,
        })
    }
}
