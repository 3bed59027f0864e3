//! A graph's definition, which travels with each match.

use std::sync::Arc;

use datafusion::common::Result;
use prost::Message;

use super::expression::Decoder;
use super::wire::{
    decode, each, narrow, read_name, read_schema, read_type, required, widen, write_name,
    write_schema, write_type,
};
use super::{GraphCodec, proto};
use crate::graph::{Element, End, Graph, Label, Property, TableId};
use crate::store::digest;

impl GraphCodec {
    /// Of an element table that is not `needed`, only its names and its ends are written.
    pub(super) fn write_graph(
        &self,
        graph: &Graph,
        needed: &dyn Fn(TableId) -> bool,
    ) -> Result<Vec<u8>> {
        let elements = each(graph.elements.iter().enumerate(), |(table, element)| {
            self.write_element(element, needed(table))
        })?;
        Ok(proto::Graph {
            name: Some(write_name(&graph.name)),
            elements,
            is_derived: graph.is_derived,
        }
        .encode_to_vec())
    }

    fn write_element(&self, element: &Element, whole: bool) -> Result<proto::Element> {
        let end = |end: &End| proto::End {
            columns: end.columns.clone(),
            vertex: end.vertex as u32,
            referenced: end.referenced.clone(),
            implies: end.implies,
        };
        let label = |label: &Label| proto::Label {
            name: label.name.clone(),
            properties: narrow(&label.properties),
        };
        let property = |property: &Property| {
            let (expr, data_type) =
                (Some(self.write_expr(&property.expr)?), write_type(&property.data_type)?);
            Ok(proto::Property {
                name: property.name.clone(),
                expr,
                sql: property.sql.clone(),
                data_type,
            })
        };
        Ok(proto::Element {
            alias: element.alias.clone(),
            table: Some(write_name(&element.table)),
            schema: if whole { write_schema(&element.schema)? } else { Vec::new() },
            is_static: element.is_static,
            key: element.key.clone(),
            ends: element.ends.iter().flatten().map(end).collect(),
            labels: element.labels.iter().filter(|_| whole).map(label).collect(),
            properties: each(element.properties.iter().filter(|_| whole), property)?,
        })
    }
}

impl Decoder<'_> {
    pub fn graph(&self, bytes: &[u8]) -> Result<Arc<Graph>> {
        let name = digest(bytes);
        if let Some(known) = self.codec.graphs.lock().get(&name).and_then(std::sync::Weak::upgrade)
        {
            return Ok(known);
        }
        let message: proto::Graph = decode(bytes)?;
        let graph = Arc::new(Graph {
            elements: each(message.elements, |element| self.element(element).map(Arc::new))?,
            is_derived: message.is_derived,
            is_received: true,
            ..Graph::new(read_name(required(message.name)?))
        });
        let mut graphs = self.codec.graphs.lock();
        graphs.retain(|_, graph| graph.strong_count() > 0);
        graphs.insert(name, Arc::downgrade(&graph));
        Ok(graph)
    }

    fn element(&self, message: proto::Element) -> Result<Element> {
        let end = |end: proto::End| End {
            columns: end.columns,
            vertex: end.vertex as usize,
            referenced: end.referenced,
            implies: end.implies,
        };
        let label =
            |label: proto::Label| Label { properties: widen(&label.properties), name: label.name };
        let property = |property: proto::Property| {
            let (expr, data_type) =
                (self.required_expr(&property.expr)?, read_type(&property.data_type)?);
            Ok(Property { name: property.name, expr, sql: property.sql, data_type })
        };
        Ok(Element {
            alias: message.alias,
            table: read_name(required(message.table)?),
            schema: read_schema(&message.schema)?,
            is_static: message.is_static,
            key: message.key,
            ends: message.ends.into_iter().map(end).collect::<Vec<_>>().try_into().ok(),
            labels: message.labels.into_iter().map(label).collect(),
            properties: each(message.properties, property)?,
        })
    }
}
