//! The text of `\h`, which documents the session's functions.

use std::collections::BTreeMap;

use datafusion::logical_expr::Documentation;
use datafusion::prelude::SessionContext;

use crate::failure::Failure;

/// The functions that exist only inside `GRAPH_TABLE`: name, arguments and meaning.
const GRAPH_FUNCTIONS: [(&str, &str, &str); 17] = [
    ("all_different", "x, y, ...", "Whether no two of the elements are the same."),
    ("edge_equal", "e, f", "Whether the two edges are the same one."),
    ("edge_id", "e", "Text that identifies the edge in its graph."),
    ("edges", "p", "The ids of the path's edges, in order."),
    ("element_id", "x", "Text that identifies the element in its graph."),
    ("element_number", "x", "Under ONE ROW PER, the element's place in its path, from 1."),
    ("labels", "x", "The element's labels, as a sorted list."),
    ("listagg", "value, separator", "The values as one text, along a path or over matches."),
    ("matchnum", "", "One number for all the rows of one match."),
    ("path_length", "p", "The number of edges in the path."),
    ("previous", "e.property", "Under a quantifier, the value one repetition earlier."),
    ("properties", "x", "The element's properties, as a struct."),
    ("property_exists", "x, name", "Whether the element's table has the property."),
    ("same", "x, y, ...", "Whether the elements are all the same one."),
    ("vertex_equal", "v, w", "Whether the two vertices are the same one."),
    ("vertex_id", "v", "Text that identifies the vertex in its graph."),
    ("vertices", "p", "The ids of the path's vertices, in order."),
];

/// The name of every function, sorted.
pub fn names(ctx: &SessionContext) -> Vec<String> {
    entries(ctx).into_keys().collect()
}

pub fn describe(ctx: &SessionContext, name: &str) -> Result<String, Failure> {
    entries(ctx).remove(&name.to_lowercase()).ok_or_else(|| {
        Failure::Message(format!("there is no function \"{name}\"; \\h lists the functions"))
    })
}

/// Each function's help, by name.
fn entries(ctx: &SessionContext) -> BTreeMap<String, String> {
    let state = ctx.state_ref();
    let state = state.read();
    let mut entries = BTreeMap::new();
    let mut add = |name: &str, documentation: Option<&Documentation>| {
        let text = documentation.map_or_else(|| format!("{name} has no documentation.\n"), help);
        entries.insert(name.to_string(), text);
    };
    for (name, function) in state.scalar_functions() {
        add(name, function.documentation());
    }
    for (name, function) in state.higher_order_functions() {
        add(name, function.documentation());
    }
    for (name, function) in state.aggregate_functions() {
        add(name, function.documentation());
    }
    for (name, function) in state.window_functions() {
        add(name, function.documentation());
    }
    for (name, arguments, meaning) in GRAPH_FUNCTIONS {
        let text = format!("{name}({arguments})\n\nInside GRAPH_TABLE only. {meaning}\n");
        entries.insert(name.to_string(), text);
    }
    entries
}

fn help(documentation: &Documentation) -> String {
    let (syntax, description) = (&documentation.syntax_example, &documentation.description);
    let mut text = format!("{syntax}\n\n{}\n", description.trim());
    for (argument, meaning) in documentation.arguments.iter().flatten() {
        text += &format!("  {argument}: {}\n", meaning.trim());
    }
    text
}
