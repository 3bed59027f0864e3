//! The vertex tables that have no table of their own: the values at the ends of edges imply them.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::{ResolvedTableReference, Result, plan_err};
use datafusion::logical_expr::type_coercion::binary::type_union_coercion;

use super::types::decoded;
use super::{Element, End, Graph, Label, TableId};

/// The catalog in the name of such a table. No session is asked for it.
const IMPLIED_CATALOG: &str = "#relgo implied";
/// Its key, and its only property.
pub(crate) const IMPLIED_KEY: &str = "id";

impl Element {
    pub fn is_implied(&self) -> bool {
        *self.table.catalog == *IMPLIED_CATALOG
    }

    /// An implied vertex table of `graph`, whose key has `data_type`.
    pub(super) fn implied(
        graph: &ResolvedTableReference,
        alias: &str,
        data_type: &DataType,
    ) -> Self {
        let table = ResolvedTableReference {
            catalog: IMPLIED_CATALOG.into(),
            schema: graph.to_string().into(),
            table: alias.into(),
        };
        Self {
            alias: alias.to_string(),
            table,
            schema: Arc::new(Schema::new(vec![Field::new(IMPLIED_KEY, data_type.clone(), true)])),
            is_static: false,
            key: vec![IMPLIED_KEY.to_string()],
            ends: None,
            labels: vec![Label { name: alias.to_string(), properties: vec![0] }],
            properties: vec![Self::column_property(IMPLIED_KEY, data_type)],
        }
    }
}

impl Graph {
    /// The ends whose values are the vertices of `table`, each with its edge table.
    pub fn implying_ends(&self, table: TableId) -> impl Iterator<Item = (TableId, &End)> {
        let ends = self.elements.iter().enumerate();
        let ends = ends.flat_map(|(edges, element)| {
            element.ends.iter().flatten().map(move |end| (edges, end))
        });
        ends.filter(move |(_, end)| end.implies && end.vertex == table)
    }

    /// Gives the key of each implied table the type that a `UNION` of its ends would have.
    pub(super) fn type_implied_tables(&mut self) -> Result<()> {
        for table in (0..self.elements.len())
            .filter(|&table| self.elements[table].is_implied())
            .collect::<Vec<_>>()
        {
            let (implied, mut common) = (&self.elements[table], DataType::Null);
            for (edges, end) in self.implying_ends(table) {
                // A column that has gone fails the queries that need it.
                let Ok(field) = self.elements[edges].schema.field_with_name(&end.columns[0]) else {
                    continue;
                };
                let given = decoded(field.data_type());
                let Some(both) =
                    type_union_coercion(&common, &given).filter(|both| !both.is_nested())
                else {
                    return plan_err!(
                        "\"{}\".\"{}\" is {given}, and cannot imply vertices of \"{}\"{}",
                        self.elements[edges].alias,
                        end.columns[0],
                        implied.alias,
                        if common.is_null() {
                            String::new()
                        } else {
                            format!(
                                ", whose other ids are {common}. Give it vertices of its own with AS"
                            )
                        }
                    );
                };
                common = both;
            }
            if *implied.schema.field(0).data_type() != common {
                let schema = Element::implied(&self.name, &implied.alias, &common).schema;
                self.elements[table] = Arc::new(implied.retyped(schema)?);
            }
        }
        Ok(())
    }
}
