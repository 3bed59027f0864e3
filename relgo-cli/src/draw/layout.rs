//! Places the boxes of a picture so that neighbours are near and none overlap.

use std::collections::{BTreeMap, HashMap};

use manatee::{Algorithm, FcoseOptions};

use super::picture::{Mark, Picture};

/// The page's font size, which a box is measured for.
const FONT: f64 = 13.0;
/// The least room between two boxes.
const GAP: f64 = 14.0;
/// The room between the boxes at the ends of an edge that has no text.
const EDGE_LENGTH: f64 = 70.0;
/// About how many times a force may be worked out for a vertex or an edge.
const EFFORT: usize = 1_500_000;

/// A box, by its middle.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    pub x: f64,
    pub y: f64,
    pub width: f64,
    pub height: f64,
}

/// About the width of the text. The page squeezes any that its font makes wider.
fn text_width(mark: &Mark) -> f64 {
    let width = |c: char| match c {
        'i' | 'j' | 'l' | 't' | 'f' | 'r' | ' ' | '.' | ',' | ':' | '\'' => 0.38,
        'm' | 'w' | 'M' | 'W' => 0.95,
        '\u{1100}'.. => 1.05,
        _ if c.is_uppercase() => 0.72,
        _ => 0.62,
    };
    mark.text.lines().map(|line| line.chars().map(width).sum::<f64>() * FONT).fold(0.0, f64::max)
}

fn box_of(mark: &Mark) -> Place {
    let (scale, lines) = (1.0 + mark.growth, mark.text.lines().count().max(1));
    Place {
        x: 0.0,
        y: 0.0,
        width: (text_width(mark) + 22.0) * scale,
        height: (lines as f64 * 15.0 + 12.0) * scale,
    }
}

/// The place of each vertex. Nothing is random, so a picture always comes out the same.
pub fn places(picture: &Picture) -> Vec<Place> {
    let mut places: Vec<_> = picture.vertices.iter().map(|vertex| box_of(&vertex.mark)).collect();
    let mut links = BTreeMap::new();
    for edge in picture.edges.iter().filter(|edge| edge.source != edge.destination) {
        links.insert(
            (edge.source.min(edge.destination), edge.source.max(edge.destination)),
            text_width(&edge.mark),
        );
    }
    // Many edges at a vertex pull a picture into a knot, unless each is longer.
    let crowding = (links.len() as f64 / places.len().max(1) as f64).max(1.0).sqrt();
    let nodes = places.iter().enumerate().map(|(vertex, place)| manatee::Node {
        id: vertex.to_string(),
        parent: None,
        width: place.width,
        height: place.height,
        x: 0.0,
        y: 0.0,
        bounds_extras: Default::default(),
    });
    let edges = links.iter().map(|(&(source, target), text)| manatee::Edge {
        id: format!("{source} {target}"),
        source: source.to_string(),
        target: target.to_string(),
        label_width: None,
        label_height: None,
        source_anchor: None,
        target_anchor: None,
        ideal_length: (EDGE_LENGTH + text) * crowding,
        elasticity: 0.45 / (crowding * crowding),
    });
    let graph =
        manatee::Graph { nodes: nodes.collect(), edges: edges.collect(), compounds: Vec::new() };
    let rounds = (EFFORT / (graph.nodes.len() + graph.edges.len()).max(1)).clamp(50, 2500);
    let options = FcoseOptions {
        random_seed: 1,
        num_iter: Some(rounds),
        default_edge_length: Some(EDGE_LENGTH * crowding),
        ..FcoseOptions::default()
    };
    match manatee::layout(&graph, Algorithm::Fcose(options)) {
        Ok(found) => {
            for (vertex, place) in places.iter_mut().enumerate() {
                let point = found
                    .positions
                    .get(&vertex.to_string())
                    .filter(|point| (point.x + point.y).is_finite());
                (place.x, place.y) = point.map_or((0.0, 0.0), |point| (point.x, point.y));
            }
        }
        Err(error) => {
            log::warn!("the picture's vertices are placed with no regard to its edges: {error}")
        }
    }
    separate(&mut places);
    places
}

/// Forces make overlaps rare, and this removes the rest. The largest box comes first, and each takes the nearest free place on a spiral.
fn separate(places: &mut [Place]) {
    let cell = places.iter().map(|place| place.width.max(place.height) + GAP).fold(1.0, f64::max);
    let cell_of =
        |place: &Place| ((place.x / cell).floor() as i64, (place.y / cell).floor() as i64);
    let (mut taken, mut order) = (HashMap::<_, Vec<Place>>::new(), Vec::from_iter(places));
    order.sort_by(|a, b| b.height.total_cmp(&a.height));
    for place in order {
        let is_free = |place: &Place| {
            let (column, row) = cell_of(place);
            let mut near = (0..9)
                .filter_map(|cell| taken.get(&(column + cell % 3 - 1, row + cell / 3 - 1)))
                .flatten();
            near.all(|other| {
                (place.x - other.x).abs() >= (place.width + other.width) / 2.0 + GAP
                    || (place.y - other.y).abs() >= (place.height + other.height) / 2.0 + GAP
            })
        };
        let mut spiral = (0_u32..).map(f64::from).map(|step| {
            let (radius, angle) = (GAP * step.sqrt(), step * 2.4);
            Place { x: place.x + radius * angle.cos(), y: place.y + radius * angle.sin(), ..*place }
        });
        *place = spiral.find(is_free).expect("the spiral leaves every box behind");
        taken.entry(cell_of(place)).or_default().push(*place);
    }
}
