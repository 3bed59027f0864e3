//! Writes a graph as the statement that creates it.

use std::ops::ControlFlow;

use datafusion::common::ResolvedTableReference;
use datafusion::sql::sqlparser::ast::{Expr, Ident, Value, ValueWithSpan, visit_expressions_mut};

use super::query::ElementQuery;
use super::{Element, Graph, Label, TableId};

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// Text that parses as `expr` again. sqlparser's own takes two quotes in a row, or one after a
/// backslash, for an escape that has been made already, and writes two signs as a comment.
pub(super) fn expression(mut expr: Expr) -> String {
    let verbatim = |text: String| Expr::Identifier(Ident::new(text));
    let _ = visit_expressions_mut(&mut expr, |part| {
        match part {
            Expr::Identifier(name) => *part = verbatim(quoted(&name.value)),
            Expr::Value(ValueWithSpan { value: Value::SingleQuotedString(text), .. }) => {
                *part = verbatim(format!("'{}'", text.replace('\'', "''")))
            }
            Expr::UnaryOp { expr: inner, .. } if matches!(**inner, Expr::UnaryOp { .. }) => {
                **inner = Expr::Nested(inner.clone())
            }
            _ => {}
        }
        ControlFlow::<()>::Continue(())
    });
    expr.to_string()
}

fn full_name(name: &ResolvedTableReference) -> String {
    [&name.catalog, &name.schema, &name.table].map(|part| quoted(part)).join(".")
}

fn list(names: &[String]) -> String {
    names.iter().map(|name| quoted(name)).collect::<Vec<_>>().join(", ")
}

fn label(element: &Element, label: &Label) -> String {
    let properties = label.properties.iter().map(|&position| {
        let property = &element.properties[position];
        match (property.column(), &property.sql) {
            (Some(column), _) if column == property.name => quoted(column),
            (column, sql) => format!(
                "{} AS {}",
                sql.clone().or(column.map(quoted)).unwrap_or_default(),
                quoted(&property.name)
            ),
        }
    });
    match properties.collect::<Vec<_>>().join(", ").as_str() {
        "" => format!("LABEL {} NO PROPERTIES", quoted(&label.name)),
        listed => format!("LABEL {} PROPERTIES ({listed})", quoted(&label.name)),
    }
}

impl Graph {
    /// A `CREATE PROPERTY GRAPH` statement that leaves nothing to defaults.
    pub fn statement(&self) -> String {
        let mut text = format!("CREATE PROPERTY GRAPH {}", full_name(&self.name));
        for (kind, edges) in [("VERTEX", false), ("EDGE", true)] {
            let declared = self.tables(edges).filter(|&table| !self.elements[table].is_implied());
            let tables: Vec<_> = declared.map(|table| self.element_table(table)).collect();
            if !tables.is_empty() {
                text += &format!("\n  {kind} TABLES (\n    {}\n  )", tables.join(",\n    "));
            }
        }
        text
    }

    /// One element table of that statement. For an implied one, the edge tables that imply it.
    pub fn element_table(&self, table: TableId) -> String {
        let element = &self.elements[table];
        if element.is_implied() {
            return self.implying_ends(table).map(|(edges, _)| self.element_table(edges)).collect();
        }
        let source = match ElementQuery::of(&element.table) {
            // It may end in a comment.
            Some(query) if query.sql.contains("--") => format!("({}\n    )", query.sql),
            Some(query) => format!("({})", query.sql),
            None => full_name(&element.table),
        };
        let mut head = format!("{source} AS {}", quoted(&element.alias));
        if element.is_static {
            head += " STATIC";
        }
        if !element.key.is_empty() {
            head += &format!(" KEY ({})", list(&element.key));
        }
        let ends =
            element.ends.iter().flatten().zip(["SOURCE", "DESTINATION"]).map(|(end, word)| {
                let vertex = quoted(&self.elements[end.vertex].alias);
                if end.implies {
                    return format!("{word} KEY ({}) AS {vertex}", list(&end.columns));
                }
                format!(
                    "{word} KEY ({}) REFERENCES {vertex} ({})",
                    list(&end.columns),
                    list(&end.referenced)
                )
            });
        let lines: Vec<_> = [head]
            .into_iter()
            .chain(ends)
            .chain(element.labels.iter().map(|declared| label(element, declared)))
            .collect();
        lines.join("\n      ")
    }
}
