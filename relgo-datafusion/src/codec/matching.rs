//! A match: its pattern, and what its reader has told it.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::logical_expr::SortExpr;
use relgo_core::path::{Mode, Selector};
use relgo_core::pattern::{Duplicates, Merge, Role};

use super::expression::Decoder;
use super::proto::path_term::Selector as Selects;
use super::wire::{
    each, narrow, pair, read_case, read_rows, required, widen, write_case, write_rows,
};
use super::{GraphCodec, proto};
use crate::graph::TableId;
use crate::logical::{
    Call, EdgeTerm, Match, NestedPattern, PathNumber, PathTerm, Reader, Segment, Unnest, Variable,
};
use crate::syntax::algorithms::Function;
use crate::syntax::ast::Direction;

const DIRECTIONS: [Direction; 4] =
    [Direction::Right, Direction::Left, Direction::Either, Direction::Neither];
const ROLES: [Role; 4] = [Role::Required, Role::Optional, Role::Present, Role::Absent];
const MODES: [Mode; 4] = [Mode::Walk, Mode::Trail, Mode::Acyclic, Mode::Simple];
const MERGES: [Merge; 3] = [Merge::Least, Merge::Greatest, Merge::Total];
const DUPLICATES: [Duplicates; 3] = [Duplicates::Listed, Duplicates::Counted, Duplicates::Ignored];

fn write_edge(edge: &EdgeTerm) -> proto::EdgeTerm {
    let arm = |&(table, reversed)| proto::edge_term::Arm { table: table as u32, reversed };
    proto::EdgeTerm {
        variable: edge.variable as u32,
        ends: narrow(&edge.ends),
        direction: write_case(&DIRECTIONS, edge.direction),
        arms: edge.arms.iter().map(arm).collect(),
        role: write_case(&ROLES, edge.role),
        private: edge.private.map(|variable| variable as u32),
    }
}

fn read_edge(edge: &proto::EdgeTerm) -> Result<EdgeTerm> {
    Ok(EdgeTerm {
        variable: edge.variable as usize,
        ends: pair(&edge.ends)?,
        direction: read_case(&DIRECTIONS, edge.direction)?,
        arms: edge.arms.iter().map(|arm| (arm.table as usize, arm.reversed)).collect(),
        role: read_case(&ROLES, edge.role)?,
        private: edge.private.map(|variable| variable as usize),
    })
}

impl GraphCodec {
    pub(super) fn write_match(
        &self,
        matching: &Match,
        needed: &dyn Fn(TableId) -> bool,
    ) -> Result<proto::Match> {
        let variable = |variable: &Variable| proto::Variable {
            name: variable.name.clone(),
            tables: narrow(&variable.tables),
            space: variable
                .space
                .as_deref()
                .map(|tables| proto::Numbers { numbers: narrow(tables) }),
            label: variable.label.clone(),
        };
        let unnest = |unnest: &Unnest| proto::Unnest {
            trace: unnest.trace as u32,
            items: narrow(&unnest.items),
            position: unnest.position as u32,
            number: narrow(&unnest.number),
        };
        Ok(proto::Match {
            graph: self.write_graph(&matching.graph, needed)?,
            variables: matching.variables.iter().map(variable).collect(),
            vertices: narrow(&matching.vertices),
            edges: matching.edges.iter().map(write_edge).collect(),
            paths: each(&matching.paths, |path| self.write_path(path))?,
            conditions: each(&matching.conditions, |expr| self.write_expr(expr))?,
            different_edges: narrow(&matching.different_edges),
            nested: each(&matching.nested, |nested| self.write_nested(nested))?,
            optional: narrow(&matching.optional),
            unnest: matching.unnest.as_ref().map(unnest),
            values: each(&matching.values, |value| self.write_value(value))?,
            outputs: narrow(&matching.outputs),
            reader: Some(self.write_reader(&matching.reader)?),
        })
    }

    fn write_nested(&self, nested: &NestedPattern) -> Result<proto::NestedPattern> {
        Ok(proto::NestedPattern {
            shared: narrow(&nested.shared),
            vertices: narrow(&nested.vertices),
            edges: nested.edges.iter().map(write_edge).collect(),
            paths: each(&nested.paths, |path| self.write_path(path))?,
            conditions: each(&nested.conditions, |expr| self.write_expr(expr))?,
            different_edges: narrow(&nested.different_edges),
            call: nested.call.as_ref().map(|call| self.write_call(call)).transpose()?,
        })
    }

