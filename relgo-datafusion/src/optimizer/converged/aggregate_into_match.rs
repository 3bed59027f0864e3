//! Lets a match count what an aggregate above it does not read.
//!
//! The match then gives each row once, with a weight. `count(*)` becomes the sum of the weights and
//! `sum(x)` that of `x` times its weight. Where every aggregate ignores duplicates, there is no weight.

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, Int64Array};
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Field, FieldRef};
use datafusion::common::{DFSchema, Result, exec_datafusion_err};
use datafusion::functions_aggregate::expr_fn::count;
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::logical_expr::expr::{AggregateFunction, AggregateFunctionParams};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{
    Aggregate, ColumnarValue, Expr, ExprSchemable, LogicalPlan, ReturnFieldArgs,
    ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility, cast, lit,
};
use relgo_core::path::{Mode, Selector};
use relgo_core::pattern::{Duplicates, Merge};

use super::Planned;
use super::merge_matches::{identified, uncast};
use super::rewrite::Rewriter;
use super::view::{project, scan};
use crate::functions::known_aggregate;
use crate::logical::{Match, PathTerm, ValueKind, WEIGHT_TYPE, column};

/// What an aggregate needs of duplicates.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Need {
    Nothing,
    Count,
    /// These say whether the match has added the argument up over the matches of each row.
    Sum {
        is_added: bool,
    },
    Average {
        is_added: bool,
    },
}

/// Aggregates over one match, as expressions of it.
#[derive(Clone)]
pub(super) struct Aggregation {
    pub matching: Match,
    pub keys: Vec<Expr>,
    pub calls: Vec<(Expr, Need)>,
}

/// An [`Aggregation`] whose match is ready to run.
pub(super) struct PlannedAggregation {
    pub planned: Planned,
    name: String,
    keys: Vec<Expr>,
    calls: Vec<(Expr, Need)>,
    /// The matches that a row stands for, unless that is 1 or makes no difference.
    weight: Option<Expr>,
}

const HONOUR_DISTINCT: [&str; 8] =
    ["count", "sum", "avg", "median", "percentile_cont", "array_agg", "string_agg", "bit_xor"];

