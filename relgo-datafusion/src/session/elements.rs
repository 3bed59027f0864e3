//! Lists the vertices and edges that a pattern matches, for drawing.

use std::collections::{BTreeMap, HashSet};

use datafusion::arrow::array::{Array, AsArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::Result;
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion::sql::sqlparser::tokenizer::Location;

use crate::graph::TableId;
use crate::logical::{Facet, LogicalMatch, Match, Variable};
use crate::store::catalog::Graphs;
use crate::syntax::statement::select_elements;

/// A vertex or an edge that a pattern has matched.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MatchedElement {
    /// Its `element_id`.
    pub id: String,
    /// The alias of its element table.
    pub table: String,
    /// Its labels, sorted.
    pub labels: Vec<String>,
    /// The ids of an edge's source and destination. `None` for a vertex.
    pub ends: Option<(String, String)>,
    /// Its properties, as text; `None` for NULL.
    pub properties: Vec<(String, Option<String>)>,
}

pub(crate) async fn find(
    context: &SessionContext,
    catalog: &Graphs,
    pattern: &str,
    limit: usize,
) -> Result<Vec<MatchedElement>> {
    let state = context.state();
    let table = crate::syntax::pattern::parse(
        pattern,
        Location::new(1, 1),
        &*crate::syntax::statement::dialect(state.config_options())?,
    )?;
    let graph = catalog.find(&table.graph, state.config_options())?;
    let plan = state.statement_to_plan(select_elements(pattern, state.config_options())?).await?;
    let (mut ids, limit) = (Vec::<String>::new(), limit.min(i64::MAX as usize));
    for batch in DataFrame::new(state.clone(), plan).limit(0, Some(limit))?.collect().await? {
        for column in batch.columns() {
            let texts = column
                .as_list_opt::<i32>()
                .map_or(column, |lists| lists.values())
                .as_string::<i32>();
            let range = column.as_list_opt::<i32>().map_or(0..texts.len(), |lists| {
                lists.offsets()[0] as usize..lists.offsets()[lists.len()] as usize
            });
            ids.extend(range.map(|row| texts.value(row).to_string()));
        }
    }

    // Each table that an id names is then asked for those elements.
    let (mut by_table, mut seen): (BTreeMap<TableId, Vec<_>>, _) =
        (BTreeMap::new(), HashSet::new());
    for id in ids.iter().filter(|id| seen.insert(id.as_str())) {
        let table = graph
            .elements
            .iter()
            .position(|element| crate::logical::element_id::names_table(id, &element.alias));
        by_table
            .entry(table.expect("an id starts with an alias"))
            .or_default()
            .push(datafusion::logical_expr::lit(id));
    }
    let mut elements = Vec::new();
    for (table, wanted) in by_table {
        let (element, mut matching) = (&graph.elements[table], Match::new(catalog, &graph));
        let mut variable =
            |table| matching.add_variable(Variable { tables: vec![table], ..Variable::default() });
        let (subject, ends) = (
            variable(table),
            element.is_edge().then(|| element.vertices(false).map(&mut variable)),
        );
        matching.vertices = ends.map_or(vec![subject], Vec::from);
        matching
            .edges
            .extend(ends.map(|ends| crate::logical::EdgeTerm::forward(subject, table, ends)));
        let mut outputs: Vec<_> = [subject]
            .into_iter()
            .chain(ends.into_iter().flatten())
            .map(|v| matching.facet(v, Facet::ElementId, DataType::Utf8))
            .collect();
        matching.conditions.push(outputs[0].clone().in_list(wanted, false));
        let first_property = outputs.len();
        outputs.extend(element.properties.iter().map(|p| {
            matching.facet(subject, Facet::Property(p.name.clone()), p.data_type.clone())
        }));
        matching.outputs = outputs.iter().map(|output| matching.values_in([output])[0]).collect();
        let plan = LogicalMatch::new(matching, "elements".into())?.into_plan();
        for batch in DataFrame::new(state.clone(), plan).collect().await? {
            for row in 0..batch.num_rows() {
                let text = |column: usize| {
                    batch
                        .column(column)
                        .is_valid(row)
                        .then(|| array_value_to_string(batch.column(column), row))
                        .transpose()
                };
                let id = |column: usize| text(column).map(Option::unwrap_or_default);
                let properties = element.properties.iter().enumerate().map(|(index, property)| {
                    Ok((property.name.clone(), text(first_property + index)?))
                });
                elements.push(MatchedElement {
                    id: id(0)?,
                    table: element.alias.clone(),
                    labels: element.label_names().into_iter().map(str::to_string).collect(),
                    ends: if element.is_edge() { Some((id(1)?, id(2)?)) } else { None },
                    properties: properties.collect::<Result<_>>()?,
                });
            }
        }
    }
    Ok(elements)
}
