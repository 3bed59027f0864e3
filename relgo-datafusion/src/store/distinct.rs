//! Finds the different values of columns.

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Int64Array, StringViewArray, new_empty_array,
};
use datafusion::arrow::buffer::ScalarBuffer;
use datafusion::arrow::compute::{filter, is_not_null, max, min, sort};
use datafusion::arrow::datatypes::{ArrowNativeType, DataType, Int64Type, SchemaRef};
use datafusion::logical_expr::EmitTo;
use datafusion::physical_plan::aggregates::group_values::new_group_values;
use datafusion::physical_plan::aggregates::order::GroupOrdering;
use relgo_core::kernel::prefetch;
use relgo_core::{Result, Room, Work};

use super::index::strict_cast;
use crate::error::into_core;

/// Integers are marked in a bitmap if that takes no more than this many bits for each row.
const BITS_PER_ROW: u64 = 16;

/// The values of `columns` that are not NULL, each once, with the type of the one column of `schema`. They are
/// sorted, so that the number of threads does not change their order.
pub(super) fn distinct(
    columns: &[&ArrayRef],
    schema: &SchemaRef,
    purpose: &str,
    work: &Work,
) -> Result<ArrayRef> {
    let data_type = schema.field(0).data_type();
    let rows = columns.iter().map(|column| column.len()).sum::<usize>();
    let threads = work.threads_for(rows);
    if data_type.is_integer()
        && *data_type != DataType::UInt64
        && let Some(found) = marked(columns, rows, purpose, work)?
    {
        return strict_cast(&(Arc::new(found) as ArrayRef), data_type);
    }
    if data_type.is_integer() && *data_type != DataType::UInt64 {
        let keys = |column: &ArrayRef| {
            Ok(without_nulls(column, &DataType::Int64)?
                .as_primitive::<Int64Type>()
                .values()
                .clone())
        };
        let found =
            Int64Array::new(in_sets(columns, keys, |&key| key, threads, purpose, work)?, None);
        return strict_cast(&(Arc::new(found) as ArrayRef), data_type);
    }
    // A view holds the whole of a short text.
    let is_short = |column: &&ArrayRef| {
        column.as_string_view_opt().is_some_and(|texts| texts.lengths().all(|length| length <= 12))
    };
    if *data_type == DataType::Utf8View && columns.iter().all(is_short) {
        let keys = |column: &ArrayRef| {
            Ok(without_nulls(column, data_type)?.as_string_view().views().clone())
        };
        let found = in_sets(
            columns,
            keys,
            |&view| StringViewArray::inline_key_fast(view),
            threads,
            purpose,
            work,
        )?;
        return Ok(Arc::new(StringViewArray::try_new(found, Vec::new(), None)?));
    }
    let shares = columns.chunks(columns.len().div_ceil(threads).max(1));
    let found = work.each(shares, |share| hashed(share, schema, purpose, work))?;
    let all = hashed(&found.iter().collect::<Vec<_>>(), schema, purpose, work)?;
    let _sorting = work.reserve(purpose, all.get_array_memory_size() * 3)?;
    Ok(sort(&all, None)?)
}

/// `None` if the integers lie too far apart.
fn marked(
    columns: &[&ArrayRef],
    rows: usize,
    purpose: &str,
    work: &Work,
) -> Result<Option<Int64Array>> {
    let integers = |column: &ArrayRef| {
        Ok::<_, relgo_core::Error>(
            strict_cast(column, &DataType::Int64)?.as_primitive::<Int64Type>().clone(),
        )
    };
    let threads = work.threads_for(rows);
    let bounds = work.share(
        threads,
        columns.iter(),
        || (i64::MAX, i64::MIN),
        |(low, high), column| {
            let values = integers(column)?;
            (*low, *high) =
                (min(&values).unwrap_or(*low).min(*low), max(&values).unwrap_or(*high).max(*high));
            Ok(())
        },
    )?;
    let (low, high) = bounds
        .into_iter()
        .fold((i64::MAX, i64::MIN), |all, one| (all.0.min(one.0), all.1.max(one.1)));
    if low > high || high.abs_diff(low) / BITS_PER_ROW > rows as u64 {
        return Ok(None);
    }
    let words = (high.abs_diff(low) / 64 + 1) as usize;
    let _memory = work.reserve(purpose, words * 8 * threads)?;
    let mut bitmaps = work.share(
        threads,
        columns.iter(),
        || vec![0_u64; words],
        |bitmap, column| {
            let mut mark = |value: i64| {
                bitmap[(value.abs_diff(low) / 64) as usize] |= 1 << (value.abs_diff(low) % 64)
            };
            match integers(column)? {
                values if values.null_count() == 0 => {
                    values.values().iter().copied().for_each(&mut mark)
                }
                values => values.iter().flatten().for_each(&mut mark),
            }
            Ok(())
        },
    )?;
    let mut all = bitmaps.pop().expect("there is a thread");
    bitmaps
        .iter()
        .for_each(|other| all.iter_mut().zip(other).for_each(|(word, other)| *word |= other));
    let all = datafusion::arrow::buffer::BooleanBuffer::new(all.into(), 0, words * 64);
    let values = all.set_indices().map(|place| low + place as i64);
    Ok(Some(Int64Array::new(
        Room::collect(all.count_set_bits(), values, purpose, work)?.into(),
        None,
    )))
}

