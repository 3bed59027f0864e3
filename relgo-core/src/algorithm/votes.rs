//! Adds up the weights that the neighbours of one vertex give to each label.

pub(super) struct Votes {
    /// For each label.
    weights: Vec<i64>,
    /// The labels that have a weight come first.
    labels: Vec<u32>,
    count: usize,
}

impl Votes {
    pub const BYTES_PER_LABEL: usize = 12;

    pub fn new(labels: usize) -> Self {
        Self { weights: vec![0; labels], labels: vec![0; labels + 1], count: 0 }
    }

    /// Adds `votes`, each a label and a weight above zero.
    #[inline(always)]
    pub fn add(&mut self, votes: impl Iterator<Item = (u32, i64)>) {
        let (weights, labels, mut count) =
            (&mut self.weights[..], &mut self.labels[..], self.count);
        for (label, weight) in votes {
            let known = &mut weights[label as usize];
            labels[count] = label;
            count += usize::from(*known == 0);
            *known += weight;
        }
        self.count = count;
    }

    #[inline(always)]
    pub fn of(&self, label: u32) -> i64 {
        self.weights[label as usize]
    }

    /// Gives `visit` each label with its weight, in the order of their first votes, and forgets them.
    #[inline(always)]
    pub fn drain(&mut self, mut visit: impl FnMut(u32, i64)) {
        for &label in &self.labels[..std::mem::take(&mut self.count)] {
            visit(label, std::mem::take(&mut self.weights[label as usize]));
        }
    }
}
