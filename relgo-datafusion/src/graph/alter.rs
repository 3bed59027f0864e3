//! Takes tables out of a graph, and changes the labels of those that it has.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::Ident;

use super::names::find;
use super::{Element, Graph, TableId};
use crate::error::at;
use crate::syntax::ast::LabelChange;

impl Graph {
    /// This graph without the vertex or edge tables that `aliases` name. With `cascades`, the edge
    /// tables that refer to them go too. Implied vertices go with the last end that implies them.
    pub fn without_tables(self, edges: bool, aliases: &[Ident], cascades: bool) -> Result<Self> {
        let mut kept = vec![true; self.elements.len()];
        for alias in aliases {
            kept[self.table_named(alias, edges)?] = false;
        }
        loop {
            for table in self.tables(false).filter(|&table| self.elements[table].is_implied()) {
                kept[table] &= self.implying_ends(table).any(|(edges, _)| kept[edges]);
            }
            let dropped_end = |edges: TableId| {
                self.elements[edges].vertices(false).into_iter().find(|&end| !kept[end])
            };
            let mut remaining = self.tables(true).filter(|&edges| kept[edges]);
            match remaining.find_map(|edges| Some((edges, dropped_end(edges)?))) {
                None => break,
                Some((edges, _)) if cascades => kept[edges] = false,
                Some((edges, vertices)) => {
                    let [edges, vertices] =
                        [edges, vertices].map(|table| &self.elements[table].alias);
                    let problem = format!(
                        "vertex table \"{vertices}\" is referenced by edge table \"{edges}\""
                    );
                    return Err(at(
                        aliases[0].span,
                        problem,
                        " Drop that one first, or add CASCADE.",
                    ));
                }
            }
        }
        let elements =
            self.elements.iter().zip(&kept).filter(|(_, kept)| **kept).map(|(element, _)| {
                let mut element = Element::clone(element);
                for end in element.ends.iter_mut().flatten() {
                    end.vertex = kept[..end.vertex].iter().filter(|kept| **kept).count();
                }
                Arc::new(element)
            });
        let mut graph = Self { elements: elements.collect(), ..Self::new(self.name) };
        graph.type_implied_tables()?;
        Ok(graph)
    }

    /// This graph with `changes` made to the vertex or edge table `alias`.
    pub fn with_labels_changed(
        mut self,
        edges: bool,
        alias: &Ident,
        changes: Vec<LabelChange>,
        state: &SessionState,
    ) -> Result<Self> {
        let table = self.table_named(alias, edges)?;
        if self.elements[table].is_implied() {
            let problem = format!(
                "the vertices of \"{}\" are implied, and have one label and one property",
                alias.value
            );
            return Err(at(alias.span, problem, " Declare a vertex table for them."));
        }
        let element = Arc::make_mut(&mut self.elements[table]);
        for change in changes {
            element.change_label(change, alias, state)?;
            element.drop_unlabeled_properties();
        }
        self.derived.take();
        self.check_property_types()?;
        Ok(self)
    }
}

impl Element {
    fn label_named(&self, written: &Ident) -> Result<usize> {
        let known = self.labels.iter().map(|label| label.name.as_str());
        let name = find(written, "label", || format!("table \"{}\"", self.alias), known)?;
        Ok(self.labels.iter().position(|label| label.name == name).expect("the label was found"))
    }

    fn change_label(
        &mut self,
        change: LabelChange,
        alias: &Ident,
        state: &SessionState,
    ) -> Result<()> {
        match change {
            LabelChange::Add(label) => self.add_label(label, alias.span, state)?,
            LabelChange::Drop(name) => {
                self.labels.remove(self.label_named(&name)?);
                if self.labels.is_empty() {
                    let problem =
                        format!("\"{}\" is the only label of \"{}\"", name.value, self.alias);
                    return Err(at(name.span, problem, " Add another first, or drop the table."));
                }
            }
            LabelChange::AddProperties(name, added) => {
                self.add_properties(self.label_named(&name)?, added, name.span, state)?;
            }
            LabelChange::DropProperties(name, dropped) => {
                let label = self.label_named(&name)?;
                for written in dropped {
                    let name_of = |&position: &usize| self.properties[position].name.as_str();
                    let known = self.labels[label].properties.iter().map(name_of);
                    let unwanted =
                        find(&written, "property", || format!("label \"{}\"", name.value), known)?
                            .to_string();
                    self.labels[label]
                        .properties
                        .retain(|&position| self.properties[position].name != unwanted);
                }
            }
        }
        Ok(())
    }

    fn drop_unlabeled_properties(&mut self) {
        for unused in (0..self.properties.len()).rev() {
            if !self.labels.iter().any(|label| label.properties.contains(&unused)) {
                self.properties.remove(unused);
                let positions = self.labels.iter_mut().flat_map(|label| &mut label.properties);
                positions
                    .filter(|position| **position > unused)
                    .for_each(|position| *position -= 1);
            }
        }
    }
}
