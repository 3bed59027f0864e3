//! Finds the elements that can pass a range, a prefix or an equality in the sorted order of their property.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use datafusion::arrow::array::{Array, ArrayRef, make_comparator};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::SortOptions;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::utils::split_binary;
use datafusion::logical_expr::{Expr, Operator};
use relgo_core::{Chunk, Column, Predicate};

use super::MatchValues;
use super::conjuncts::Priced;
use super::read::{Read, Source};
use crate::error::is_out_of_memory;
use crate::store::{SortedOrder, Values};

/// A smaller table is always scanned.
const FEWEST: usize = 16_384;
/// A condition is narrow if it leaves one element in this many, or fewer.
const NARROW: usize = 32;
/// The scans by narrow conditions after which a column is sorted. That takes as long as a few dozen of them.
const SCANS_BEFORE_SORTING: usize = 2;
/// The elements that tell whether a condition is narrow.
const SAMPLE: usize = 256;
/// The nanoseconds for finding and testing one candidate, beside what its condition costs.
const CANDIDATE: f64 = 4.0;

/// The least and the greatest value that may pass, where there is a limit.
type Limits = [Option<ScalarValue>; 2];

/// The value that `condition` compares with constants, and those constants, if it is true for no other.
pub(crate) fn equal_to_one_of(condition: &Expr) -> Option<(&str, Vec<ScalarValue>)> {
    let (mut name, mut constants) = (None, Vec::new());
    for alternative in split_binary(condition, Operator::Or) {
        let (value, listed) = match alternative {
            Expr::BinaryExpr(equal) if equal.op == Operator::Eq => {
                (&*equal.left, std::slice::from_ref(&*equal.right))
            }
            Expr::InList(list) if !list.negated => (&*list.expr, &list.list[..]),
            _ => return None,
        };
        let compared = value.try_as_col()?.name.as_str();
        if *name.get_or_insert(compared) != compared {
            return None;
        }
        constants.extend(
            listed.iter().map(|item| item.as_literal().cloned()).collect::<Option<Vec<_>>>()?,
        );
    }
    name.zip((!constants.is_empty()).then_some(constants))
}

/// The texts that start as `pattern` does before its first wildcard.
fn prefix_limits(pattern: &ScalarValue) -> Option<Limits> {
    let prefix = pattern.try_as_str()??.split(['%', '_', '\\']).next()?;
    let mut start = prefix.chars();
    let after = char::from_u32(u32::from(start.next_back()?) + 1)
        .map(|next| format!("{}{next}", start.as_str()));
    let typed = |text: String| ScalarValue::from(text).cast_to(&pattern.data_type()).ok();
    Some([typed(prefix.to_string()), after.and_then(typed)])
}

/// The value that `condition` is about, and ranges outside of which it is never true.
fn limits_of(condition: &Expr) -> Option<(&str, Vec<Limits>)> {
    if let Some((name, constants)) = equal_to_one_of(condition) {
        return Some((
            name,
            constants.into_iter().map(|value| [Some(value.clone()), Some(value)]).collect(),
        ));
    }
    let (value, limits) = match condition {
        Expr::Like(like)
            if !like.negated && !like.case_insensitive && like.escape_char.is_none() =>
        {
            (&like.expr, prefix_limits(like.pattern.as_literal()?)?)
        }
        Expr::BinaryExpr(binary) => match (binary.op, binary.right.as_literal()?.clone()) {
            (Operator::Gt | Operator::GtEq, bound) => (&binary.left, [Some(bound), None]),
            (Operator::Lt | Operator::LtEq, bound) => (&binary.left, [None, Some(bound)]),
            _ => return None,
        },
        _ => return None,
    };
    Some((&value.try_as_col()?.name, vec![limits]))
}

/// One property, with the ranges that its conditions leave.
#[derive(Debug)]
struct Limited {
    /// For each table of the variable, its first id and its values.
    tables: Vec<(u32, Arc<Values>)>,
    /// For each condition, its ranges.
    conditions: Vec<Vec<[Option<ArrayRef>; 2]>>,
}

