//! Extends a graph, for one match, by the rows that the match takes as its input.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::ResolvedTableReference;

use super::{Element, Graph};

/// The catalog in the name of an input's table. No session is asked for it.
pub(crate) const INPUT_CATALOG: &str = "#relgo input";

/// Names rows that one execution of a plan computes once, and reads in several places.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct SlotId(pub u64);

impl SlotId {
    /// One that no other plan of this process has.
    pub fn unique() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

/// Whether `name` is that of a match's input.
pub(crate) fn is_input(name: &ResolvedTableReference) -> bool {
    *name.catalog == *INPUT_CATALOG
}

impl Element {
    /// The slot whose rows it is made of, if it is no table of the session.
    pub fn slot(&self) -> Option<SlotId> {
        is_input(&self.table).then(|| self.table.schema.parse().ok().map(SlotId)).flatten()
    }
}

impl Graph {
    /// This graph, and then a vertex for each row of the domain of `slot`.
    pub fn with_input(&self, slot: SlotId, schema: &SchemaRef) -> Self {
        let table = ResolvedTableReference {
            catalog: INPUT_CATALOG.into(),
            schema: slot.0.to_string().into(),
            table: "input".into(),
        };
        let fields = schema.fields().iter();
        let input = Element {
            alias: "input".into(),
            table,
            schema: Arc::clone(schema),
            is_static: false,
            key: Vec::new(),
            ends: None,
            labels: Vec::new(),
            properties: fields
                .map(|field| Element::column_property(field.name(), field.data_type()))
                .collect(),
        };
        let elements = self.elements.iter().cloned().chain([Arc::new(input)]).collect();
        Self { elements, is_received: self.is_received, ..Self::new(self.name.clone()) }
    }
}
