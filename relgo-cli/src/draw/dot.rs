//! Writes a picture in Graphviz's DOT language.

use super::picture::{Mark, Picture};

pub fn render(picture: &Picture) -> String {
    let label = string(&format!("{}\n{}", picture.title, picture.caption));
    let mut lines = vec![
        "digraph {".to_string(),
        format!("  graph [label={label}, fontname=\"sans-serif\", overlap=false];"),
        "  node [shape=box, style=\"rounded,filled\", fontname=\"sans-serif\"];".to_string(),
        "  edge [fontname=\"sans-serif\", fontsize=10];".to_string(),
    ];
    for (position, vertex) in picture.vertices.iter().enumerate() {
        let (texts, color) = (attributes(&vertex.mark, "fontsize", 14.0), &vertex.color);
        lines.push(format!("  v{position} [{texts}, fillcolor=\"{color}\"];"));
    }
    for edge in &picture.edges {
        let (source, destination) = (edge.source, edge.destination);
        let texts = attributes(&edge.mark, "penwidth", 1.5);
        lines.push(format!("  v{source} -> v{destination} [{texts}];"));
    }
    lines.join("\n") + "\n}\n"
}

/// `size` is the attribute that grows with the mark, from `usual` on.
fn attributes(mark: &Mark, size: &str, usual: f64) -> String {
    let mut tooltip = mark.heading.clone();
    for (name, value) in &mark.details {
        tooltip += &format!("\n{name}: {}", value.as_deref().unwrap_or("NULL"));
    }
    let size = if mark.growth > 0.0 {
        format!(", {size}={:.1}", usual * (1.0 + mark.growth))
    } else {
        String::new()
    };
    format!("label={}, tooltip={}{size}", string(&mark.text), string(&tooltip))
}

/// A quoted string in which Graphviz finds no escape or entity that `text` did not mean.
fn string(text: &str) -> String {
    let mut quoted = String::from('"');
    for c in text.chars() {
        match c {
            '"' => quoted.push_str("\\\""),
            '\\' => quoted.push_str("\\\\"),
            '&' => quoted.push_str("&amp;"),
            '\n' => quoted.push_str("\\n"),
            _ if c.is_control() => quoted.push(' '),
            _ => quoted.push(c),
        }
    }
    quoted + "\""
}