    fn write_call(&self, call: &Call) -> Result<proto::Call> {
        Ok(proto::Call {
            function: call.function.name().to_string(),
            ends: narrow(&call.ends),
            admitted: narrow(&call.admitted),
            vertex: call.vertex as u32,
            options: each(&call.options, |(name, value)| {
                Ok(proto::call::NamedValue {
                    name: name.clone(),
                    value: Some(self.write_expr(value)?),
                })
            })?,
        })
    }

    fn write_path(&self, path: &PathTerm) -> Result<proto::PathTerm> {
        let segment = |segment: &Segment| {
            Ok(proto::Segment {
                min: segment.bounds.map(|(min, _)| min),
                max: segment.bounds.and_then(|(_, max)| max),
                places: narrow(&segment.places),
                hops: segment.hops.iter().map(write_edge).collect(),
                costs: each(&segment.costs, |cost| {
                    Ok(proto::segment::Cost {
                        expr: cost.as_ref().map(|expr| self.write_expr(expr)).transpose()?,
                    })
                })?,
            })
        };
        let (selector, count) = match path.selector {
            Selector::All => (Selects::All, 0),
            Selector::Shortest(count) => (Selects::Shortest, count),
            Selector::Groups(count) => (Selects::Groups, count),
            Selector::AllCheapest => (Selects::AllCheapest, 0),
            Selector::Cheapest(count) => (Selects::Cheapest, count),
        };
        Ok(proto::PathTerm {
            ends: narrow(&path.ends),
            segments: each(&path.segments, segment)?,
            checks: each(&path.checks, |(expr, segment)| {
                Ok(proto::path_term::Check {
                    condition: Some(self.write_expr(expr)?),
                    segment: segment.map(|index| index as u32),
                })
            })?,
            earlier: path
                .earlier
                .iter()
                .map(|&(a, b)| proto::Numbers { numbers: narrow(&[a, b]) })
                .collect(),
            mode: write_case(&MODES, path.mode),
            selector: selector.into(),
            count,
            parameters: each(&path.parameters, |(number, value)| {
                let segment = match *number {
                    PathNumber::Count => None,
                    PathNumber::Min(segment) | PathNumber::Max(segment) => Some(segment as u32),
                };
                let (value, is_max) =
                    (Some(self.write_expr(value)?), matches!(number, PathNumber::Max(_)));
                Ok(proto::path_term::Parameter { value, segment, is_max })
            })?,
            length: path.length as u32,
            trace: path.trace as u32,
            items: narrow(&path.items),
        })
    }

    fn write_reader(&self, reader: &Reader) -> Result<proto::Reader> {
        Ok(proto::Reader {
            duplicates: write_case(&DUPLICATES, reader.duplicates),
            limit: reader.limit.map(|limit| limit as u64),
            order: each(&reader.order, |key| {
                let expr = Some(self.write_expr(&key.expr)?);
                Ok(proto::reader::Order { expr, ascending: key.asc, nulls_first: key.nulls_first })
            })?,
            wants_distinct: reader.wants_distinct,
            counts_different: reader.counts_different.clone(),
            by_variable: reader.by_variable,
            merges: each(&reader.merges, |(name, merge)| {
                Ok(proto::reader::Merged {
                    value: name.clone(),
                    merge: write_case(&MERGES, *merge),
                })
            })?,
            keys: each(&reader.keys, |(name, keys)| {
                let batch = RecordBatch::try_from_iter([(name, Arc::clone(keys))])?;
                write_rows(&batch.schema(), &[batch])
            })?,
        })
    }
}

