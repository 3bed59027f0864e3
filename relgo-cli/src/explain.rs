//! Prints plans so that they read in a terminal: with no frame, and with long lines folded.

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::Schema;
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::error::Result;

pub const WIDTH: usize = 100;
/// The deepest that a line is indented, which leaves room for its words. Beyond it, a number gives the depth.
const MOST_INDENT: usize = 56;

pub fn is_plan(schema: &Schema) -> bool {
    schema.fields().iter().map(|field| field.name()).eq(["plan_type", "plan"])
}

/// Each plan under its name.
pub fn text(batches: &[RecordBatch]) -> Result<String> {
    let mut parts = Vec::new();
    for (batch, row) in
        batches.iter().flat_map(|batch| (0..batch.num_rows()).map(move |row| (batch, row)))
    {
        let (name, plan) = (
            array_value_to_string(batch.column(0), row)?,
            array_value_to_string(batch.column(1), row)?,
        );
        // A drawing, JSON and DOT do not bear folding.
        let is_formatted =
            plan.trim_start().starts_with(['┌', '[', '/']) || plan.contains("digraph {");
        let lines: Vec<_> = plan
            .trim_end()
            .lines()
            .map(|line| if is_formatted { line.to_owned() } else { folded(line) })
            .collect();
        parts.push(format!("{name}\n{}", lines.join("\n")));
    }
    Ok(parts.join("\n\n"))
}

/// `line`, indented under its plan's name. What does not fit goes on further lines, after a mark that no operator has.
fn folded(line: &str) -> String {
    let mut rest = line.trim_start();
    let depth = line.len() - rest.len() + 2;
    let indent = " ".repeat(depth.min(MOST_INDENT));
    let mut start =
        if depth > MOST_INDENT { format!("{indent}[{}] ", depth / 2) } else { indent.clone() };
    let mut text = String::new();
    while let Some((end, _)) = rest.char_indices().nth(WIDTH - start.chars().count()) {
        let head = &rest[..end];
        let after_item = head.rfind(", ").filter(|&comma| comma > end / 2).map(|comma| comma + 1);
        let cut = after_item.or(head.rfind(' ').filter(|&space| space > 0)).unwrap_or(end);
        text += &format!("{start}{}\n", &rest[..cut]);
        (rest, start) = (rest[cut..].trim_start(), format!("{indent}  | "));
    }
    text + &start + rest
}
