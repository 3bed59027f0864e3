//! Finds out from the data which elements pass a variable's own conditions: by looking keys up, by
//! a sample, or by running the conditions once over the whole table.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanBufferBuilder, make_comparator};
use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::{Result, ScalarValue};

use datafusion::logical_expr::{Expr, lit};
use relgo_core::{Bitmap, Chunk, IdSet, Predicate, Selection, Test};

use super::terms::TermFinder;
use crate::error::from_core;
use crate::eval::conjuncts::{Priced, all_of};
use crate::eval::ranges::{equal_to_one_of, narrowed};
use crate::eval::read::{Read, Source};
use crate::logical::{Facet, ValueKind, Var, column};

/// Conditions on up to this many elements are simply run.
const FEW: usize = 1024;
/// So are those that take no more than this many nanoseconds, since a sorted order leaves few elements.
const TRIFLE: f64 = 600.0;
/// The elements that a condition on more is tried on.
const SAMPLE: usize = 256;
/// The elements that are evaluated at a time.
const PIECE: usize = 1 << 14;

/// Those of `ids` that pass.
fn passing(
    predicate: &dyn Predicate,
    variable: Var,
    ids: Vec<u32>,
) -> relgo_core::Result<Vec<u32>> {
    if ids.is_empty() {
        return Ok(ids);
    }
    let chunk = Chunk::of(variable, ids);
    Ok(predicate.select(&chunk)?.set_indices().map(|row| chunk.columns[variable][row]).collect())
}

/// The vertices that have one of `keys`, if the value `name` is their key.
fn look_up(finder: &TermFinder<'_>, name: &str, keys: &ArrayRef) -> Result<Option<Vec<u32>>> {
    let (position, mut ids) = (finder.values.matching.position(name), Vec::new());
    let (value, read) = (&finder.values.matching.values[position], finder.values.read_of(position));
    let (
        ValueKind::Element(variable, Facet::Property(property)),
        Read::Element { space, sources, .. },
    ) = (&value.kind, &*read)
    else {
        return Ok(None);
    };
    if !finder.values.settings.key_order
        || sources.iter().any(|source| matches!(source, Source::Decoded(..)))
        || value.data_type.is_floating()
        || keys.data_type() != &value.data_type
        || !finder.values.matching.is_ordered_key(*variable, property, &value.data_type)
    {
        return Ok(None);
    }
    for ((source, &first), numbering) in sources.iter().zip(&space.starts).zip(&space.numberings) {
        let (Source::Values(values) | Source::Unverified(values)) = source else { continue };
        let (array, verify) = values.by_rows();
        if let (Some(known), Some(keys)) =
            (array.as_primitive_opt::<Int64Type>(), keys.as_primitive_opt::<Int64Type>())
        {
            let mut keys: Vec<_> = keys.iter().flatten().collect();
            keys.dedup();
            keys.sort_unstable();
            keys.dedup();
            let is_plain = numbering.is_in_key_order() && matches!(source, Source::Values(_));
            let find = |key: &i64| match is_plain {
                true => known.values().binary_search(key).ok().map(|id| id as u32),
                false => numbering.find(|id| {
                    verify(id);
                    known.value(id).cmp(key)
                }),
            };
            ids.extend(keys.iter().filter_map(find).map(|id| first + id));
            continue;
        }
        let compare = make_comparator(array, keys, SortOptions::default())?;
        for key in (0..keys.len()).filter(|&key| keys.is_valid(key)) {
            let found = numbering.find(|id| {
                verify(id);
                compare(id, key)
            });
            ids.extend(found.map(|id| first + id));
        }
    }
    Ok(Some(ids))
}

