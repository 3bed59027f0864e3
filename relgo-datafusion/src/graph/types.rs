//! Works out the types of properties and of references.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, DFSchemaRef, Result, plan_err};
use datafusion::logical_expr::type_coercion::binary::{comparison_coercion, type_union_coercion};
use datafusion::logical_expr::{Expr, ExprSchemable, cast, try_cast};
use datafusion::optimizer::simplify_expressions::{ExprSimplifier, SimplifyContext};

use super::query::ElementQuery;
use super::{Element, End, Graph, TableId, find_table};

/// The type of `expr` once DataFusion has coerced it.
pub(crate) fn type_of(expr: &Expr, schema: &DFSchema) -> Result<DataType> {
    match expr {
        Expr::Column(_) => expr.get_type(schema),
        _ => ExprSimplifier::new(SimplifyContext::default())
            .coerce(expr.clone(), schema)?
            .get_type(schema),
    }
}

/// Simplifies expressions over `schema` as DataFusion's rule does. Some functions, such as `coalesce`,
/// cannot run until it has.
pub(crate) fn simplifier(schema: DFSchemaRef, session: &dyn Session) -> ExprSimplifier {
    let context = SimplifyContext::builder()
        .with_schema(schema)
        .with_config_options(Arc::clone(session.config().options()))
        .with_query_execution_start_time(session.execution_props().query_execution_start_time);
    ExprSimplifier::new(context.build())
}

/// The name of the asynchronous function that `expr` itself calls, if it calls one.
pub(crate) fn async_call(expr: &Expr) -> Option<&str> {
    match expr {
        Expr::ScalarFunction(call) => call.func.as_async().map(|_| call.func.name()),
        _ => None,
    }
}

/// Fails if `expr`, which stands in `place`, calls an asynchronous function. Only DataFusion's own operators can.
pub(crate) fn refuse_async(expr: &Expr, place: &str) -> Result<()> {
    let walked = expr.apply(|part| match async_call(part) {
        Some(name) => plan_err!("the asynchronous function {name} cannot run in {place}. Call it in COLUMNS, or in a view that is the element table"),
        None => Ok(TreeNodeRecursion::Continue),
    });
    walked.map(drop)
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

impl End {
    /// The type in which a column of type `referring` is compared with one of type `referenced`.
    pub fn compared_as(&self, referring: &DataType, referenced: &DataType) -> Option<DataType> {
        if self.implies { Some(referenced.clone()) } else { compared_as(referring, referenced) }
    }
}

/// The referenced column `name`, which is `from`, in the type `to`. A text that is no integer equals none.
pub(crate) fn referenced_as(name: &str, from: &DataType, to: &DataType) -> Expr {
    let column = Expr::Column(Column::new_unqualified(name));
    if is_text_as_integer(from, to) {
        try_cast(column, to.clone())
    } else {
        cast(column, to.clone())
    }
}

pub(crate) fn is_text_as_integer(from: &DataType, to: &DataType) -> bool {
    decoded(from).is_string() && to.is_integer()
}

/// Whether a cast keeps different values different, and in their order.
pub(crate) fn keeps_order(from: &DataType, to: &DataType) -> bool {
    if let DataType::Dictionary(_, values) = from {
        return keeps_order(values, to);
    }
    if let DataType::Dictionary(_, values) = to {
        return keeps_order(from, values);
    }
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
        for (alias, data_type) in owners {
            match type_union_coercion(&common, data_type) {
                Some(both) if both == common => {}
                Some(both) => (first, common) = (alias, both),
                None => {
                    return plan_err!(
                        "property \"{name}\" is {common} in \"{first}\" but {data_type} in \"{alias}\", and they have no common type. Cast one, or give it another name"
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
            let provider = match &last {
                Some((_, Some(tables))) => tables.table(&name.table).await,
                _ if ElementQuery::of(name).is_some() => find_table(name, session).await,
                _ => continue,
            };
            let schema = provider.ok().flatten().map(|provider| provider.schema());
            changed.extend(schema.filter(|now| *now != element.schema).map(|now| (table, now)));
        }
        Ok(changed)
    }

    pub async fn is_outdated(&self, session: &dyn Session) -> Result<bool> {
        Ok(!self.new_schemas(session).await?.is_empty())
    }

    /// The graph for a session with `options`. A function such as `to_timestamp` has the time zone built in.
    pub fn under(self: Arc<Self>, options: &ConfigOptions) -> Result<Arc<Self>> {
        let update = |mut part: Expr| {
            let Expr::ScalarFunction(call) = &mut part else { return Ok(Transformed::no(part)) };
            let updated =
                call.func.inner().with_updated_config(options).filter(|new| *new != *call.func);
            let changed = updated.map(|new| call.func = Arc::new(new)).is_some();
            Ok(Transformed::new_transformed(part, changed))
        };
        let mut elements = None;
        for (table, element) in self.elements.iter().enumerate() {
            for (position, property) in
                element.properties.iter().enumerate().filter(|(_, property)| property.sql.is_some())
            {
                let expr = property.expr.clone().transform_up(update)?;
                if expr.transformed {
                    let changed = &mut elements.get_or_insert_with(|| self.elements.clone())[table];
                    Arc::make_mut(changed).properties[position].expr = expr.data;
                    *changed = Arc::new(changed.retyped(Arc::clone(&element.schema))?);
                }
            }
        }
        Ok(match elements {
            Some(elements) => Arc::new(Self { elements, ..Self::new(self.name.clone()) }),
            None => self,
        })
    }

    /// The graph over its tables as they are now.
    pub async fn retyped(&self, session: &dyn Session) -> Result<Self> {
        let mut graph = Self { elements: self.elements.clone(), ..Self::new(self.name.clone()) };
        for (table, schema) in self.new_schemas(session).await? {
            graph.elements[table] = Arc::new(self.elements[table].retyped(schema)?);
        }
        graph.type_implied_tables()?;
        Ok(graph)
    }
}

impl Element {
    /// The element over its table as that is now. A property that has lost a column stays as it was,
    /// and fails the queries that read it.
    pub(super) fn retyped(&self, schema: SchemaRef) -> Result<Self> {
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