fn need(expr: &Expr, argument_type: impl Fn(&Expr) -> Option<DataType>) -> Option<Need> {
    let call = known_aggregate(expr)?;
    let kind = || call.params.args.first().and_then(&argument_type);
    match call.func.name() {
        "min" | "max" | "bool_and" | "bool_or" | "bit_and" | "bit_or" | "approx_distinct" => {
            Some(Need::Nothing)
        }
        // Any other aggregate may take the word DISTINCT and still count every row.
        name if call.params.distinct => HONOUR_DISTINCT.contains(&name).then_some(Need::Nothing),
        "count" => Some(Need::Count),
        "sum"
            if matches!(
                kind()?,
                DataType::Int64 | DataType::UInt64 | DataType::Float64 | DataType::Decimal128(..)
            ) =>
        {
            Some(Need::Sum { is_added: false })
        }
        "avg" if kind()? == DataType::Float64 => Some(Need::Average { is_added: false }),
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
        let Some((keys, calls, matching)) = translated else {
            if let Some(plan) = Box::pin(self.aggregate_on_ids(aggregate)).await? {
                return Ok(Some(plan));
            }
            if !ignores {
                return Ok(None);
            }
            return self.aggregate_ignoring_duplicates(aggregate).await.map(Some);
        };
        let aggregation =
            Aggregation { matching, keys, calls: calls.into_iter().zip(needs).collect() };
        let whole = self.plan_aggregation(aggregation.clone()).await?;
        if let Some(apart) =
            Box::pin(self.aggregate_apart(&aggregation, &whole.planned, &aggregate.schema)).await?
        {
            return Ok(Some(apart));
        }
        let (input, results) = whole.finish()?;
        project(input, results, &aggregate.schema).map(Some)
    }

    pub(super) async fn plan_aggregation(
        &self,
        mut aggregation: Aggregation,
    ) -> Result<PlannedAggregation> {
        let is_first_row = self.settings().best_first && aggregation.keep_first_row();
        if !is_first_row && self.settings().uses_operators() {
            aggregation.merge_values();
            if self.settings().group_on_ids {
                aggregation.merge_properties();
            }
        }
        let wants_distinct = aggregation.is_grouped_by_elements()
            && aggregation.calls.iter().all(|call| aggregation.is_one_value(call));
        let Aggregation { mut matching, keys, mut calls } = aggregation;
        for (call, _) in calls.iter_mut().filter(|call| wants_distinct && call.1 == Need::Count) {
            *call = count(lit(1_i64));
        }
        let exprs = || keys.iter().chain(calls.iter().map(|call| &call.0));
        let ignores =
            calls.iter().all(|call| call.1 == Need::Nothing) && !exprs().any(Expr::is_volatile);
        let mut outputs = matching.values_in(exprs());
        matching.reader.wants_distinct = wants_distinct;
        matching.reader.by_variable = ignores
            && keys.is_empty()
            && calls.iter().all(|call| matching.variables_in(&call.0).len() <= 1);
        let is_weighed =
            |call: &(Expr, Need)| !matches!(call.1, Need::Nothing | Need::Sum { is_added: true });
        let weight = calls
            .iter()
            .any(is_weighed)
            .then(|| matching.add_value("matches", ValueKind::Weight, WEIGHT_TYPE));
        outputs.extend(weight);
        let weight = weight.map(|position| column(&matching.values[position].name));
        matching.reader.duplicates = match ignores {
            _ if is_first_row => Duplicates::Listed,
            true => Duplicates::Ignored,
            false => Duplicates::Counted,
        };
        let (planned, name) = self.plan_view(matching, outputs).await?;
        Ok(PlannedAggregation {
            weight: weight.filter(|_| planned.counts),
            planned,
            name,
            keys,
            calls,
        })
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

impl Aggregation {
    /// Makes a lone `min` along a path that has to be listed an `ORDER BY ... LIMIT 1`. Returns whether it has.
    fn keep_first_row(&mut self) -> bool {
        let ([], [(Expr::AggregateFunction(call), _)], matching) =
            (&self.keys[..], &self.calls[..], &mut self.matching)
        else {
            return false;
        };
        let ("min", [argument], None) =
            (call.func.name(), &call.params.args[..], &call.params.filter)
        else {
            return false;
        };
        let (read, mut summands) = (matching.variables_in(argument), Vec::new());
        let is_listed = |(index, path): (usize, &PathTerm)| {
            let tested = matching.tested_beside(index);
            [path.trace, path.length].iter().any(|variable| read.contains(variable))
                && path.selector == Selector::All
                && tested.iter().any(|&variable| {
                    variable == path.trace
                        || path.owns(variable)
                        || (variable == path.length && path.mode != Mode::Walk)
                })
        };
        let is_first_row = matching.as_summands(argument, &mut summands).is_some()
            && matching.paths.iter().enumerate().any(is_listed);
        if is_first_row {
            (matching.reader.limit, matching.reader.order) =
                (Some(1), vec![argument.clone().sort(true, false)]);
        }
        is_first_row
    }

    /// Whether rows are in one group exactly if they agree in the values that the keys read, and ids can tell that.
    pub(super) fn is_grouped_by_elements(&self) -> bool {
        let matching = &self.matching;
        let as_value =
            |key: &Expr| Some(matching.position(&uncast(matching, key).try_as_col()?.name));
        let identified: Vec<_> =
            self.keys.iter().filter_map(|key| matching.identified_by(as_value(key)?)).collect();
        let is_kept = |key: &Expr| {
            as_value(key).is_some()
                || (!key.is_volatile()
                    && matching.variables_in(key).iter().all(|read| identified.contains(read)))
        };
        self.keys.iter().all(is_kept)
            && matching
                .grouped_elements(&matching.values_in(&self.keys))
                .is_some_and(|elements| !elements.is_empty())
    }

    /// Whether `call` is the weight of a row that stands for a whole group, or a value that is merged in it.
    fn is_one_value(&self, (call, need): &(Expr, Need)) -> bool {
        let Expr::AggregateFunction(AggregateFunction { params, .. }) = call else { return false };
        let is_never_null = |arg: &Expr| {
            arg.as_literal().is_some_and(|value| !value.is_null())
                || identified(&self.matching, arg).is_some()
        };
        params.filter.is_none()
            && match need {
                Need::Count => params.args.iter().all(is_never_null),
                Need::Average { .. } => false,
                Need::Nothing | Need::Sum { .. } => {
                    matches!(&params.args[..], [argument] if self.matching.is_merged(argument))
                }
            }
    }

    /// Merges the properties that the calls read, if the match can then give one row for each group.
    fn merge_properties(&mut self) {
        if !self.is_grouped_by_elements() || self.calls.iter().all(|call| self.is_one_value(call)) {
            return;
        }
        let mut merged = self.clone();
        for (call, need) in &mut merged.calls {
            let Expr::AggregateFunction(AggregateFunction { func, params }) = call else { return };
            let [argument] = &mut params.args[..] else { return };
            match (func.name(), need) {
                ("min", _) => _ = merged.matching.merge_property(argument, Merge::Least),
                ("max", _) => _ = merged.matching.merge_property(argument, Merge::Greatest),
                (_, Need::Sum { is_added }) => {
                    *is_added |= merged.matching.merge_property(argument, Merge::Total)
                }
                _ => {}
            }
        }
        if merged.calls.iter().all(|call| merged.is_one_value(call)) {
            *self = merged;
        }
    }

    fn merge_values(&mut self) {
        for (call, need) in &mut self.calls {
            let Expr::AggregateFunction(AggregateFunction { func, params }) = call else {
                continue;
            };
            let [argument] = &mut params.args[..] else { continue };
            match (func.name(), need) {
                ("min", _) => _ = self.matching.merge_in(argument, Merge::Least, false),
                ("max", _) => _ = self.matching.merge_in(argument, Merge::Greatest, false),
                // A filter is a test on each match.
                _ if params.filter.as_ref().is_some_and(|filter| filter.is_volatile()) => {}
                (_, Need::Sum { is_added }) => {
                    *is_added = self.matching.merge_in(argument, Merge::Total, false)
                }
                (_, Need::Average { is_added }) => {
                    *is_added = self.matching.merge_in(argument, Merge::Total, true)
                }
                _ => {}
            }
        }
    }
}

impl PlannedAggregation {
    /// A plan, and the keys and the results as expressions over it.
    pub fn finish(self) -> Result<(LogicalPlan, Vec<Expr>)> {
        let Self { planned, name, keys, calls, weight } = self;
        if planned.distinct {
            // Each row is a group already.
            let result = |(call, need): (Expr, Need)| match (call, &weight) {
                (_, Some(weight)) if need == Need::Count => checked(weight.clone()),
                (Expr::AggregateFunction(mut call), _) => call.params.args.remove(0),
                (other, _) => other,
            };
            return Ok((
                scan(planned, name)?,
                keys.into_iter().chain(calls.into_iter().map(result)).collect(),
            ));
        }
        let (input, mut inner) = (scan(planned, name)?, Vec::new());
        let mut add = |call: Expr| {
            inner.push(call.alias(format!("#{}", keys.len() + inner.len())));
            column(&format!("#{}", keys.len() + inner.len() - 1))
        };
        let mut results: Vec<_> =
            (0..keys.len()).map(|index| column(&format!("#{index}"))).collect();
        for (call, need) in calls {
            results.push(match (&weight, &call, need) {
                (Some(weight), Expr::AggregateFunction(call), _) if need != Need::Nothing => {
                    weighted(&call.params, need, weight, input.schema(), &mut add)?
                }
                _ => add(call),
            });
        }
        let keys =
            keys.iter().enumerate().map(|(index, key)| key.clone().alias(format!("#{index}")));
        Ok((
            LogicalPlan::Aggregate(Aggregate::try_new(Arc::new(input), keys.collect(), inner)?),
            results,
        ))
    }
}

/// A call over rows that each stand for `weight` matches. `add` takes the aggregates that it is made of.
fn weighted(
    call: &AggregateFunctionParams,
    need: Need,
    weight: &Expr,
    schema: &DFSchema,
    add: &mut impl FnMut(Expr) -> Expr,
) -> Result<Expr> {
    let filter = call.filter.as_deref().cloned();
    let nullable =
        call.args.iter().filter(|arg| arg.as_literal().is_none_or(|value| value.is_null()));
    let present = filter.clone().into_iter().chain(nullable.map(|arg| arg.clone().is_not_null()));
    let matches = sum(weight.clone(), conjunction(present));
    let (Need::Sum { is_added } | Need::Average { is_added }) = need else {
        return Ok(checked(add(matches)));
    };
    let argument = call.args[0].clone();
    let total = match argument.get_type(schema)? {
        _ if is_added => argument,
        DataType::Decimal128(..) => argument * cast(checked(weight.clone()), WEIGHT_TYPE),
        data_type => argument * cast(checked(weight.clone()), data_type),
    };
    let total = add(sum(total, filter));
    Ok(match need {
        Need::Average { .. } => total / cast(checked(add(matches)), DataType::Float64),
        _ => total,
    })
}

pub(super) fn sum(value: Expr, filter: Option<Expr>) -> Expr {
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
pub(super) fn checked(weight: Expr) -> Expr {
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
