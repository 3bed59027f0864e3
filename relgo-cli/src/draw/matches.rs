//! Makes the picture of the elements that a pattern matches.

use datafusion::prelude::SessionContext;
use relgo_datafusion::SessionContextExt;

use super::picture::{Element, Mark, Picture, counted};
use super::request::Request;
use super::schema::without_position;
use super::values::{Values, first_of};
use crate::failure::Failure;

/// The most characters written on a vertex. The whole value is shown on hover.
const MAX_TEXT: usize = 24;

/// The most vertices in one picture. A browser draws no more in good time.
const MOST_VERTICES: usize = 20_000;

/// What the options of a picture give its elements. Each has the text that asked for it.
#[derive(Default)]
pub struct Chosen {
    pub labels: Values,
    pub sizes: Option<(String, Values)>,
    pub colors: Option<(String, Values)>,
}

pub async fn picture(ctx: &SessionContext, request: &Request<'_>) -> Result<Picture, Failure> {
    let elements: Vec<_> =
        (ctx.matched_elements(request.pattern, request.limit).await?.into_iter())
            .map(|found| Element {
                id: found.id,
                table: found.table,
                labels: found.labels,
                ends: found.ends,
                properties: found.properties,
            })
            .collect();
    let values = async |choices: &[&str]| {
        let values = first_of(ctx, request.pattern, choices, &elements)
            .await
            .map_err(|error| without_position(&error))?;
        Ok::<_, Failure>((!choices.is_empty()).then(|| (choices.join(", "), values)))
    };
    let labels = values(&request.labels).await?.unwrap_or_default().1;
    let chosen = Chosen {
        labels,
        sizes: values(&request.sizes).await?,
        colors: values(&request.colors).await?,
    };
    let mut picture = of_elements(request.pattern, &elements, &chosen).map_err(Failure::Message)?;
    picture.caption += &format!(", from at most {}", counted(request.limit, "match", "matches"));
    Ok(picture)
}

pub fn of_elements(title: &str, elements: &[Element], chosen: &Chosen) -> Result<Picture, String> {
    let (vertices, edges): (Vec<_>, Vec<_>) =
        elements.iter().partition(|element| element.ends.is_none());
    if vertices.len() > MOST_VERTICES {
        return Err(format!(
            "the picture would have {} vertices, and the limit is {MOST_VERTICES}. Draw fewer matches",
            vertices.len()
        ));
    }
    let marked = |element: &Element, usual: &str| {
        let mut mark = mark(element, chosen.labels.get(&element.id).map_or(usual, String::as_str));
        for (name, values) in chosen.sizes.iter().chain(&chosen.colors) {
            let is_new = mark.details.iter().all(|(known, _)| known != name);
            mark.details.extend(
                values
                    .get(&element.id)
                    .filter(|_| is_new)
                    .map(|value| (name.clone(), Some(value.clone()))),
            );
        }
        mark
    };
    let mut picture = Picture::new(title);
    for vertex in vertices {
        picture.add_vertex(marked(vertex, name(vertex)));
    }
    for (edge, (source, destination)) in
        edges.into_iter().filter_map(|edge| Some((edge, edge.ends.as_ref()?)))
    {
        picture.add_edge(source, destination, marked(edge, &edge.labels.join(", ")));
    }
    chosen.sizes.iter().try_for_each(|(_, values)| picture.size_by(values))?;
    chosen.colors.iter().for_each(|(_, values)| picture.color_by(values));
    picture.caption = format!(
        "{} and {}",
        counted(picture.vertices.len(), "vertex", "vertices"),
        counted(picture.edges.len(), "edge", "edges")
    );
    Ok(picture)
}

fn mark(element: &Element, text: &str) -> Mark {
    let mut short: String = text.chars().take(MAX_TEXT).collect();
    if short.len() < text.len() {
        short.push('…');
    }
    Mark {
        id: element.id.clone(),
        growth: 0.0,
        table: element.table.clone(),
        text: short.replace(char::is_control, " "),
        heading: format!("{} ({})", element.id, element.labels.join(", ")),
        details: element.properties.clone(),
    }
}

/// The value of the property most likely to name a vertex, or else its id.
fn name(vertex: &Element) -> &str {
    let rank = |property: &str| match property.to_lowercase().as_str() {
        "name" => Some(0),
        "title" => Some(1),
        other if other.ends_with("name") => Some(2),
        "code" | "label" => Some(3),
        "id" if vertex.properties.len() == 1 => Some(4),
        _ => None,
    };
    vertex
        .properties
        .iter()
        .filter_map(|(property, value)| Some((rank(property)?, value.as_deref()?)))
        .min_by_key(|(rank, _)| *rank)
        .map_or(vertex.id.as_str(), |(_, value)| value)
}
