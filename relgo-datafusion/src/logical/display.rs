//! Writes a match in the user's terms, for `EXPLAIN`.

use std::fmt;

use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::Expr;
use relgo_core::path::{Mode, Selector};
use relgo_core::pattern::Role;

use super::{EdgeTerm, Level, Match, PathNumber, PathTerm, Var, column};
use crate::syntax::ast::Direction;

impl Match {
    /// Its name; for an anonymous variable, its number.
    pub fn variable_name(&self, variable: Var) -> String {
        match self.variables[variable].name.as_str() {
            "" => format!("_{variable}"),
            name => name.to_string(),
        }
    }

    fn labeled(&self, variable: Var, name: &str) -> String {
        match self.variables[variable].label.as_str() {
            "" => name.to_string(),
            label => format!("{name}:{label}"),
        }
    }

    pub fn vertex_text(&self, variable: Var) -> String {
        format!("({})", self.labeled(variable, &self.variable_name(variable)))
    }

    /// The arrow of `edge`, as seen from its first end or from its second.
    pub fn arrow_text(&self, edge: &EdgeTerm, backwards: bool) -> String {
        let inside = self.labeled(edge.variable, &self.variables[edge.variable].name);
        match (edge.direction, backwards) {
            (Direction::Right, false) | (Direction::Left, true) => format!("-[{inside}]->"),
            (Direction::Left, false) | (Direction::Right, true) => format!("<-[{inside}]-"),
            (Direction::Either, _) => format!("-[{inside}]-"),
            (Direction::Neither, _) => format!("~[{inside}]~"),
        }
    }

    /// `edge`, read towards `to`.
    pub fn edge_text(&self, edge: &EdgeTerm, to: Var) -> String {
        let backwards = edge.ends[1] != to;
        let role = match edge.role {
            Role::Required => "",
            Role::Optional => "OPTIONAL ",
            Role::Present => "EXISTS ",
            Role::Absent => "NOT EXISTS ",
        };
        format!(
            "{role}({}){}{}",
            self.variable_name(edge.ends[usize::from(backwards)]),
            self.arrow_text(edge, backwards),
            self.vertex_text(to)
        )
    }

    pub fn path_text(&self, path: &PathTerm) -> String {
        let mut text = path.selector_text().map_or_else(String::new, |selector| selector + " ");
        if path.mode != Mode::Walk {
            text += &format!("{:?} ", path.mode).to_uppercase();
        }
        text += &self.vertex_text(path.ends[0]);
        let place = |variable: Var| {
            let declared = &self.variables[variable];
            if declared.name.is_empty() && declared.label.is_empty() {
                String::new()
            } else {
                self.vertex_text(variable)
            }
        };
        for (index, segment) in path.segments.iter().enumerate() {
            let hops: String = segment
                .hops
                .iter()
                .map(|hop| self.arrow_text(hop, false) + &place(hop.ends[1]))
                .collect();
            let inner = place(segment.places[0]) + &hops;
            text += &match segment.bounds {
                Some((min, max)) => format!(
                    "({inner}){{{},{}}}",
                    path.number_text(PathNumber::Min(index), min),
                    max.map(|max| path.number_text(PathNumber::Max(index), max))
                        .unwrap_or_default()
                ),
                None => inner,
            };
        }
        text += &self.vertex_text(path.ends[1]);
        if !path.checks.is_empty() {
            text += &format!(
                " on each step {}",
                Self::conditions_text(path.checks.iter().map(|check| &check.0))
            );
        }
        text
    }