/// What is known of the elements of `variable` that pass `conditions`, and the keys passed to
/// it, without reading a large table.
pub(crate) fn select(
    finder: &TermFinder<'_>,
    variable: Var,
    conditions: &[&Expr],
) -> Result<Option<(Selection, f64)>> {
    let (count, mut rest, mut found) = (finder.values.spaces[variable].count(), Vec::new(), None);
    for &condition in conditions {
        if let Some((name, constants)) = equal_to_one_of(condition).filter(|_| found.is_none())
            && let Ok(keys) = ScalarValue::iter_to_array(constants)
            && let Some(ids) = look_up(finder, name, &keys)?
        {
            found = Some(ids);
        } else {
            rest.push(condition.clone());
        }
    }
    for (name, keys) in finder.values.matching.reader.keys.iter().filter(|(name, _)| {
        finder.values.matching.reads(&[finder.values.matching.position(name)]) == [variable]
    }) {
        match (look_up(finder, name, keys)?, &mut found) {
            (Some(mut ids), Some(known)) => {
                ids.sort_unstable();
                known.retain(|id| ids.binary_search(id).is_ok());
            }
            (Some(ids), None) => found = Some(ids),
            (None, _) if keys.is_empty() => found = Some(Vec::new()),
            (None, _) => {
                let listed =
                    (0..keys.len()).map(|row| ScalarValue::try_from_array(keys, row).map(lit));
                rest.push(column(name).in_list(listed.collect::<Result<_>>()?, false));
            }
        }
    }
    let known = |ids| Some((Selection::known(IdSet::from_ids(count, ids)), 0.0));
    let Some(priced) = all_of(&finder.values, variable, &rest)? else {
        return Ok(found.and_then(known));
    };
    if let Some(ids) = found {
        return passing(&*priced.predicate, variable, ids).map(known).map_err(from_core);
    }
    let Priced { predicate, unit, reached, most } =
        narrowed(&finder.values, variable, &rest, priced);
    // A condition may fail on elements that no match reaches. It then runs on those that one does.
    let all = || predicate.candidates().unwrap_or_else(|| (0..count as u32).collect());
    if (count <= FEW || count as f64 * unit <= TRIFLE)
        && finder.values.settings.filter_bitmaps
        && let Ok(ids) = passing(&*predicate, variable, all())
    {
        return Ok(known(ids));
    }
    let (mut random, stride) =
        (fastrand::Rng::with_seed(count as u64), count.div_ceil(SAMPLE).max(1));
    let tried: Vec<_> = (0..count)
        .step_by(stride)
        .map(|start| random.usize(start..count.min(start + stride)) as u32)
        .collect();
    let total = tried.len().max(1) as f64;
    let (fraction, sample) = passing(&*predicate, variable, tried)
        .map_or((0.3, Vec::new()), |sample| ((sample.len() as f64).max(0.3) / total, sample));
    let fraction = fraction.min(most.max(0.3 / count.max(1) as f64));
    Ok(Some((Selection { test: Test::Lazy(predicate, reached), fraction, sample }, unit)))
}

/// Runs a condition over all elements of `variable`, on all threads.
pub(crate) async fn evaluate(
    finder: &TermFinder<'_>,
    variable: Var,
    selection: &Selection,
    unit: f64,
) -> Result<Selection> {
    let Test::Lazy(predicate, _) = &selection.test else { return Ok(selection.clone()) };
    let (count, predicate) = (finder.values.spaces[variable].count(), Arc::clone(predicate));
    let mut memory = relgo_core::memory::Pool::reserve(
        &*finder.values.indexer.pool,
        "the elements that pass a condition",
    );
    memory.resize(count / 8).map_err(from_core)?;
    finder.held.lock().push(memory);
    // Work that takes less than waking a thread is done here. A nested pattern may take any time.
    let weight = (count as f64 * unit / 16.0) as usize;
    let listener = finder.audience.as_ref().map(|audience| audience.join());
    let most = if listener.is_some() { usize::MAX } else { weight };
    let set = finder.values.indexer.work(most, move |work| {
        if let Some(candidates) = predicate.candidates() {
            let mut ids = Vec::new();
            for piece in candidates.chunks(PIECE) {
                work.check()?;
                ids.extend(passing(&*predicate, variable, piece.to_vec())?);
            }
            // Sorting a list takes longer than marking a bitmap, unless the list is tiny.
            return Ok(Selection::known(match ids.len() * 2048 < count {
                true => IdSet::from_ids(count, ids),
                false => IdSet::from_bitmap(count, Bitmap::from_ids(count, ids)),
            }));
        }
        let threads = work.threads_for(weight * 4);
        let share = count.div_ceil(threads).next_multiple_of(PIECE);
        let shares = work.each((0..count).step_by(share.max(1)), |first| {
            let pieces = (first..count.min(first + share)).step_by(PIECE).map(|start| {
                work.check()?;
                predicate.select_range(variable, start..count.min(start + PIECE))
            });
            pieces.collect::<relgo_core::Result<Vec<_>>>()
        })?;
        let mut all = BooleanBufferBuilder::new(count);
        shares.iter().flatten().for_each(|piece| all.append_buffer(piece));
        Ok(Selection::known(IdSet::from_bitmap(count, Bitmap::from_booleans(&all.finish()))))
    });
    let set = set.await;
    listener.into_iter().for_each(|listener| listener.withdraw());
    set
}