impl Decoder<'_> {
    pub fn matching(&self, message: &Option<proto::Match>) -> Result<Match> {
        let message = required(message.as_ref())?;
        let variable = |variable: &proto::Variable| Variable {
            name: variable.name.clone(),
            tables: widen(&variable.tables),
            space: variable.space.as_ref().map(|tables| widen(&tables.numbers)),
            label: variable.label.clone(),
        };
        let unnest = |unnest: &proto::Unnest| -> Result<_> {
            let (trace, position) = (unnest.trace as usize, unnest.position as usize);
            Ok(Unnest {
                trace,
                items: widen(&unnest.items),
                position,
                number: pair(&unnest.number)?,
            })
        };
        Ok(Match {
            memo: Default::default(),
            variables: message.variables.iter().map(variable).collect(),
            vertices: widen(&message.vertices),
            edges: each(&message.edges, read_edge)?,
            paths: each(&message.paths, |path| self.path(path))?,
            conditions: each(&message.conditions, |expr| self.expr(expr))?,
            different_edges: widen(&message.different_edges),
            nested: each(&message.nested, |nested| self.nested(nested))?,
            optional: widen(&message.optional),
            unnest: message.unnest.as_ref().map(unnest).transpose()?,
            values: each(&message.values, |value| self.value(value))?,
            outputs: widen(&message.outputs),
            reader: self.reader(required(message.reader.as_ref())?)?,
            ..Match::new(&*self.codec.catalog()?, &self.graph(&message.graph)?)
        })
    }

    fn nested(&self, nested: &proto::NestedPattern) -> Result<NestedPattern> {
        Ok(NestedPattern {
            shared: widen(&nested.shared),
            vertices: widen(&nested.vertices),
            edges: each(&nested.edges, read_edge)?,
            paths: each(&nested.paths, |path| self.path(path))?,
            conditions: each(&nested.conditions, |expr| self.expr(expr))?,
            different_edges: widen(&nested.different_edges),
            call: nested.call.as_ref().map(|call| self.call(call)).transpose()?,
        })
    }

    fn call(&self, call: &proto::Call) -> Result<Call> {
        Ok(Call {
            function: required(Function::named(&call.function))?,
            ends: pair(&call.ends)?,
            admitted: pair(&call.admitted)?,
            vertex: call.vertex as usize,
            options: each(&call.options, |option| {
                Ok((option.name.clone(), self.required_expr(&option.value)?))
            })?,
        })
    }

    fn path(&self, path: &proto::PathTerm) -> Result<PathTerm> {
        let segment = |segment: &proto::Segment| {
            Ok(Segment {
                bounds: segment.min.map(|min| (min, segment.max)),
                places: widen(&segment.places),
                hops: each(&segment.hops, read_edge)?,
                costs: each(&segment.costs, |cost| {
                    cost.expr.as_ref().map(|expr| self.expr(expr)).transpose()
                })?,
            })
        };
        Ok(PathTerm {
            ends: pair(&path.ends)?,
            segments: each(&path.segments, segment)?,
            checks: each(&path.checks, |check| {
                Ok((
                    self.required_expr(&check.condition)?,
                    check.segment.map(|index| index as usize),
                ))
            })?,
            earlier: each(&path.earlier, |earlier| pair(&earlier.numbers).map(Into::into))?,
            mode: read_case(&MODES, path.mode)?,
            selector: match required(Selects::try_from(path.selector).ok())? {
                Selects::All => Selector::All,
                Selects::Shortest => Selector::Shortest(path.count),
                Selects::Groups => Selector::Groups(path.count),
                Selects::AllCheapest => Selector::AllCheapest,
                Selects::Cheapest => Selector::Cheapest(path.count),
            },
            parameters: each(&path.parameters, |parameter| {
                let bound = if parameter.is_max { PathNumber::Max } else { PathNumber::Min };
                let number =
                    parameter.segment.map_or(PathNumber::Count, |segment| bound(segment as usize));
                Ok((number, self.required_expr(&parameter.value)?))
            })?,
            length: path.length as usize,
            trace: path.trace as usize,
            items: pair(&path.items)?,
        })
    }

    fn reader(&self, reader: &proto::Reader) -> Result<Reader> {
        Ok(Reader {
            duplicates: read_case(&DUPLICATES, reader.duplicates)?,
            limit: reader.limit.map(|limit| limit as usize),
            order: each(&reader.order, |key| {
                Ok(SortExpr::new(self.required_expr(&key.expr)?, key.ascending, key.nulls_first))
            })?,
            wants_distinct: reader.wants_distinct,
            counts_different: reader.counts_different.clone(),
            by_variable: reader.by_variable,
            merges: each(&reader.merges, |merged| {
                Ok((merged.value.clone(), read_case(&MERGES, merged.merge)?))
            })?,
            passed: Vec::new(),
            keys: each(&reader.keys, |bytes| {
                let (schema, batches) = read_rows(bytes)?;
                Ok((
                    schema.field(0).name().clone(),
                    Arc::clone(required(batches.first())?.column(0)),
                ))
            })?,
        })
    }
}
