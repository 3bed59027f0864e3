//! A set of dense ids, a bit for each.

use arrow::buffer::BooleanBuffer;

/// A set of the ids below some bound.
#[derive(Clone, Debug, Default)]
pub struct Bitmap {
    words: Vec<u32>,
}

impl Bitmap {
    /// The empty set, with room for the ids below `bound`.
    pub fn new(bound: usize) -> Self {
        Self { words: vec![0; bound.div_ceil(32)] }
    }

    /// The set of `ids`, which are all below `bound`.
    pub fn from_ids(bound: usize, ids: impl IntoIterator<Item = u32>) -> Self {
        let mut set = Self::new(bound);
        ids.into_iter().for_each(|id| set.insert(id));
        set
    }

    /// The positions of the true values.
    pub fn from_booleans(values: &BooleanBuffer) -> Self {
        let halves = |word: u64| [word as u32, (word >> 32) as u32];
        Self { words: values.bit_chunks().iter_padded().flat_map(halves).collect() }
    }

    /// Whether `id` is in the set.
    #[inline(always)]
    pub fn contains(&self, id: u32) -> bool {
        self.words[id as usize / 32] >> (id % 32) & 1 != 0
    }

    /// Adds `id`.
    #[inline(always)]
    pub fn insert(&mut self, id: u32) {
        self.words[id as usize / 32] |= 1 << (id % 32);
    }

    /// Takes `id` out.
    #[inline(always)]
    pub fn remove(&mut self, id: u32) {
        self.words[id as usize / 32] &= !(1 << (id % 32));
    }

    /// Takes `id` out, and perhaps some ids near it. It empties a set faster than [`Self::remove`].
    #[inline(always)]
    pub(crate) fn clear_around(&mut self, id: u32) {
        self.words[id as usize / 32] = 0;
    }

    /// Keeps the ids that `other` has too.
    pub fn intersect(&mut self, other: &Self) {
        self.words.iter_mut().zip(&other.words).for_each(|(word, mask)| *word &= mask);
    }

    /// Adds the ids of `other`.
    pub(crate) fn unite(&mut self, other: &Self) {
        self.words.iter_mut().zip(&other.words).for_each(|(word, more)| *word |= more);
    }

    /// The number of ids in the set.
    pub fn count(&self) -> usize {
        self.words.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// The ids from `start` on, in order.
    pub fn ids_from(&self, start: u32) -> impl Iterator<Item = u32> + '_ {
        let mut index = start as usize / 32;
        let mut word = self.words.get(index).map_or(0, |word| word & (!0 << (start % 32)));
        std::iter::from_fn(move || {
            while word == 0 {
                index += 1;
                word = *self.words.get(index)?;
            }
            let bit = word.trailing_zeros();
            word &= word - 1;
            Some(index as u32 * 32 + bit)
        })
    }

    /// Every `stride`th id, from the first on.
    pub(crate) fn every(&self, stride: usize) -> Vec<u32> {
        let (mut ids, mut skip) = (Vec::new(), 0);
        for (index, mut word) in
            self.words.iter().copied().enumerate().filter(|&(_, word)| word != 0)
        {
            while skip < word.count_ones() as usize {
                (0..skip).for_each(|_| word &= word - 1);
                ids.push(index as u32 * 32 + word.trailing_zeros());
                (word, skip) = (word & (word - 1), stride - 1);
            }
            skip -= word.count_ones() as usize;
        }
        ids
    }

    pub(crate) fn words(&self) -> &[u32] {
        &self.words
    }
}

/// Whether `id` passes a filter that may be absent.
#[inline(always)]
pub(crate) fn passes(filter: Option<&Bitmap>, id: u32) -> bool {
    filter.is_none_or(|set| set.contains(id))
}
