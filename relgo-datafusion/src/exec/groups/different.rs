//! Counts the different elements of one variable in each group.

use relgo_core::Bitmap;

/// Repeats are not looked for among fewer pairs than this.
const FEW: usize = 1 << 22;

/// Pairs of a group and an element. They are only collected, and sorted by counting when they have doubled.
pub(super) struct Different {
    pub groups: Vec<u32>,
    pub ids: Vec<u32>,
    /// The number of ids.
    bound: usize,
    crowded: usize,
}

impl Different {
    pub fn new(bound: usize) -> Self {
        Self { groups: Vec::new(), ids: Vec::new(), bound, crowded: FEW }
    }

    /// Adds pairs whose groups are below `count`.
    pub fn add(&mut self, groups: impl Iterator<Item = u32>, ids: &[u32], count: usize) {
        if self.ids.len() >= self.crowded {
            let counts = self.counts(count);
            let runs = counts
                .iter()
                .zip(0..)
                .map(|(&length, group)| std::iter::repeat_n(group, length as usize));
            self.groups = runs.flatten().collect();
            self.crowded = FEW.max(2 * self.ids.len());
        }
        self.groups.extend(groups);
        self.ids.extend(ids);
    }

    /// The different ids of each of `count` groups. It keeps only those, in the order of their groups.
    pub fn counts(&mut self, count: usize) -> Vec<u64> {
        let mut ends = vec![0; count];
        self.groups.iter().for_each(|&group| ends[group as usize] += 1);
        let mut total = 0;
        for end in &mut ends {
            (*end, total) = (total, total + *end);
        }
        let mut sorted = vec![0; total];
        for (group, &id) in std::mem::take(&mut self.groups).into_iter().zip(&self.ids) {
            sorted[ends[group as usize]] = id;
            ends[group as usize] += 1;
        }
        let (mut seen, mut start, mut kept) = (Bitmap::new(self.bound), 0, 0);
        let count_group = |end: usize| {
            let before = kept;
            for &id in &sorted[std::mem::replace(&mut start, end)..end] {
                self.ids[kept] = id;
                kept += usize::from(!seen.contains(id));
                seen.insert(id);
            }
            self.ids[before..kept].iter().for_each(|&id| seen.remove(id));
            (kept - before) as u64
        };
        let counts = ends.into_iter().map(count_group).collect();
        self.ids.truncate(kept);
        counts
    }

    /// The bytes that it may hold after `more` pairs.
    pub fn bytes(&self, more: usize) -> usize {
        (self.ids.len() + more) * 20 + self.bound / 8
    }
}

#[test]
fn repeats_count_once_whenever_they_are_looked_for() {
    for crowded in [0, FEW] {
        let mut different = Different::new(10);
        different.add([1, 0, 1, 1].into_iter(), &[7, 7, 7, 3], 2);
        different.crowded = crowded;
        different.add([2, 1, 0].into_iter(), &[9, 3, 1], 4);
        assert_eq!(different.counts(4), [2, 2, 1, 0]);
    }
}
