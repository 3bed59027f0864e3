//! The relations of plain joins, made from the element tables themselves.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{JoinType, Result, ScalarValue, TableReference, internal_err};
use datafusion::datasource::provider_as_source;
use datafusion::functions::expr_fn::concat;
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, ExprFunctionExt, LogicalPlan, LogicalPlanBuilder, cast, lit};

use super::{Relation, Relations};
use crate::graph::query::ElementQuery;
use crate::graph::types::referenced_as;
use crate::graph::{End, IMPLIED_KEY, TableId};
use crate::logical::element_id::element_id;
use crate::logical::{Arm, EdgeTerm, Facet, Match, Value, ValueKind, Var, column};
use crate::optimizer::join_order::guessed_selectivity;
use crate::planner::Planner;
use crate::planner::nested::frozen;
use crate::store::{Indexer, UNKNOWN_ROWS, usual_name};

const ROW_NUMBER: &str = "#row";

/// How one end of an edge term is joined to its vertex.
enum Handle<'a> {
    /// Every arm refers to these columns of the vertex's one table, and compares in these types.
    Columns(&'a [String], Vec<DataType>),
    /// The arms differ, so each looks the identity of its vertex up first.
    Identity,
}

struct Builder<'a> {
    matching: &'a Match,
    indexer: &'a Indexer<'a>,
    needed: Vec<&'a Value>,
}

fn handle_name(edge: usize, side: usize, part: usize, of_vertex: bool) -> String {
    format!("#{edge}.{side}.{part}{}", if of_vertex { "v" } else { "e" })
}

fn union(mut plans: impl Iterator<Item = Result<LogicalPlan>>) -> Result<LogicalPlan> {
    let first = plans.next().expect("a match that can match has a table for each variable")?;
    plans.try_fold(first, |all, next| LogicalPlanBuilder::from(all).union(next?)?.build())
}

impl Planner<'_> {
    pub(crate) async fn table_relations(
        &self,
        matching: &Match,
        indexer: &Indexer<'_>,
    ) -> Result<Relations> {
        let needed = matching
            .values_needed()
            .into_iter()
            .map(|position| &matching.values[position])
            .collect();
        let builder = Builder { matching, indexer, needed };
        let handles =
            matching.edges.iter().map(|edge| builder.handles(edge)).collect::<Result<Vec<_>>>()?;
        let mut sizes = vec![0.0; matching.variables.len()];
        for variable in matching
            .vertices
            .iter()
            .copied()
            .chain(matching.edges.iter().map(|edge| edge.variable))
            .collect::<Vec<_>>()
        {
            for &table in &matching.variables[variable].tables {
                sizes[variable] +=
                    crate::store::estimated_rows(&**indexer.provider(table), self.session)
                        .await
                        .unwrap_or(UNKNOWN_ROWS);
            }
        }
        let rows = |variable: Var| {
            let conditions = matching
                .conditions
                .iter()
                .filter(|condition| matching.variables_in(condition) == [variable]);
            let is_key = |expr: &Expr| matches!(matching.as_facet(expr), Some((_, Facet::Property(name))) if matching.is_key(variable, name));
            let share = |condition: &Expr| match condition {
                Expr::BinaryExpr(equal)
                    if equal.op == datafusion::logical_expr::Operator::Eq
                        && is_key(&equal.left) =>
                {
                    1.0 / sizes[variable].max(1.0)
                }
                other => guessed_selectivity(other),
            };
            (sizes[variable] * conditions.map(share).product::<f64>()).max(1.0)
        };

        let mut relations = Relations { all: Vec::new(), ends: Vec::new() };
        for &variable in &matching.vertices {
            let tables = matching.variables[variable].tables.iter();
            relations.all.push(Relation {
                plan: union(tables.map(|&table| builder.vertices(variable, table, &handles)))?,
                rows: rows(variable),
            });
        }
        for (index, (edge, edge_handles)) in matching.edges.iter().zip(&handles).enumerate() {
            let arms = matching.arms(edge);
            let plan = union(arms.iter().map(|&arm| {
                builder.edges(index, arm, arm.1 && arms.contains(&(arm.0, false)), edge_handles)
            }))?;
            relations.all.push(Relation { plan, rows: rows(edge.variable) });
            relations.ends.push([0, 1].map(|side| {
                let width = if let Handle::Columns(columns, _) = &edge_handles[side] {
                    columns.len()
                } else {
                    1
                };
                let equal = (0..width).map(|part| {
                    column(&handle_name(index, side, part, false))
                        .eq(column(&handle_name(index, side, part, true)))
                });
                (conjunction(equal).expect("a reference has a column"), sizes[edge.ends[side]])
            }));
        }
        Ok(relations)
    }
}

