//! Gives the variables and the nested patterns of a match other numbers.

use super::{EdgeTerm, Facet, Match, ValueKind, Var};

impl Match {
    /// Renumbers every mention of a variable.
    pub fn map_variables(&mut self, new: impl Fn(Var) -> Var) {
        let each = |variables: &mut [Var]| {
            variables.iter_mut().for_each(|variable| *variable = new(*variable))
        };
        let edge = |edge: &mut EdgeTerm| {
            (edge.variable, edge.private) = (new(edge.variable), edge.private.map(&new));
            each(&mut edge.ends);
        };
        let mut paths: Vec<_> = self.paths.iter_mut().collect();
        each(&mut self.vertices);
        each(&mut self.different_edges);
        self.edges.iter_mut().for_each(edge);
        for nested in &mut self.nested {
            [&mut nested.shared, &mut nested.vertices, &mut nested.different_edges]
                .into_iter()
                .for_each(|list| each(list));
            nested.shared.sort_unstable();
            nested.shared.dedup();
            nested.edges.iter_mut().for_each(edge);
            paths.extend(&mut nested.paths);
            if let Some(call) = &mut nested.call {
                (call.ends, call.vertex) = (call.ends.map(&new), new(call.vertex));
            }
        }
        for path in paths {
            (path.length, path.trace, path.ends, path.items) =
                (new(path.length), new(path.trace), path.ends.map(&new), path.items.map(&new));
            path.earlier.iter_mut().for_each(|pair| *pair = (new(pair.0), new(pair.1)));
            for segment in &mut path.segments {
                each(&mut segment.places);
                segment.hops.iter_mut().for_each(edge);
            }
        }
        for value in &mut self.values {
            match &mut value.kind {
                ValueKind::Element(variable, _)
                | ValueKind::Length(variable)
                | ValueKind::Elements { trace: variable, .. }
                | ValueKind::Aggregate { trace: variable, .. } => *variable = new(*variable),
                ValueKind::Nested { .. }
                | ValueKind::Position(_)
                | ValueKind::Number
                | ValueKind::Weight => {}
            }
        }
    }

    /// Renumbers every mention of a nested pattern.
    pub fn map_patterns(&mut self, new: impl Fn(usize) -> usize) {
        self.optional.iter_mut().for_each(|index| *index = new(*index));
        for value in &mut self.values {
            if let ValueKind::Nested { pattern, .. }
            | ValueKind::Element(_, Facet::Algorithm(pattern)) = &mut value.kind
            {
                *pattern = new(*pattern);
            }
        }
        for call in self.nested.iter_mut().filter_map(|nested| nested.call.as_mut()) {
            call.admitted = call.admitted.map(&new);
        }
    }
}
