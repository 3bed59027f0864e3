//! Lists a value of each vertex, or of each edge, along a path.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, ListArray};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{Result, internal_err};
use relgo_core::index::NONE;
use relgo_core::{Chunk, Column};

use super::MatchValues;
use super::expression::Expression;
use crate::logical::ValueKind;

#[derive(Debug)]
pub(crate) struct PathList {
    trace: Column,
    edges: bool,
    /// The variable that `item` reads.
    variable: Column,
    item: Expression,
    field: FieldRef,
}

impl PathList {
    /// The list at `position`, once the values that it reads are loaded.
    pub fn new(match_values: &MatchValues<'_>, position: usize) -> Result<Self> {
        let value = &match_values.matching.values[position];
        let (&ValueKind::Elements { trace, edges, ref item }, DataType::List(field)) =
            (&value.kind, &value.data_type)
        else {
            return internal_err!("{} is no list along a path", value.name);
        };
        let variable = match_values.matching.path_with(trace).items[usize::from(edges)];
        Ok(Self {
            trace,
            edges,
            variable,
            item: Expression::new(match_values, item)?,
            field: Arc::clone(field),
        })
    }

    pub fn read(&self, chunk: &Chunk) -> Result<ArrayRef> {
        let (mut ids, mut lengths, mut are_present) = (Vec::new(), Vec::new(), Vec::new());
        for (first, steps) in (0..chunk.len).map(|row| chunk.trace(self.trace, row)) {
            let before = ids.len();
            ids.extend((!self.edges && first != NONE).then_some(first));
            ids.extend(steps.iter().map(|step| if self.edges { step.edge } else { step.vertex }));
            lengths.push(ids.len() - before);
            are_present.push(first != NONE);
        }
        let items =
            cast(&self.item.evaluate(&Chunk::of(self.variable, ids))?, self.field.data_type())?;
        let nulls = Some(NullBuffer::from(are_present)).filter(|nulls| nulls.null_count() > 0);
        Ok(Arc::new(ListArray::try_new(
            Arc::clone(&self.field),
            OffsetBuffer::from_lengths(lengths),
            items,
            nulls,
        )?))
    }
}
