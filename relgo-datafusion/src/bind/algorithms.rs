//! Binds the call of an algorithm: `pagerank(v, damping => 0.9) OVER (-[]->)`.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, cast};
use datafusion::sql::sqlparser::ast::{
    self as sql, FunctionArg, FunctionArgExpr, FunctionArguments, Ident,
};
use datafusion::sql::sqlparser::tokenizer::Span;

use super::expression::{Place, Resolver, resolved};
use super::variables::{Name, PatternScope, Site};
use super::{Binder, pattern_text};
use crate::error::{at, suggestion};
use crate::graph::TableId;
use crate::graph::names::last_part;
use crate::graph::types::decoded;
use crate::limits;
use crate::logical::{Call, Facet, NestedPattern, Var, Variable, option_number, references_in};
use crate::syntax::algorithms::{Function, TELEPORT, WEIGHT};
use crate::syntax::ast::{Filler, GraphPattern, PatternNotes};
use crate::syntax::pattern::parse_over;

/// A call as it is written, without its `OVER`.
struct WrittenCall {
    function: Function,
    span: Span,
    vertex: Ident,
    options: Vec<(&'static str, Span, sql::Expr)>,
}

fn arguments(call: &sql::Function) -> &[FunctionArg] {
    if let FunctionArguments::List(list) = &call.args { &list.args } else { &[] }
}

fn first_variable(call: &sql::Function) -> Option<&Ident> {
    match arguments(call).first()? {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(sql::Expr::Identifier(name))) => Some(name),
        _ => None,
    }
}

fn usage(function: Function) -> String {
    format!(
        " Write {}(v) OVER (-[IS label]->), where v is a vertex of the pattern.",
        function.name()
    )
}

impl WrittenCall {
    fn of(call: &sql::Function) -> Result<Self> {
        let Ident { value: name, span, .. } = last_part(&call.name);
        let function = Function::named(name).ok_or_else(|| {
            let advice = suggestion(name, Function::ALL.map(Function::name));
            at(*span, format!("there is no algorithm {name}"), &advice)
        })?;
        let is_plain = call.filter.is_none()
            && call.within_group.is_empty()
            && matches!(&call.args, FunctionArguments::List(list) if list.duplicate_treatment.is_none() && list.clauses.is_empty());
        let misuse = || {
            let problem =
                format!("{} takes a vertex, and then options as name => value", function.name());
            at(*span, problem, &usage(function))
        };
        let vertex = first_variable(call).filter(|_| is_plain).ok_or_else(misuse)?.clone();
        let mut written = Self { function, span: *span, vertex, options: Vec::new() };
        for argument in &arguments(call)[1..] {
            let (FunctionArg::Named { name, arg: FunctionArgExpr::Expr(value), .. }
            | FunctionArg::ExprNamed {
                name: sql::Expr::Identifier(name),
                arg: FunctionArgExpr::Expr(value),
                ..
            }) = argument
            else {
                return Err(misuse());
            };
            written.add_option(name, value.clone())?;
        }
        written.options.sort_by_key(|option| option.0);
        Ok(written)
    }

    fn add_option(&mut self, written: &Ident, value: sql::Expr) -> Result<()> {
        let (function, known) = (self.function.name(), self.function.options());
        let Some(&name) = known.iter().find(|name| name.eq_ignore_ascii_case(&written.value))
        else {
            let advice = match known {
                [] => " It has no options.".to_string(),
                _ => format!(" Its options are {}.", known.join(", ")),
            };
            return Err(at(
                written.span,
                format!("{function} has no option \"{}\"", written.value),
                &advice,
            ));
        };
        let has = |name: &str| self.options.iter().any(|option| option.0 == name);
        if has(name) {
            return Err(at(
                written.span,
                format!("the option {name} of {function} is given twice"),
                "",
            ));
        }
        if (name == "iterations" && has("tolerance")) || (name == "tolerance" && has("iterations"))
        {
            return Err(at(
                written.span,
                format!("{function} takes a tolerance or iterations, and not both"),
                "",
            ));
        }
        self.options.push((name, written.span, value));
        Ok(())
    }
}

