//! Makes one match of two, and one variable of two.

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::logical_expr::Expr;

use super::view::View;
use crate::limits;
use crate::logical::{Match, Var, column};

impl Match {
    /// Makes the vertex `gone` the same as the vertex `kept`.
    pub(super) fn unify(&mut self, kept: Var, gone: Var) {
        if kept != gone {
            let old = std::mem::take(&mut self.variables[gone]);
            self.variables[kept].tables.retain(|table| old.tables.contains(table));
            self.vertices.retain(|&vertex| vertex != gone);
            self.map_variables(|variable| if variable == gone { kept } else { variable });
        }
    }
}

impl View {
    pub fn can_absorb(&self, other: &Self) -> bool {
        let (a, b) = (&self.matching, &other.matching);
        let plain = |matching: &Match| matching.reader.limit.is_none() && !matching.numbers_rows();
        // Turning tables into edges may add as many terms again.
        let terms = |matching: &Match| matching.vertices.len().max(matching.edges.len());
        std::sync::Arc::ptr_eq(&a.graph, &b.graph)
            && plain(a)
            && plain(b)
            && (a.different_edges.is_empty() || b.different_edges.is_empty())
            && terms(a) + terms(b) <= limits::PATTERN_TERMS / 2
    }

    /// The cross product with `other`, whose variables follow this one's.
    pub fn absorb(&mut self, other: Self) -> Result<()> {
        let (matching, View { matching: mut more, columns, scans, .. }) =
            (&mut self.matching, other);
        let (first_variable, first_value) = (matching.variables.len(), matching.values.len());
        more.map_variables(|variable| variable + first_variable);
        more.map_patterns(|index| index + matching.nested.len());
        let mut renamed = Vec::new();
        for value in &mut more.values {
            let old = value.name.clone();
            while matching.values.iter().any(|known| known.name == value.name)
                || renamed.iter().any(|(_, new)| *new == value.name)
            {
                value.name.push('\'');
            }
            renamed.push((old, value.name.clone()));
        }
        let new_name = |old: &str| {
            &renamed.iter().find(|(before, _)| before == old).expect("it is a value of the match").1
        };
        let rename = |expr: Expr| {
            expr.transform(|part| {
                Ok(if let Expr::Column(old) = &part {
                    Transformed::yes(column(new_name(&old.name)))
                } else {
                    Transformed::no(part)
                })
            })
            .data()
        };
        for expr in more.exprs_mut() {
            *expr = rename(std::mem::take(expr))?;
        }
        for (name, expr) in columns {
            self.columns.push((name, expr.map(rename).transpose()?));
        }
        matching.reader.keys.extend(
            more.reader.keys.into_iter().map(|(name, keys)| (new_name(&name).clone(), keys)),
        );
        matching.reader.passed.append(&mut more.reader.passed);
        matching.outputs.extend(more.outputs.iter().map(|position| position + first_value));
        matching.labels =
            matching.labels.take().zip(more.labels).map(|(a, b)| a.into_iter().chain(b).collect());
        matching.optional.append(&mut more.optional);
        matching.nested.append(&mut more.nested);
        matching.variables.append(&mut more.variables);
        matching.values.append(&mut more.values);
        matching.vertices.append(&mut more.vertices);
        matching.edges.append(&mut more.edges);
        matching.paths.append(&mut more.paths);
        matching.conditions.append(&mut more.conditions);
        matching.different_edges.append(&mut more.different_edges);
        self.scans += scans;
        Ok(())
    }
}
