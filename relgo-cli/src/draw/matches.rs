//! Makes the picture of the elements that a pattern matches.

use datafusion::error::Result;
use datafusion::prelude::SessionContext;
use relgo_datafusion::{MatchedElement, SessionContextExt};

use super::picture::{Mark, Picture, counted};

/// The most characters written on a vertex. The whole value is shown on hover.
const MAX_TEXT: usize = 24;

pub async fn picture(ctx: &SessionContext, pattern: &str, limit: usize) -> Result<Picture> {
    let elements = ctx.matched_elements(pattern, limit).await?;
    let mut picture = Picture::new(pattern);
    for vertex in elements.iter().filter(|element| element.ends.is_none()) {
        picture.add_vertex(&vertex.id, mark(vertex, name(vertex)));
    }
    for edge in &elements {
        if let Some((source, destination)) = &edge.ends {
            picture.add_edge(source, destination, mark(edge, &edge.labels.join(", ")));
        }
    }
    picture.caption = format!(
        "{} and {}, from at most {}",
        counted(picture.vertices.len(), "vertex", "vertices"),
        counted(picture.edges.len(), "edge", "edges"),
        counted(limit, "match", "matches"),
    );
    Ok(picture)
}

fn mark(element: &MatchedElement, text: &str) -> Mark {
    let mut short: String = text.chars().take(MAX_TEXT).collect();
    if short.len() < text.len() {
        short.push('…');
    }
    Mark {
        table: element.table.clone(),
        text: short.replace(char::is_control, " "),
        heading: format!("{} ({})", element.id, element.labels.join(", ")),
        details: element.properties.clone(),
    }
}

/// The value of the property most likely to name a vertex, or else its id.
fn name(vertex: &MatchedElement) -> &str {
    let rank = |property: &str| match property.to_lowercase().as_str() {
        "name" => Some(0),
        "title" => Some(1),
        other if other.ends_with("name") => Some(2),
        "code" => Some(3),
        _ => None,
    };
    vertex
        .properties
        .iter()
        .filter_map(|(property, value)| Some((rank(property)?, value.as_deref()?)))
        .min_by_key(|(rank, _)| *rank)
        .map_or(vertex.id.as_str(), |(_, value)| value)
}
