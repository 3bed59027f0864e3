//! What the values that a reader groups by say about the elements of a match.

use super::{Facet, Match, ValueKind, Var};
use crate::graph::types::decoded;

impl Match {
    /// The positions of the outputs that are neither merged nor the weight.
    pub fn grouped_outputs(&self) -> Vec<usize> {
        let is_key = |&position: &usize| {
            self.merge_of(position).is_none() && self.values[position].kind != ValueKind::Weight
        };
        self.outputs.iter().copied().filter(is_key).collect()
    }

    /// The variable of which each element has a value of its own at `position`, and none has NULL.
    pub fn identified_by(&self, position: usize) -> Option<Var> {
        let value = &self.values[position];
        let ValueKind::Element(variable, facet) = &value.kind else { return None };
        let tables = &self.variables[*variable].tables;
        let is_own = match facet {
            Facet::Identity => true,
            // Nothing checks that the key of an edge is unique.
            Facet::ElementId => tables
                .iter()
                .map(|&table| &self.graph.elements[table])
                .all(|element| !element.is_edge() || element.key.is_empty()),
            Facet::Property(name) => {
                tables.len() == 1
                    && !decoded(&value.data_type).is_floating()
                    && self.is_ordered_key(*variable, name, &value.data_type)
            }
            _ => false,
        };
        (is_own && !self.may_be_absent(*variable)).then_some(*variable)
    }

    /// The variables that the values at `positions` are about. Each comes with the values that tell its elements
    /// apart, or with none if one identifies it. `None` unless rows can be grouped by those.
    pub fn grouped_elements(&self, positions: &[usize]) -> Option<Vec<(Var, Vec<usize>)>> {
        let mut identified: Vec<_> =
            positions.iter().filter_map(|&position| self.identified_by(position)).collect();
        identified.sort_unstable();
        identified.dedup();
        let mut elements: Vec<_> =
            identified.iter().map(|&variable| (variable, Vec::new())).collect();
        for &position in positions {
            if self.reads(&[position]).iter().all(|read| identified.contains(read)) {
                continue;
            }
            let value = &self.values[position];
            let ValueKind::Element(variable, _) = value.kind else { return None };
            // SQL takes some floats for equal whose bytes differ.
            if self.may_be_absent(variable)
                || decoded(&value.data_type).is_floating()
                || decoded(&value.data_type).is_nested()
            {
                return None;
            }
            match elements.iter_mut().find(|known| known.0 == variable) {
                Some(known) => known.1.push(position),
                None => elements.push((variable, vec![position])),
            }
        }
        Some(elements)
    }

    /// Whether the reader's groups are the vertices of one variable, and it counts no different elements in them.
    pub fn is_grouped_by_identity(&self) -> bool {
        self.reader.wants_distinct
            && self.reader.counts_different.is_none()
            && self
                .grouped_elements(&self.grouped_outputs())
                .is_some_and(|elements| matches!(&elements[..], [(_, values)] if values.is_empty()))
    }

    /// The variable whose different elements the reader counts in each group.
    pub fn counted_variable(&self) -> Option<Var> {
        self.value(self.reader.counts_different.as_ref()?).kind.variable()
    }
}