    /// Conditions, with literals as SQL writes them.
    pub fn conditions_text<'a>(conditions: impl IntoIterator<Item = &'a Expr>) -> String {
        const SHOWN_ITEMS: usize = 8;
        let plain = |part: Expr| {
            Ok(Transformed::yes(match part {
                Expr::Literal(value, _) => column(&literal_text(&value)),
                Expr::InList(mut list) if list.list.len() > SHOWN_ITEMS => {
                    let more = list.list.split_off(SHOWN_ITEMS).len();
                    list.list.push(column(&format!("{more} more")));
                    Expr::InList(list)
                }
                other => other,
            }))
        };
        let text = |condition: &Expr| {
            let text = condition
                .clone()
                .transform_down(plain)
                .map_or_else(|_| condition.to_string(), |plain| plain.data.to_string());
            if matches!(condition, Expr::BinaryExpr(or) if or.op == datafusion::logical_expr::Operator::Or)
            {
                format!("({text})")
            } else {
                text
            }
        };
        conditions.into_iter().map(text).collect::<Vec<_>>().join(" AND ")
    }

    pub fn outputs_text(&self) -> String {
        self.outputs
            .iter()
            .map(|&position| self.values[position].name.as_str())
            .collect::<Vec<_>>()
            .join(", ")
    }

    /// The graph, the terms and the conditions.
    pub fn pattern_text(&self) -> String {
        let optional = self.optional.iter().map(|&index| self.nested[index].level());
        let optional: String =
            optional.map(|level| format!(" OPTIONAL MATCH {}", self.level_text(level))).collect();
        format!("{} MATCH {}{optional}", self.graph.name.table, self.level_text(self.outermost()))
    }

    /// The algorithm whose graph is the nested pattern at `index`.
    pub fn call_text(&self, index: usize) -> String {
        let call = self.call(index);
        let option = |(name, value): &(String, Expr)| {
            format!("{name} => {}", Self::conditions_text([value]))
        };
        let options = call.options.iter().map(option).collect::<Vec<_>>().join(", ");
        format!(
            "{}({options}) OVER ({})",
            call.function.name(),
            self.level_text(self.nested[index].level())
        )
    }

    /// The terms and the conditions of one pattern.
    pub fn level_text(&self, level: Level) -> String {
        let starts = |vertex: &Var| {
            !level.edges.iter().any(|edge| edge.ends[1] == *vertex)
                && !level.paths.iter().any(|path| path.ends.contains(vertex))
        };
        let lone =
            level.vertices.iter().copied().filter(starts).map(|vertex| self.vertex_text(vertex));
        let edges = level.edges.iter().map(|edge| self.edge_text(edge, edge.ends[1]));
        let terms: Vec<_> =
            lone.chain(edges).chain(level.paths.iter().map(|path| self.path_text(path))).collect();
        let mode = if level.different_edges.is_empty() { "" } else { "DIFFERENT EDGES " };
        let mut text = format!("{mode}{}", terms.join(", "));
        if !level.conditions.is_empty() {
            text += &format!(" WHERE {}", Self::conditions_text(level.conditions));
        }
        text
    }
}

impl PathTerm {
    fn number_text(&self, place: PathNumber, known: u32) -> String {
        let parameter = self.parameters.iter().find(|(given, _)| *given == place);
        parameter.map_or_else(|| known.to_string(), |(_, value)| Match::conditions_text([value]))
    }

    /// `None` where it keeps all paths.
    pub fn selector_text(&self) -> Option<String> {
        let (count, one, many) = match self.selector {
            Selector::All => return None,
            Selector::AllCheapest => return Some("ALL CHEAPEST".to_string()),
            Selector::Shortest(count) => (count, "ANY SHORTEST", ["SHORTEST", ""]),
            Selector::Groups(count) => (count, "ALL SHORTEST", ["SHORTEST", " GROUPS"]),
            Selector::Cheapest(count) => (count, "ANY CHEAPEST", ["CHEAPEST", ""]),
        };
        Some(match self.number_text(PathNumber::Count, count).as_str() {
            "1" => one.to_string(),
            count => format!("{} {count}{}", many[0], many[1]),
        })
    }
}

fn literal_text(value: &ScalarValue) -> String {
    if value.is_null() || value.data_type().is_numeric() || matches!(value, ScalarValue::Boolean(_))
    {
        return value.to_string();
    }
    let array = value.to_array().ok();
    let text = array
        .and_then(|array| datafusion::arrow::util::display::array_value_to_string(&array, 0).ok());
    format!("'{}'", text.unwrap_or_else(|| value.to_string()).replace('\'', "''"))
}

impl fmt::Display for Match {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} COLUMNS ({})", self.pattern_text(), self.outputs_text())
    }
}
