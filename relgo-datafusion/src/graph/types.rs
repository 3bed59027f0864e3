//! Works out the types of properties and of references.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::{DFSchema, Result, plan_err};
use datafusion::logical_expr::type_coercion::binary::{comparison_coercion, type_union_coercion};
use datafusion::logical_expr::{Expr, ExprSchemable};
use datafusion::optimizer::simplify_expressions::{ExprSimplifier, SimplifyContext};

use super::{Element, Graph, TableId};

/// The type of `expr` once DataFusion has coerced it.
pub(crate) fn type_of(expr: &Expr, schema: &DFSchema) -> Result<DataType> {
    match expr {
        Expr::Column(_) => expr.get_type(schema),
        _ => ExprSimplifier::new(SimplifyContext::default())
            .coerce(expr.clone(), schema)?
            .get_type(schema),
    }
}

/// The type of a dictionary's values; any other type itself.
pub(crate) fn decoded(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Dictionary(_, values) => (**values).clone(),
        other => other.clone(),
    }
}

/// The type in which `=` compares the two sides of a reference.
pub(crate) fn compared_as(a: &DataType, b: &DataType) -> Option<DataType> {
    comparison_coercion(&decoded(a), &decoded(b)).filter(|common| !common.is_nested() || a == b)
}

/// Whether a cast keeps different values different, and in their order.
pub(crate) fn keeps_order(from: &DataType, to: &DataType) -> bool {
    let widens =
        from.is_integer() && to.is_integer() && comparison_coercion(from, to).as_ref() == Some(to);
    from == to || widens || (from.is_string() && to.is_string())
}

impl Graph {
    /// The one type of a property across `tables`, as `UNION` would coerce it.
    pub fn property_type(
        &self,
        tables: impl IntoIterator<Item = TableId>,
        name: &str,
    ) -> Result<DataType> {
        let owners = tables.into_iter().map(|table| &self.elements[table]);
        let mut owners =
            owners.filter_map(|element| Some((&element.alias, &element.property(name)?.data_type)));
        let Some((mut first, common)) = owners.next() else { return Ok(DataType::Null) };
        let mut common = common.clone();
        for (alias, own) in owners {
            match type_union_coercion(&common, own) {
                Some(both) if both == common => {}
                Some(both) => (first, common) = (alias, both),
                None => {
                    return plan_err!(
                        "property \"{name}\" is {common} in \"{first}\" but {own} in \"{alias}\", and they have no common type. Cast one, or give it another name"
                    );
                }
            }
        }
        Ok(common)
    }
}

impl Graph {
    /// The schema of each element table that has been replaced by one with other columns.
    async fn new_schemas(&self, session: &dyn Session) -> Result<Vec<(TableId, SchemaRef)>> {
        let (mut changed, mut last) = (Vec::new(), None);
        for (table, element) in self.elements.iter().enumerate() {
            let name = &element.table;
            if last.as_ref().is_none_or(|(place, _)| *place != (&name.catalog, &name.schema)) {
                let schema = session
                    .catalog_list()
                    .catalog(&name.catalog)
                    .and_then(|catalog| catalog.schema(&name.schema));
                last = Some(((&name.catalog, &name.schema), schema));
            }
            if let Some((_, Some(tables))) = &last
                && let Ok(Some(provider)) = tables.table(&name.table).await
            {
                changed.extend(
                    Some((table, provider.schema())).filter(|(_, now)| *now != element.schema),
                );
            }
        }
        Ok(changed)
    }

    pub async fn is_outdated(&self, session: &dyn Session) -> Result<bool> {
        Ok(!self.new_schemas(session).await?.is_empty())
    }

    /// The graph over its tables as they are now.
    pub async fn retyped(&self, session: &dyn Session) -> Result<Self> {
        let mut graph = Self { elements: self.elements.clone(), ..Self::new(self.name.clone()) };
        for (table, schema) in self.new_schemas(session).await? {
            graph.elements[table] = Arc::new(self.elements[table].retyped(schema)?);
        }
        Ok(graph)
    }
}

impl Element {
    /// The element over its table as that is now. A property that has lost a column stays as it was,
    /// and fails the queries that read it.
    fn retyped(&self, schema: SchemaRef) -> Result<Self> {
        let (columns, mut element) =
            (DFSchema::try_from(Arc::clone(&schema))?, Self { schema, ..self.clone() });
        for property in &mut element.properties {
            if let Ok(data_type) = type_of(&property.expr, &columns) {
                property.data_type = data_type;
            }
        }
        Ok(element)
    }
}
