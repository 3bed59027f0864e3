//! Numbers the rows of a vertex table in key order.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::ArrayRef;

use super::keys::{KeyBytes, as_integers, comparator, nulls_of};
use super::{Ids, Root};
use crate::memory::{Reservation, Unlimited};
use crate::{Result, Room, Work};

/// Why a declared key is not one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyFault {
    /// This row's key holds a NULL.
    Null(usize),
    /// Another row has this row's key.
    Duplicate(usize),
}

/// The dense ids of a vertex table.
///
/// The first rows are settled: their ids are in the order of their keys. A row that was added later has its own
/// position as its id, so that adding it moves no other vertex.
#[derive(Clone, Debug)]
pub struct Numbering {
    /// The number of vertices.
    pub count: usize,
    /// The number of the settled ones.
    pub settled: usize,
    /// The row of each settled vertex. `None` where those rows are in key order already.
    pub rows: Option<Ids>,
    /// The first thing that is wrong with the key.
    pub fault: Option<KeyFault>,
    /// The later vertices in the order of their keys, each with the number of settled ones that have lower keys.
    /// Empty where all ids are in that order.
    pub(super) later: Arc<[(u32, u32)]>,
    pub(super) root: Root,
    pub(super) _memory: Arc<dyn Reservation>,
}

impl Numbering {
    /// Numbers `count` rows, the `settled` ones by the `key` columns; with none, by position.
    pub fn new(
        [settled, count]: [usize; 2],
        key: &[ArrayRef],
        purpose: &str,
        work: &Work,
    ) -> Result<Self> {
        let key: Vec<_> = key.iter().map(|column| column.slice(0, settled)).collect();
        let null = first_null(&key);
        let (rows, fault) = if key.is_empty() || null.is_some() {
            (None, null.map(KeyFault::Null))
        } else if let Some(values) = as_integers(&key)? {
            order(settled, |row| values[row], purpose, work)?
        } else {
            let values = KeyBytes::of(&key, purpose, work)?;
            order(settled, |row| values.row(row), purpose, work)?
        };
        let (later, root, _memory) = (Arc::default(), Root::fresh(), Arc::new(Unlimited));
        Ok(Self { count, settled, rows, fault, later, root, _memory })
    }

    /// The same ids, once rows have been added and there are `count`.
    pub fn extended(&self, count: usize) -> Self {
        Self { count, ..self.clone() }
    }

    /// The same ids, with the keys of the later vertices checked and put in order. `key` is in the order of ids.
    pub fn with_later_keys(&self, key: &[ArrayRef], purpose: &str, work: &Work) -> Result<Self> {
        let (settled, count) = (self.settled, self.count);
        let added: Vec<_> =
            key.iter().map(|column| column.slice(settled, count - settled)).collect();
        if let Some(row) = first_null(&added) {
            return Ok(Self { fault: Some(KeyFault::Null(settled + row)), ..self.clone() });
        }
        let compare = comparator(key, key)?;
        if (settled.max(1)..count).all(|id| compare(id - 1, id).is_lt()) {
            return Ok(self.clone());
        }
        let _sorting = work.reserve(purpose, (count - settled) * 12)?;
        let mut later: Vec<_> = (settled as u32..count as u32).collect();
        later.sort_by(|&a, &b| compare(a as usize, b as usize));
        let twice =
            later.windows(2).find(|pair| compare(pair[0] as usize, pair[1] as usize).is_eq());
        let (mut fault, mut placed) = (twice.map(|pair| pair[1] as usize), Vec::new());
        for &id in &later {
            let place = search(settled, |other| compare(other, id as usize));
            fault = fault.or(place.is_ok().then_some(id as usize));
            placed.push((id, place.unwrap_or_else(|place| place) as u32));
        }
        Ok(Self { later: placed.into(), fault: fault.map(KeyFault::Duplicate), ..self.clone() })
    }

    /// The ids in the order of their keys.
    pub fn ids_by_key(&self) -> impl Iterator<Item = u32> + '_ {
        let (ordered, mut next) = ((self.count - self.later.len()) as u32, 0);
        let runs = self.later.iter().map(|&(id, place)| (Some(id), place)).chain([(None, ordered)]);
        runs.flat_map(move |(id, place)| (std::mem::replace(&mut next, place)..place).chain(id))
    }

    /// Whether comparing two ids is comparing their keys.
    pub fn is_in_key_order(&self) -> bool {
        self.later.is_empty()
    }

    /// The vertex with some key. `compare` tells how the key of a vertex compares with that.
    #[inline]
    pub fn find(&self, compare: impl Fn(usize) -> Ordering) -> Option<u32> {
        let among_later =
            || search(self.later.len(), |place| compare(self.later[place].0 as usize)).ok();
        (search(self.count - self.later.len(), &compare).ok().map(|id| id as u32))
            .or_else(|| among_later().map(|place| self.later[place].0))
    }

    /// The row of each vertex.
    pub fn row_of_each(&self) -> impl Iterator<Item = u32> + '_ {
        let rows = self.rows.as_ref().map_or(&[][..], |rows| rows.all());
        rows.iter().copied().chain(rows.len() as u32..self.count as u32)
    }
}

/// The place below `count` at which `compare`, which rises, gives equality, or else the first where it is greater.
#[inline]
fn search(count: usize, compare: impl Fn(usize) -> Ordering) -> std::result::Result<usize, usize> {
    let (mut low, mut high) = (0, count);
    while low < high {
        let middle = low.midpoint(high);
        match compare(middle) {
            Ordering::Less => low = middle + 1,
            Ordering::Equal => return Ok(middle),
            Ordering::Greater => high = middle,
        }
    }
    Err(low)
}

fn first_null(key: &[ArrayRef]) -> Option<usize> {
    nulls_of(key)?.iter().position(|is_valid| !is_valid)
}

fn order<K: Ord + Copy + Send>(
    count: usize,
    key: impl Fn(usize) -> K,
    purpose: &str,
    work: &Work,
) -> Result<(Option<Ids>, Option<KeyFault>)> {
    if (1..count).all(|row| key(row - 1) < key(row)) {
        return Ok((None, None));
    }
    let mut pairs =
        Room::collect(count, (0..count).map(|row| (key(row), row as u32)), purpose, work)?;
    sort(&mut pairs, &|pair| pair.0, work.threads_for(count), work)?;
    let duplicate = pairs.windows(2).find(|pair| pair[0].0 == pair[1].0);
    let fault = duplicate.map(|pair| KeyFault::Duplicate(pair[1].1 as usize));
    let rows = Room::collect(count, pairs.iter().map(|pair| pair.1), purpose, work)?;
    Ok((Some(rows.into()), fault))
}

/// Sorts by halving at the median, which gives places to share the work and to stop it.
pub fn sort<T: Send, K: Ord>(
    items: &mut [T],
    key: &(impl Fn(&T) -> K + Sync),
    threads: usize,
    work: &Work,
) -> Result<()> {
    const PIECE: usize = 1 << 19;
    work.check()?;
    if items.len() <= PIECE {
        items.sort_unstable_by_key(key);
        return Ok(());
    }
    let middle = items.len() / 2;
    let (low, _, high) = items.select_nth_unstable_by_key(middle, key);
    if threads > 1 {
        work.each([low, high], |half| sort(half, key, threads / 2, work)).map(drop)
    } else {
        sort(low, key, 1, work).and_then(|()| sort(high, key, 1, work))
    }
}