impl Resolver<'_, '_> {
    /// The value of an algorithm, as the parser has left it.
    pub fn algorithm(&mut self, wrapper: &sql::Function, span: Span) -> Result<sql::Expr> {
        let [FunctionArg::Unnamed(FunctionArgExpr::Expr(sql::Expr::Function(call))), over @ ..] =
            arguments(wrapper)
        else {
            return Err(at(span, "a pattern in OVER must follow the call of an algorithm", ""));
        };
        let written = WrittenCall::of(call)?;
        let (vertex, name) = self.declared(&written.vertex)?;
        let function = written.function;
        if name.is_edge {
            let problem =
                format!("{} takes a vertex, and \"{}\" is an edge", function.name(), name.name);
            return Err(at(written.vertex.span, problem, ""));
        }
        let (text, origin) = pattern_text(over, span)?;
        let (pattern, notes) = parse_over(text, origin, &*self.binder.dialect()?)?;
        let binder = &mut *self.binder;
        binder.check_depth(span)?;
        // The condition of an end is bound twice, and with it any call that it holds.
        if binder.matching.nested.iter().filter(|nested| nested.call.is_some()).count()
            >= limits::CALLS
        {
            return Err(at(
                span,
                format!("the pattern calls more algorithms than the limit of {}", limits::CALLS),
                "",
            ));
        }
        // Its variables are its own, and it sees no other.
        let own = PatternScope { depth: binder.scope.depth + 1, ..PatternScope::default() };
        let around =
            (std::mem::replace(&mut binder.scope, own), std::mem::take(&mut binder.enclosing));
        let index = binder.add_call(written, name, pattern, notes)?;
        (binder.scope, binder.enclosing) = around;
        let data_type = if function.gives_floats() { DataType::Float64 } else { DataType::Int64 };
        Ok(resolved(binder.matching.facet(vertex, Facet::Algorithm(index), data_type)))
    }

    /// Fails if `call` gives an algorithm a variable and no pattern, unless the host has a function of that name.
    pub fn refuse_call_without_graph(&self, call: &sql::Function) -> Result<()> {
        let (name, provider) = (last_part(&call.name), self.binder.context.context_provider());
        let function = Function::named(&name.value).filter(|function| {
            first_variable(call).is_some_and(|first| self.is_element(first))
                && provider.get_function_meta(function.name()).is_none()
                && provider.get_aggregate_meta(function.name()).is_none()
        });
        function.map_or(Ok(()), |function| {
            Err(at(
                name.span,
                format!("{} needs a pattern in OVER", function.name()),
                &usage(function),
            ))
        })
    }
}