impl<'a> Builder<'a> {
    fn end(&self, (table, reversed): Arm, side: usize) -> &'a End {
        &self.matching.graph.elements[table].ends.as_ref().expect("an edge table")
            [side ^ usize::from(reversed)]
    }

    fn reads(&self, variable: Var, wanted: impl Fn(&Facet) -> bool) -> bool {
        self.needed.iter().any(|value| matches!(&value.kind, ValueKind::Element(owner, facet) if *owner == variable && wanted(facet)))
    }

    fn handles(&self, edge: &EdgeTerm) -> Result<[Handle<'a>; 2]> {
        let arms = self.matching.arms(edge);
        let mut by_identity = self
            .reads(edge.variable, |facet| matches!(facet, Facet::EndIdentity(_) | Facet::EndId(_)));
        for &arm in &arms {
            let (from, to) = (self.end(arm, 0), self.end(arm, 1));
            let simple = self.indexer.edges_are_rows(arm.0)?;
            // One row may be several edges; and a loop shows in the row only if both ends name one key.
            by_identity |= !simple && self.reads(edge.variable, |facet| *facet == Facet::Identity);
            by_identity |= arms.contains(&(arm.0, !arm.1))
                && from.vertex == to.vertex
                && !(simple && from.referenced == to.referenced);
        }
        let handle = |side: usize| {
            let types = |arm: Arm| {
                let end = self.end(arm, side);
                let common = |(referring, other): (&String, &String)| {
                    end.compared_as(
                        self.indexer.column_type(arm.0, referring).ok()?,
                        self.indexer.column_type(end.vertex, other).ok()?,
                    )
                };
                Some((
                    &end.referenced[..],
                    end.columns
                        .iter()
                        .zip(&end.referenced)
                        .map(common)
                        .collect::<Option<Vec<_>>>()?,
                ))
            };
            let alike = self.matching.variables[edge.ends[side]].tables.len() == 1
                && arms.iter().all(|&arm| types(arm) == types(arms[0]));
            types(arms[0])
                .filter(|_| alike && !by_identity)
                .map_or(Handle::Identity, |(columns, types)| Handle::Columns(columns, types))
        };
        Ok(match [handle(0), handle(1)] {
            both @ [Handle::Columns(..), Handle::Columns(..)] => both,
            _ => [Handle::Identity, Handle::Identity],
        })
    }

    fn rows(&self, table: TableId) -> Result<LogicalPlanBuilder> {
        let (graph, element) = (&self.matching.graph, &self.matching.graph.elements[table]);
        if !element.is_implied() {
            let name = match ElementQuery::of(&element.table) {
                Some(_) => TableReference::bare(element.alias.as_str()),
                None => usual_name(&element.table, self.indexer.session),
            };
            return LogicalPlanBuilder::scan(
                name,
                provider_as_source(frozen(self.indexer, table)?),
                None,
            );
        }
        let ids = graph.implying_ends(table).map(|(edges, end)| {
            let id = cast(column(&end.columns[0]), element.schema.field(0).data_type().clone());
            self.rows(edges)?.project([id.alias(IMPLIED_KEY)])?.build()
        });
        LogicalPlanBuilder::from(union(ids)?).filter(column(IMPLIED_KEY).is_not_null())?.distinct()
    }

    /// The column `name` of the vertex table `table`, as a reference is compared with it.
    fn referenced(&self, table: TableId, name: &str, to: &DataType) -> Result<Expr> {
        Ok(referenced_as(name, self.indexer.column_type(table, name)?, to))
    }

    /// A scan of `table`, with the text that tells its rows apart if `identified`.
    fn scan(&self, table: TableId, identified: bool) -> Result<(LogicalPlanBuilder, Expr)> {
        let element = &self.matching.graph.elements[table];
        let scan = self.rows(table)?;
        if !identified || (!element.is_edge() && !element.key.is_empty()) {
            return Ok((
                scan,
                element_id(&element.alias, element.key.iter().map(|name| column(name)).collect()),
            ));
        }
        // Rows that tie in this order are equal, so every scan gives the same numbered rows.
        let sortable =
            scan.schema().fields().iter().filter(|field| {
                !matches!(field.data_type(), DataType::Map(..) | DataType::Union(..))
            });
        let order = sortable.map(|field| column(field.name()).sort(true, true)).collect();
        let numbered = scan.window([row_number().order_by(order).build()?.alias(ROW_NUMBER)])?;
        Ok((numbered, element_id(&element.alias, vec![column(ROW_NUMBER)])))
    }

    /// The needed values of `variable` on `table`. `ends` are an edge's source and destination.
    fn values(
        &self,
        variable: Var,
        table: TableId,
        identity: &Expr,
        ends: Option<[Expr; 2]>,
    ) -> Result<Vec<Expr>> {
        let (element, mut exprs) = (&self.matching.graph.elements[table], Vec::new());
        for value in &self.needed {
            let ValueKind::Element(_, facet) = &value.kind else { continue };
            let expr = match facet {
                _ if !matches!(value.kind, ValueKind::Element(owner, _) if owner == variable) => {
                    continue;
                }
                Facet::Property(name) => {
                    element.property(name).map(|property| property.expr.clone())
                }
                Facet::PerTable(values) => values
                    .iter()
                    .find(|(candidate, _)| *candidate == table)
                    .map(|(_, constant)| lit(constant.clone())),
                Facet::Identity => Some(identity.clone()),
                Facet::EndIdentity(side) | Facet::EndId(side) => {
                    ends.as_ref().map(|ends| ends[*side].clone())
                }
                Facet::ElementId => Some(element_id(
                    &element.alias,
                    element.key.iter().map(|name| column(name)).collect(),
                )),
                Facet::KeyColumn(name) => Some(column(name)),
                Facet::RowId | Facet::Algorithm(_) => {
                    return internal_err!("plain joins have no {}", value.name);
                }
            };
            exprs.push(
                expr.map_or(lit(ScalarValue::try_from(&value.data_type)?), |expr| {
                    cast(expr, value.data_type.clone())
                })
                .alias(&value.name),
            );
        }
        // A relation needs a column.
        exprs.push(lit(true).alias(format!("#{variable}")));
        Ok(exprs)
    }

    fn vertices(
        &self,
        variable: Var,
        table: TableId,
        handles: &[[Handle; 2]],
    ) -> Result<LogicalPlan> {
        let ends = self.matching.edges.iter().enumerate().flat_map(|(index, edge)| {
            (0..2).filter(|&side| edge.ends[side] == variable).map(move |side| (index, side))
        });
        let identified = self.reads(variable, |facet| *facet == Facet::Identity)
            || ends.clone().any(|(edge, side)| matches!(handles[edge][side], Handle::Identity));
        let (scan, identity) = self.scan(table, identified)?;
        let mut exprs = self.values(variable, table, &identity, None)?;
        for (edge, side) in ends {
            let parts = match &handles[edge][side] {
                Handle::Columns(columns, types) => columns
                    .iter()
                    .zip(types)
                    .map(|(name, to)| self.referenced(table, name, to))
                    .collect::<Result<_>>()?,
                Handle::Identity => vec![identity.clone()],
            };
            exprs.extend(
                parts
                    .into_iter()
                    .enumerate()
                    .map(|(part, expr)| expr.alias(handle_name(edge, side, part, true))),
            );
        }
        scan.project(exprs)?.build()
    }

    fn edges(
        &self,
        index: usize,
        arm: Arm,
        skip_loops: bool,
        handles: &[Handle; 2],
    ) -> Result<LogicalPlan> {
        let variable = self.matching.edges[index].variable;
        let (mut plan, mut identity) =
            self.scan(arm.0, self.reads(variable, |facet| *facet == Facet::Identity))?;
        let mut sides = [Vec::new(), Vec::new()];
        for (side, handle) in handles.iter().enumerate() {
            let end = self.end(arm, side);
            if let Handle::Columns(_, types) = handle {
                sides[side] = end
                    .columns
                    .iter()
                    .zip(types)
                    .map(|(name, to)| cast(column(name), to.clone()))
                    .collect();
                continue;
            }
            let (scan, vertex) = self.scan(end.vertex, true)?;
            let name = |part: usize| format!("#end {side}.{part}");
            let types = self.indexer.compared(arm.0, end)?.0;
            let referenced = end
                .referenced
                .iter()
                .zip(&types)
                .map(|(name, to)| self.referenced(end.vertex, name, to));
            let referenced = referenced.collect::<Result<Vec<_>>>()?.into_iter().chain([vertex]);
            let lookup = scan
                .project(referenced.enumerate().map(|(part, expr)| expr.alias(name(part))))?
                .distinct()?
                .build()?;
            plan = plan.join_on(
                lookup,
                JoinType::Inner,
                end.columns.iter().enumerate().map(|(part, referring)| {
                    cast(column(referring), types[part].clone()).eq(column(&name(part)))
                }),
            )?;
            sides[side].push(column(&name(end.columns.len())));
        }
        if skip_loops && self.end(arm, 0).vertex == self.end(arm, 1).vertex {
            let same =
                conjunction(sides[0].iter().zip(&sides[1]).map(|(a, b)| a.clone().eq(b.clone())));
            plan = plan.filter(!same.expect("a reference has a column"))?;
        }
        let ends = matches!(handles[0], Handle::Identity)
            .then(|| [0, 1].map(|end| sides[end ^ usize::from(arm.1)][0].clone()));
        if let Some([source, destination]) =
            ends.clone().filter(|_| !self.indexer.edges_are_rows(arm.0).unwrap_or(false))
        {
            identity = concat(vec![identity, lit("#"), source, lit("#"), destination]);
        }
        let mut exprs = self.values(variable, arm.0, &identity, ends)?;
        for (side, parts) in sides.into_iter().enumerate() {
            exprs.extend(
                parts
                    .into_iter()
                    .enumerate()
                    .map(|(part, expr)| expr.alias(handle_name(index, side, part, false))),
            );
        }
        plan.project(exprs)?.build()
    }
}