fn without_nulls(column: &ArrayRef, data_type: &DataType) -> Result<ArrayRef> {
    let values = strict_cast(column, data_type)?;
    Ok(if values.logical_null_count() == 0 {
        values
    } else {
        filter(&values, &is_not_null(&values)?)?
    })
}

/// For keys of a fixed size. Each thread keeps those of its own share of the hashes.
fn in_sets<K: ArrowNativeType + Hash + Eq, O: Ord>(
    columns: &[&ArrayRef],
    keys_of: impl Fn(&ArrayRef) -> Result<ScalarBuffer<K>> + Sync,
    order: impl Fn(&K) -> O + Sync,
    threads: usize,
    purpose: &str,
    work: &Work,
) -> Result<ScalarBuffer<K>> {
    const GROUP: usize = 128;
    let hasher = foldhash::fast::RandomState::default();
    let sets = work.each(0..threads as u64, |share| {
        let mut set = KeySet::with_room(GROUP, purpose, work)?;
        let mut group = [(K::default(), 0); GROUP];
        for column in columns {
            for keys in keys_of(column)?.chunks(GROUP) {
                work.check()?;
                if set.count + GROUP > set.buckets.len() / 2 {
                    let mut larger = KeySet::with_room(set.buckets.len(), purpose, work)?;
                    set.keys().for_each(|key| larger.insert(key, hasher.hash_one(key)));
                    set = larger;
                }
                let mut own = 0;
                for &key in keys {
                    let hash = hasher.hash_one(key);
                    group[own] = (key, hash);
                    own += usize::from(((hash >> 32) * threads as u64) >> 32 == share);
                }
                group[..own]
                    .iter()
                    .for_each(|&(_, hash)| prefetch(set.buckets.get(set.home(hash))));
                group[..own].iter().for_each(|&(key, hash)| set.insert(key, hash));
            }
        }
        Ok(set)
    })?;
    let count = sets.iter().map(|set| set.count + 1).sum();
    let mut all = Room::collect(count, sets.iter().flat_map(KeySet::keys), purpose, work)?;
    drop(sets);
    relgo_core::index::sort(&mut all, &order, threads, work)?;
    Ok(all.into())
}

/// An open-addressing set, whose buckets can be loaded ahead of their use. Zero marks a free one.
struct KeySet<K> {
    buckets: Room<K>,
    count: usize,
    has_zero: bool,
}

impl<K: ArrowNativeType + Eq> KeySet<K> {
    fn with_room(keys: usize, purpose: &str, work: &Work) -> Result<Self> {
        Ok(Self { buckets: Room::zeroed(keys * 2, purpose, work)?, count: 0, has_zero: false })
    }

    fn home(&self, hash: u64) -> usize {
        hash as usize & (self.buckets.len() - 1)
    }

    #[inline]
    fn insert(&mut self, key: K, hash: u64) {
        if key == K::default() {
            self.has_zero = true;
            return;
        }
        let mut bucket = self.home(hash);
        while self.buckets[bucket] != key {
            if self.buckets[bucket] == K::default() {
                self.buckets[bucket] = key;
                self.count += 1;
                return;
            }
            bucket = self.home(bucket as u64 + 1);
        }
    }

    fn keys(&self) -> impl Iterator<Item = K> {
        self.buckets
            .iter()
            .copied()
            .filter(|&key| key != K::default())
            .chain(self.has_zero.then(K::default))
    }
}

fn hashed(
    columns: &[&ArrayRef],
    schema: &SchemaRef,
    purpose: &str,
    work: &Work,
) -> Result<ArrayRef> {
    let data_type = schema.field(0).data_type();
    let mut ids = new_group_values(schema.clone(), &GroupOrdering::None).map_err(into_core)?;
    let (mut memory, mut groups) = (work.reserve(purpose, 0)?, Vec::new());
    for column in columns {
        work.check()?;
        ids.intern(&[without_nulls(column, data_type)?], &mut groups).map_err(into_core)?;
        memory.resize(ids.size())?;
    }
    match ids.is_empty() {
        true => Ok(new_empty_array(data_type)),
        false => Ok(ids.emit(EmitTo::All).map_err(into_core)?.remove(0)),
    }
}
