//! Lets a match count what an aggregate above it does not read.
//!
//! The match then gives each row once, with a weight. `count(*)` becomes the sum of the weights and
//! `sum(x)` that of `x` times its weight. Where every aggregate ignores duplicates, there is no weight.

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, Int64Array};
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Field, FieldRef};
use datafusion::common::{DFSchemaRef, Result, exec_datafusion_err};
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{
    Aggregate, ColumnarValue, Expr, ExprSchemable, LogicalPlan, ReturnFieldArgs,
    ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility, cast,
};
use relgo_core::pattern::Duplicates;

use super::merge_matches::identified;
use super::rewrite::Rewriter;
use super::view::{project, scan};
use crate::logical::{Match, ValueKind, WEIGHT_TYPE, column};

/// What an aggregate needs of duplicates.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Need {
    Nothing,
    Count,
    Sum,
    Average,
}

const HONOUR_DISTINCT: [&str; 8] =
    ["count", "sum", "avg", "median", "percentile_cont", "array_agg", "string_agg", "bit_xor"];

/// The call in `expr`, which is DataFusion's own function of that name.
fn built_in(expr: &Expr) -> Option<&AggregateFunction> {
    static BUILT_IN: std::sync::LazyLock<Vec<Arc<datafusion::logical_expr::AggregateUDF>>> =
        std::sync::LazyLock::new(datafusion::functions_aggregate::all_default_aggregate_functions);
    let Expr::AggregateFunction(call) = expr else { return None };
    BUILT_IN
        .iter()
        .any(|known| known.name() == call.func.name() && *known == call.func)
        .then_some(call)
}

fn need(expr: &Expr, argument_type: impl Fn(&Expr) -> Option<DataType>) -> Option<Need> {
    let call = built_in(expr)?;
    let kind = || call.params.args.first().and_then(&argument_type);
    match call.func.name() {
        "min" | "max" | "bool_and" | "bool_or" | "bit_and" | "bit_or" | "approx_distinct" => {
            Some(Need::Nothing)
        }
        // Any other aggregate may take the word DISTINCT and still count every row.
        name if call.params.distinct => HONOUR_DISTINCT.contains(&name).then_some(Need::Nothing),
        "count" => Some(Need::Count),
        "sum" if matches!(kind()?, DataType::Int64 | DataType::UInt64 | DataType::Float64) => {
            Some(Need::Sum)
        }
        "avg" if kind()? == DataType::Float64 => Some(Need::Average),
        _ => None,
    }
}

impl Rewriter<'_> {
    pub(super) async fn aggregate_into_match(
        &self,
        aggregate: &Aggregate,
    ) -> Result<Option<LogicalPlan>> {
        if !self.settings().aggregate_into_match
            || aggregate.group_expr.iter().any(|key| matches!(key, Expr::GroupingSet(_)))
        {
            return Ok(None);
        }
        let calls = aggregate.aggr_expr.iter().map(|call| call.clone().unalias_nested().data);
        let Some(needs) = calls
            .map(|call| need(&call, |arg| arg.get_type(aggregate.input.schema()).ok()))
            .collect::<Option<Vec<_>>>()
        else {
            return Ok(None);
        };
        let ignores = needs.iter().all(|need| *need == Need::Nothing)
            && !aggregate.aggr_expr.iter().chain(&aggregate.group_expr).any(Expr::is_volatile);
        let view = self
            .graph_view(&aggregate.input)
            .await?
            .filter(|view| view.matching.reader.limit.is_none() && !view.matching.numbers_rows());
        let translated = view.and_then(|view| {
            let all = |exprs: &[Expr]| {
                exprs.iter().map(|expr| view.translate(expr)).collect::<Option<Vec<_>>>()
            };
            Some((all(&aggregate.group_expr)?, all(&aggregate.aggr_expr)?, view.matching))
        });
        let Some((keys, calls, mut matching)) = translated else {
            if !ignores {
                return Ok(None);
            }
            return self.aggregate_ignoring_duplicates(aggregate).await.map(Some);
        };

        let mut outputs = matching.values_in(keys.iter().chain(&calls));
        matching.reader.wants_distinct = keys.iter().any(|key| is_vertex_key(&matching, key))
            && matching.reads(&outputs).len() == 1
            && calls.iter().zip(&needs).all(|(call, need)| counts_rows(call, *need));
        matching.reader.by_variable = ignores
            && keys.is_empty()
            && calls.iter().all(|call| matching.reads(&matching.values_in([call])).len() <= 1);
        let weight =
            (!ignores).then(|| matching.add_value("matches", ValueKind::Weight, WEIGHT_TYPE));
        outputs.extend(weight);
        let weight = weight.map(|position| column(&matching.values[position].name));
        matching.reader.duplicates =
            if ignores { Duplicates::Ignored } else { Duplicates::Counted };
        let (planned, name) = self.plan_view(matching, outputs).await?;
        let weight = weight.filter(|_| planned.counts);
        if planned.distinct {
            // Each row is a group already.
            let counts =
                weight.iter().flat_map(|weight| vec![checked(weight.clone()); calls.len()]);
            return project(
                scan(planned, name)?,
                keys.into_iter().chain(counts).collect(),
                &aggregate.schema,
            )
            .map(Some);
        }
        weighted_aggregate(scan(planned, name)?, keys, calls, needs, weight, &aggregate.schema)
            .map(Some)
    }

    /// `aggregate` as it is, over an input that is free to drop duplicates.
    async fn aggregate_ignoring_duplicates(&self, aggregate: &Aggregate) -> Result<LogicalPlan> {
        let input = Arc::new(
            self.rewrite_for(LogicalPlan::clone(&aggregate.input), Duplicates::Ignored).await?,
        );
        let (keys, calls) = (aggregate.group_expr.clone(), aggregate.aggr_expr.clone());
        Aggregate::try_new_with_schema(input, keys, calls, Arc::clone(&aggregate.schema))
            .map(LogicalPlan::Aggregate)
    }
}

