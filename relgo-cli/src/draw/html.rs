//! Writes a picture as one web page that needs no network.

use serde_json::{Value, json};

use super::picture::{Mark, Picture};

const PAGE: &str = include_str!("page.html");

/// The data goes in as JSON, and the page's script only ever sets it as text.
pub fn render(picture: &Picture) -> String {
    let vertices: Vec<Value> = picture
        .vertices
        .iter()
        .zip(super::layout::places(picture))
        .map(|(vertex, place)| {
            let [x, y, width, height] = [place.x, place.y, place.width, place.height].map(f64::round);
            json!({ "mark": mark(&vertex.mark), "color": vertex.color, "x": x, "y": y, "width": width, "height": height })
        })
        .collect();
    let edges: Vec<Value> = picture
        .edges
        .iter()
        .map(|edge| json!({ "mark": mark(&edge.mark), "ends": [edge.source, edge.destination] }))
        .collect();
    let data = json!({
        "title": picture.title,
        "caption": picture.caption,
        "legend": picture.legend,
        "vertices": vertices,
        "edges": edges,
    });
    // With no `<` left, no value can end the script element or open a comment in it.
    let data = data.to_string().replace('<', "\\u003c");
    PAGE.replacen("PICTURE_DATA", &data, 1)
}

fn mark(mark: &Mark) -> Value {
    json!({
        "scale": 1.0 + mark.growth,
        "text": mark.text,
        "heading": mark.heading,
        "details": mark.details,
    })
}