impl Limited {
    /// One for each property that some of `conditions` put limits on.
    fn all(match_values: &MatchValues<'_>, conditions: &[Expr]) -> Vec<Self> {
        let mut all: Vec<(&str, Self)> = Vec::new();
        for (name, ranges) in conditions.iter().filter_map(limits_of) {
            let read = match_values.read_of(match_values.matching.position(name));
            let Read::Element { space, sources, data_type, may_be_absent: false, .. } = &*read
            else {
                continue;
            };
            let table = |(source, &first): (&Source, _)| {
                if let Source::Values(values) = source {
                    Some((first, Arc::clone(values)))
                } else {
                    None
                }
            };
            // The two zeros of floats are equal, and stand apart in the order.
            let fits = |bound: &ScalarValue| {
                let is_zero = matches!(
                    bound,
                    ScalarValue::Float32(Some(0.0)) | ScalarValue::Float64(Some(0.0))
                );
                bound.data_type() == *data_type && !bound.is_null() && !is_zero
            };
            let tables: Option<Vec<_>> = sources.iter().zip(&space.starts).map(table).collect();
            let Some(tables) = tables.filter(|_| {
                SortedOrder::is_for(data_type) && ranges.iter().flatten().flatten().all(fits)
            }) else {
                continue;
            };
            let ranges = ranges
                .into_iter()
                .map(|limits| limits.map(|bound| bound?.to_array().ok()))
                .collect();
            match all.iter_mut().find(|known| known.0 == name) {
                Some((_, known)) => known.conditions.push(ranges),
                None => all.push((name, Self { tables, conditions: vec![ranges] })),
            }
        }
        all.into_iter().map(|(_, limited)| limited).collect()
    }

    fn count(&self) -> usize {
        self.tables.iter().map(|table| table.1.array().len()).sum()
    }

    /// Ranges of `ids`, which are in the order of `values`, that hold all those that pass. They may overlap.
    fn places(&self, values: &Values, ids: &[u32]) -> Option<Vec<Range<usize>>> {
        let place = |bound: &Option<ArrayRef>, is_end: bool| {
            let Some(bound) = bound else { return Some(if is_end { ids.len() } else { 0 }) };
            let compare = make_comparator(values.array(), bound, SortOptions::default()).ok()?;
            Some(ids.partition_point(|&id| {
                compare(id as usize, 0).is_lt() || (is_end && compare(id as usize, 0).is_eq())
            }))
        };
        let (mut within, mut listed) = (0..ids.len(), None);
        for ranges in &self.conditions {
            let ranges =
                ranges.iter().map(|[low, high]| Some(place(low, false)?..place(high, true)?));
            match ranges.collect::<Option<Vec<_>>>()? {
                one if one.len() == 1 => {
                    within = within.start.max(one[0].start)..within.end.min(one[0].end)
                }
                several => listed = Some(several),
            }
        }
        let cut = |range: Range<usize>| range.start.max(within.start)..range.end.min(within.end);
        let ranges = listed.unwrap_or_else(|| vec![within.clone()]).into_iter().map(cut);
        Some(ranges.filter(|range| !range.is_empty()).collect())
    }

    /// For each table, the places of the candidates in its sorted order, if it has one.
    fn found(&self) -> Option<Vec<Vec<Range<usize>>>> {
        self.tables
            .iter()
            .map(|(_, values)| self.places(values, &values.order.get()?.as_ref()?.ids))
            .collect()
    }

    /// Notes a scan of each table whose sample is mostly out of the ranges.
    fn note_scan(&self) -> Option<()> {
        let (mut tried, mut left) = (0, 0);
        for (_, values) in self.tables.iter().filter(|table| !table.1.order.initialized()) {
            let (array, stride) = (values.array(), (self.count() / SAMPLE).max(1));
            let mut ids: Vec<_> = (0..array.len()).step_by(stride).map(|id| id as u32).collect();
            tried += ids.len();
            ids.retain(|&id| array.is_valid(id as usize));
            let compare = make_comparator(array, array, SortOptions::default()).ok()?;
            ids.sort_unstable_by(|&a, &b| compare(a as usize, b as usize));
            left += self.places(values, &ids)?.iter().map(Range::len).sum::<usize>();
        }
        (left * NARROW <= tried).then(|| {
            self.tables.iter().for_each(|table| _ = table.1.narrow_scans.fetch_add(1, Relaxed))
        })
    }
}