/// Whether `key` identifies a vertex that can only come from one table.
fn is_vertex_key(matching: &Match, key: &Expr) -> bool {
    identified(matching, key)
        .is_some_and(|(vertex, _)| matching.variables[vertex].tables.len() == 1)
}

/// Whether `call` counts every row, as `count(*)` does.
fn counts_rows(call: &Expr, need: Need) -> bool {
    let Expr::AggregateFunction(AggregateFunction { params, .. }) = call else { return false };
    need == Need::Count
        && call.column_refs().is_empty()
        && params.filter.is_none()
        && params.args.iter().all(|arg| arg.as_literal().is_some_and(|value| !value.is_null()))
}

/// Aggregates `input`, each row of which stands for `weight` rows, under the names of `schema`.
fn weighted_aggregate(
    input: LogicalPlan,
    keys: Vec<Expr>,
    calls: Vec<Expr>,
    needs: Vec<Need>,
    weight: Option<Expr>,
    schema: &DFSchemaRef,
) -> Result<LogicalPlan> {
    let mut inner = Vec::new();
    let mut add = |call: Expr| {
        inner.push(call.alias(format!("#{}", keys.len() + inner.len())));
        column(&format!("#{}", keys.len() + inner.len() - 1))
    };
    let mut results: Vec<_> = (0..keys.len()).map(|index| column(&format!("#{index}"))).collect();
    for (call, need) in calls.into_iter().zip(needs) {
        let (Some(weight), Expr::AggregateFunction(AggregateFunction { params, .. }), false) =
            (&weight, &call, need == Need::Nothing)
        else {
            results.push(add(call));
            continue;
        };
        let filter = params.filter.as_deref().cloned();
        let present = params
            .args
            .iter()
            .filter(|arg| arg.as_literal().is_none_or(|value| value.is_null()))
            .map(|arg| arg.clone().is_not_null());
        let total =
            || sum(weight.clone(), conjunction(filter.clone().into_iter().chain(present.clone())));
        let weighted = || {
            Ok::<_, datafusion::common::DataFusionError>(sum(
                params.args[0].clone()
                    * cast(checked(weight.clone()), params.args[0].get_type(input.schema())?),
                filter.clone(),
            ))
        };
        results.push(match need {
            Need::Count => checked(add(total())),
            Need::Average => add(weighted()?) / cast(checked(add(total())), DataType::Float64),
            _ => add(weighted()?),
        });
    }
    let keys = keys
        .iter()
        .enumerate()
        .map(|(index, key)| key.clone().alias(format!("#{index}")))
        .collect();
    project(
        LogicalPlan::Aggregate(Aggregate::try_new(Arc::new(input), keys, inner)?),
        results,
        schema,
    )
}

fn sum(value: Expr, filter: Option<Expr>) -> Expr {
    Expr::AggregateFunction(AggregateFunction::new_udf(
        sum_udaf(),
        vec![value],
        false,
        filter.map(Box::new),
        Vec::new(),
        None,
    ))
}

/// A weight, or a sum of weights, as a count.
fn checked(weight: Expr) -> Expr {
    checked_count().call(vec![weight])
}

pub(crate) fn checked_count() -> ScalarUDF {
    CheckedCount(Signature::any(1, Volatility::Immutable)).into()
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct CheckedCount(Signature);

impl ScalarUDFImpl for CheckedCount {
    fn name(&self) -> &str {
        "checked_count"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, _arguments: &[DataType]) -> Result<DataType> {
        Ok(DataType::Int64)
    }

    fn return_field_from_args(&self, _arguments: ReturnFieldArgs) -> Result<FieldRef> {
        Ok(Arc::new(Field::new(self.name(), DataType::Int64, false)))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let sums = call.args[0].to_array(call.number_rows)?;
        let counts =
            sums.as_primitive::<Decimal128Type>().iter().map(|sum| i64::try_from(sum.unwrap_or(0)));
        let counts = counts.collect::<std::result::Result<Vec<_>, _>>();
        let counts = counts.map_err(|_| {
            exec_datafusion_err!("the count overflows: there are 2^63 matches or more")
        })?;
        Ok(ColumnarValue::Array(Arc::new(Int64Array::from(counts))))
    }
}
