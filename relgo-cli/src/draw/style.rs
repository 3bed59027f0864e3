//! Turns values into sizes and colours.

use std::collections::HashMap;

use super::picture::{PALETTE, Picture};
use super::values::Values;

/// How many times as large as the smallest element the largest is.
const LARGEST: f64 = 2.6;
/// The colours of the lowest and the highest number. Dark text reads well on both.
const RAMP: [[f64; 3]; 2] = [[255.0, 243.0, 196.0], [240.0, 118.0, 84.0]];
/// The most values that the legend lists.
const LEGEND_ENTRIES: usize = 12;

fn number(text: &str) -> Option<f64> {
    text.parse().ok().filter(|number: &f64| number.is_finite())
}

/// Where each of `numbers` lies between the lowest, at 0, and the highest, at 1.
fn shares(numbers: &[Option<f64>]) -> Vec<Option<f64>> {
    let (low, high) = numbers
        .iter()
        .flatten()
        .fold((f64::MAX, f64::MIN), |(low, high), &number| (low.min(number), high.max(number)));
    numbers
        .iter()
        .map(|number| {
            number.map(|number| {
                if high > low { (number / 2.0 - low / 2.0) / (high / 2.0 - low / 2.0) } else { 0.0 }
            })
        })
        .collect()
}

impl Picture {
    /// Makes the area of each vertex, and the width of each edge, grow with its value.
    pub fn size_by(&mut self, values: &Values) -> Result<(), String> {
        if let Some(other) = values.values().find(|value| value.parse::<f64>().is_err()) {
            return Err(format!("SIZE BY needs numbers, and one value is {other:?}"));
        }
        let vertices = self.vertices.iter_mut().map(|vertex| &mut vertex.mark).collect::<Vec<_>>();
        for marks in [vertices, self.edges.iter_mut().map(|edge| &mut edge.mark).collect()] {
            let numbers: Vec<_> = marks.iter().map(|mark| number(values.get(&mark.id)?)).collect();
            for (mark, share) in marks.into_iter().zip(shares(&numbers)) {
                mark.growth = (1.0 + share.unwrap_or(0.0) * (LARGEST * LARGEST - 1.0)).sqrt() - 1.0;
            }
        }
        Ok(())
    }

    /// Fractions are shades of one colour. Any other value, such as the number of a community, gets a colour of its own.
    pub fn color_by(&mut self, values: &Values) {
        let shown: Vec<_> =
            self.vertices.iter().map(|vertex| values.get(&vertex.mark.id)).collect();
        let numbers: Vec<_> = shown.iter().map(|value| number((*value)?)).collect();
        let mut colors: HashMap<&String, String> = HashMap::new();
        self.legend.clear();
        if shown.iter().flatten().all(|value| value.parse::<f64>().is_ok())
            && shown.iter().flatten().any(|value| value.parse::<i128>().is_err())
        {
            for (value, share) in
                shown.iter().zip(shares(&numbers)).filter_map(|(value, share)| value.zip(share))
            {
                let [red, green, blue] = [0, 1, 2]
                    .map(|part| (RAMP[0][part] + share * (RAMP[1][part] - RAMP[0][part])) as u8);
                let color = format!("#{red:02x}{green:02x}{blue:02x}");
                if colors.insert(value, color.clone()).is_none() && (share == 0.0 || share == 1.0) {
                    self.legend.insert(
                        if share == 0.0 { 0 } else { self.legend.len() },
                        (format!("{:.4}", number(value).unwrap_or_default()), color),
                    );
                }
            }
        } else {
            for &value in shown.iter().flatten() {
                let next = PALETTE[colors.len() % (PALETTE.len() - 1)].to_owned();
                if !colors.contains_key(value) && self.legend.len() < LEGEND_ENTRIES {
                    self.legend.push((value.clone(), next.clone()));
                }
                colors.entry(value).or_insert(next);
            }
        }
        for (vertex, value) in self.vertices.iter_mut().zip(shown) {
            vertex.color = value
                .and_then(|value| colors.get(value))
                .map_or(PALETTE[PALETTE.len() - 1], String::as_str)
                .to_owned();
        }
    }
}