fn is_worth_sorting(match_values: &MatchValues<'_>, variable: Column) -> bool {
    let settings = match_values.settings;
    settings.sorted_conditions
        && (settings.is_eager() || match_values.spaces[variable].count() >= FEWEST)
}

/// Sorts the properties of `variable` that `conditions` read, where narrow conditions have scanned them often enough.
pub(crate) async fn sort_scanned(
    match_values: &MatchValues<'_>,
    variable: Column,
    conditions: &[&Expr],
) -> Result<()> {
    if !is_worth_sorting(match_values, variable) {
        return Ok(());
    }
    let positions = match_values.matching.values_in(conditions.iter().copied());
    for read in positions.into_iter().map(|position| match_values.read_of(position)) {
        let Read::Element { sources, .. } = &*read else { continue };
        for source in sources {
            let Source::Values(values) = source else { continue };
            let is_due = values.narrow_scans.load(Relaxed) >= SCANS_BEFORE_SORTING
                || (match_values.settings.is_eager()
                    && SortedOrder::is_for(values.array().data_type()));
            if is_due && !values.order.initialized() {
                let array = Arc::clone(values.array());
                let build = || {
                    match_values
                        .indexer
                        .work(array.len(), move |work| SortedOrder::of(&array, work))
                };
                match Box::pin(values.order.get_or_try_init(build)).await {
                    Err(error) if !is_out_of_memory(&error) => return Err(error),
                    _ => {}
                }
            }
        }
    }
    Ok(())
}

/// A test, with what the sorted orders know of the elements that can pass it.
#[derive(Debug)]
struct Narrowed {
    test: Arc<dyn Predicate>,
    properties: Vec<Limited>,
    /// The position of the property that leaves the fewest, and their places in each of its tables.
    best: Option<(usize, Vec<Vec<Range<usize>>>)>,
}

impl Predicate for Narrowed {
    fn select(&self, chunk: &Chunk) -> relgo_core::Result<BooleanBuffer> {
        self.test.select(chunk)
    }

    fn select_range(&self, column: Column, ids: Range<usize>) -> relgo_core::Result<BooleanBuffer> {
        self.test.select_range(column, ids)
    }

    fn candidates(&self) -> Option<Vec<u32>> {
        let Some((position, places)) = &self.best else {
            self.properties.iter().for_each(|property| _ = property.note_scan());
            return None;
        };
        let mut ids = Vec::new();
        for ((first, values), ranges) in self.properties[*position].tables.iter().zip(places) {
            let order = &values.order.get()?.as_ref()?.ids;
            ids.extend(ranges.iter().flat_map(|range| &order[range.clone()]).map(|id| first + id));
        }
        Some(ids)
    }
}

/// `priced`, which tests `conditions` on `variable`, with the help of sorted orders.
pub(crate) fn narrowed(
    match_values: &MatchValues<'_>,
    variable: Column,
    conditions: &[Expr],
    priced: Priced,
) -> Priced {
    if !is_worth_sorting(match_values, variable) {
        return priced;
    }
    let (properties, count) =
        (Limited::all(match_values, conditions), match_values.spaces[variable].count());
    let size =
        |places: &[Vec<Range<usize>>]| places.iter().flatten().map(Range::len).sum::<usize>();
    let found = properties
        .iter()
        .enumerate()
        .filter_map(|(position, property)| Some((position, property.found()?)));
    let best = found.min_by_key(|(_, places)| size(places));
    let share = best.as_ref().map_or(1.0, |(_, places)| size(places) as f64 / count.max(1) as f64);
    // It stays above zero, which would say that the condition has run.
    let unit = (share * (CANDIDATE + priced.reached)).max(1e-6);
    let best = best.filter(|_| unit < priced.unit || match_values.settings.is_eager());
    Priced {
        unit: if best.is_some() { unit } else { priced.unit },
        most: priced.most.min(share),
        predicate: Arc::new(Narrowed { test: priced.predicate, properties, best }),
        reached: priced.reached,
    }
}
