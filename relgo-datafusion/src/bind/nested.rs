//! Binds the patterns that run for each match of another, and those of `OPTIONAL MATCH`.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::sql::sqlparser::ast as sql;
use datafusion::sql::sqlparser::tokenizer::Span;

use super::expression::{Place, Resolver};
use super::variables::{Layout, Name, Site};
use super::{Binder, labels, pattern_text};
use crate::error::at;
use crate::limits;
use crate::logical::{NestedPattern, ValueKind, Var, Variable};
use crate::syntax::ast::{GraphPattern, OutputColumn, PatternNotes};
use crate::syntax::mentions::Mention;
use crate::syntax::pattern::parse_nested;

impl Name {
    /// Makes it stand for `variable` alone, as a name of an enclosing pattern does.
    pub(super) fn pin(&mut self, variable: Var) {
        self.sites = vec![Site { variable, path: self.site().path, link: None, private: false }];
    }
}

impl Binder<'_> {
    /// Binds `pattern` beside the terms so far, and returns its position among the nested ones, and the variables
    /// of its paths. Its names stay in scope.
    pub(super) fn nest(&mut self, pattern: GraphPattern) -> Result<(usize, Vec<Layout>)> {
        let (index, outer) = (self.matching.nested.len(), self.matching.variables.clone());
        self.matching.nested.push(NestedPattern::default());
        self.matching.swap_patterns(index);
        let scope = &mut self.scope;
        let enclosing = (scope.first_path, scope.first_variable, scope.in_columns);
        (scope.first_path, scope.first_variable, scope.in_columns) =
            (scope.paths.len(), outer.len(), false);
        let above = std::mem::take(&mut self.above);

        let layouts = self.declare(&pattern)?;
        labels::narrow(&mut self.matching, &layouts);
        self.add_terms(pattern, &layouts)?;
        let mut shared: Vec<_> =
            layouts.iter().flat_map(|layout| layout.vertices.clone()).collect();
        shared.retain(|&vertex| vertex < outer.len());
        shared.sort_unstable();
        shared.dedup();
        self.restore_variables(outer);

        // No plan stands between it and the pattern around it.
        self.matching.conditions.extend(std::mem::replace(&mut self.above, above));
        (self.scope.first_path, self.scope.first_variable, self.scope.in_columns) = enclosing;
        self.matching.swap_patterns(index);
        self.matching.nested[index].shared = shared;
        Ok((index, layouts))
    }

    /// Gives the `outer` variables their tables back. What the nested pattern asks of them becomes its condition.
    fn restore_variables(&mut self, outer: Vec<Variable>) {
        for (variable, declared) in outer.into_iter().enumerate() {
            let allowed =
                std::mem::replace(&mut self.matching.variables[variable], declared).tables;
            // An edge term only has arms for the tables that were left.
            let is_end = self.matching.edges.iter().any(|edge| edge.ends.contains(&variable));
            if allowed != self.matching.variables[variable].tables && !is_end {
                let fits = self.per_table(variable, DataType::Boolean, |table, _| {
                    allowed.contains(&table).into()
                });
                self.matching.conditions.push(fits);
            }
        }
    }

    /// Fails if no further pattern may be nested here.
    pub(super) fn check_depth(&self, span: Span) -> Result<()> {
        if self.scope.depth == limits::NESTED_PATTERNS {
            return Err(at(
                span,
                format!("patterns nest deeper than the limit of {}", limits::NESTED_PATTERNS),
                "",
            ));
        }
        Ok(())
    }

    pub(super) fn add_optional(&mut self, pattern: GraphPattern) -> Result<()> {
        let names = self.scope.names.clone();
        for name in self.scope.names.iter_mut().filter(|name| name.site().link.is_none()) {
            name.pin(name.site().variable);
        }
        let (index, _) = self.nest(pattern)?;
        self.matching.optional.push(index);
        self.scope.names.splice(..names.len(), names);
        Ok(())
    }
}

impl Resolver<'_, '_> {
    /// `EXISTS { ... }` or `COUNT { ... }`, as the parser has left it.
    pub fn braces(&mut self, call: &sql::Function, counts: bool, span: Span) -> Result<sql::Expr> {
        let sql::FunctionArguments::List(list) = &call.args else {
            return Err(at(span, "there is no such function", ""));
        };
        let (text, origin) = pattern_text(&list.args, span)?;
        let (pattern, notes) = parse_nested(text, origin, &*self.binder.dialect()?)?;
        self.nested_value(pattern, notes, Vec::new(), counts, span)
    }

    /// The number of matches of `pattern`, or whether it has one. Its `columns` are only checked.
    pub fn nested_value(
        &mut self,
        pattern: GraphPattern,
        notes: PatternNotes,
        columns: Vec<OutputColumn>,
        counts: bool,
        span: Span,
    ) -> Result<sql::Expr> {
        self.binder.check_depth(span)?;
        let mut inner = self.binder.scope.clone();
        inner.depth += 1;
        inner.names.retain(|name| !self.is_shadowed(&name.name));
        for name in &mut inner.names {
            let is_it = |mention: &&Mention| self.binder.normalized(&mention.name) == name.name;
            let Some(mention) = notes.mentions.iter().find(is_it) else { continue };
            match self.element(&mention.name) {
                Ok(variable) => name.pin(variable),
                // It is a list here, which the nested pattern may still aggregate.
                Err(_) if name.site().link.is_some() => {}
                Err(error) => return Err(error),
            }
        }
        let binder = &mut *self.binder;
        let around = (
            std::mem::replace(&mut binder.scope, inner),
            std::mem::replace(&mut binder.notes, notes),
        );
        let (index, _) = binder.nest(pattern)?;
        for column in columns {
            if let OutputColumn::Expr(expr, _) = column {
                binder.expression(*expr, Place::Outside)?;
            }
        }
        (binder.scope, binder.notes) = around;
        let (word, data_type) =
            if counts { ("COUNT", DataType::Int64) } else { ("EXISTS", DataType::Boolean) };
        let name = format!(
            "{word} {{ {} }}",
            binder.matching.level_text(binder.matching.nested[index].level())
        );
        Ok(binder.named_value(&name, ValueKind::Nested { pattern: index, counts }, data_type))
    }
}