impl Binder<'_> {
    /// Binds a call of the vertex `subject`, and returns the position of its pattern among the nested ones.
    fn add_call(
        &mut self,
        written: WrittenCall,
        subject: Name,
        pattern: GraphPattern,
        mut notes: PatternNotes,
    ) -> Result<usize> {
        let terms = &pattern.paths[0].chain.vertices;
        let terms = [terms[0].clone(), terms[terms.len() - 1].clone()];
        std::mem::swap(&mut self.notes, &mut notes);
        let (index, layouts) = self.nest(pattern)?;
        let ends = [layouts[0].vertices[0], layouts[0].vertices[layouts[0].links.len()]];
        let tables =
            [self.tables_admitted(&terms[0], ends[0])?, self.tables_admitted(&terms[1], ends[1])?];
        let mut all = tables.concat();
        all.sort_unstable();
        all.dedup();
        let vertex = self.matching.add_variable(Variable {
            name: subject.name.clone(),
            tables: all,
            ..Variable::default()
        });
        // The options are written outside OVER.
        std::mem::swap(&mut self.notes, &mut notes);
        let (function, span) = (written.function, written.span);
        let options = written.options.into_iter().map(|(name, span, value)| {
            Ok((name.to_string(), self.option(function, name, span, value, (&subject, vertex))?))
        });
        let options = options.collect::<Result<_>>()?;
        std::mem::swap(&mut self.notes, &mut notes);
        let mut admitted = [0; 2];
        for (end, (fillers, tables)) in terms.into_iter().zip(tables).enumerate() {
            admitted[end] = self.add_admitted(fillers, ends[end], tables)?;
        }
        self.notes = notes;
        self.matching.nested[index].call = Some(Call { function, ends, admitted, vertex, options });
        let exprs = self.matching.nested[index..].iter().flat_map(|nested| {
            let options = nested.call.iter().flat_map(|call| &call.options);
            nested.level().exprs().chain(options.map(|option| &option.1))
        });
        if let Some(outer) = exprs.flat_map(references_in).next() {
            let problem = format!(
                "{} cannot name the column {} of an outer query, or in a subquery",
                function.name(),
                outer.column.to_string().replace('\'', "")
            );
            return Err(at(
                span,
                problem,
                " An algorithm runs once, on one graph. A subquery in it must stand alone, as in v.id IN (SELECT ...).",
            ));
        }
        Ok(index)
    }

    /// The tables of a term's labels; with none, those that can stand there.
    fn tables_admitted(&mut self, fillers: &[Filler], end: Var) -> Result<Vec<TableId>> {
        let mut tables: Option<Vec<_>> = None;
        for label in fillers.iter().filter_map(|filler| filler.label.as_ref()) {
            let admitted = self.admitted(Some(label), false)?;
            tables.get_or_insert_with(|| admitted.clone()).retain(|table| admitted.contains(table));
        }
        Ok(tables.unwrap_or_else(|| self.matching.variables[end].tables.clone()))
    }

    /// Adds a nested pattern of one vertex in `tables`, with what the term of `end` says of that vertex alone.
    fn add_admitted(
        &mut self,
        fillers: Vec<Filler>,
        end: Var,
        tables: Vec<TableId>,
    ) -> Result<usize> {
        let vertex = self.matching.add_variable(Variable {
            tables,
            space: None,
            ..self.matching.variables[end].clone()
        });
        let (names, above) = (self.scope.names.clone(), std::mem::take(&mut self.above));
        let around = std::mem::take(&mut self.matching.conditions);
        self.scope
            .names
            .iter_mut()
            .filter(|name| name.site().variable == end)
            .for_each(|name| name.pin(vertex));
        fillers
            .into_iter()
            .try_for_each(|filler| self.add_filler(filler, vertex, false, Place::Outside))?;
        self.scope.names = names;
        let mut conditions = std::mem::replace(&mut self.matching.conditions, around);
        conditions.extend(std::mem::replace(&mut self.above, above));
        conditions.retain(|condition| {
            self.matching.variables_in(condition).iter().all(|&read| read == vertex)
        });
        self.matching.nested.push(NestedPattern {
            vertices: vec![vertex],
            conditions,
            ..NestedPattern::default()
        });
        Ok(self.matching.nested.len() - 1)
    }

    /// A weight sees the variables of the pattern, a teleport sees `subject` as `vertex`, and any other option sees none.
    fn option(
        &mut self,
        function: Function,
        name: &str,
        span: Span,
        value: sql::Expr,
        (subject, vertex): (&Name, Var),
    ) -> Result<Expr> {
        let mut scope = PatternScope { depth: self.scope.depth, ..PatternScope::default() };
        match name {
            WEIGHT => scope = self.scope.clone(),
            TELEPORT => {
                let sites = vec![Site { variable: vertex, path: 0, link: None, private: false }];
                let admitted = self.matching.variables[vertex].tables.clone();
                scope.names.push(Name { admitted, sites, ..subject.clone() });
                scope.paths.push(Default::default());
            }
            _ => {}
        }
        let around = std::mem::replace(&mut self.scope, scope);
        let expr = self.expression(value, Place::Outside)?;
        self.scope = around;
        if ![WEIGHT, TELEPORT].contains(&name) {
            expr.as_literal().map(|value| option_number(function, name, value)).transpose()?;
            return Ok(expr);
        }
        let fits = |kind: &DataType| {
            kind.is_numeric() || kind.is_null() || (name == TELEPORT && *kind == DataType::Boolean)
        };
        match self.type_of(&expr).as_ref().map(decoded) {
            Some(kind) if !fits(&kind) => Err(at(
                span,
                format!("the {name} of {} is {kind}, and it must be a number", function.name()),
                "",
            )),
            _ => Ok(cast(expr, DataType::Float64)),
        }
    }
}
