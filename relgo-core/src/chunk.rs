//! Partial matches on their way between operators: columns of ids.

use std::sync::Arc;

/// The place of one variable in a [`Chunk`]. It is the same in every operator of a plan.
pub type Column = usize;

/// A batch of partial matches.
#[derive(Clone, Debug, Default)]
pub struct Chunk {
    /// The number of rows.
    pub len: usize,
    /// The ids of each variable. Empty for one that is not bound yet, or no longer needed.
    pub columns: Vec<Vec<u32>>,
    /// How many matches each row stands for. Empty where each stands for one.
    ///
    /// Weights stick at `u64::MAX` and never wrap, so that only the final count has to be checked.
    pub weights: Vec<u64>,
    /// The paths that columns of path numbers refer to.
    pub traces: Vec<(Column, Arc<Traces>)>,
}

impl Chunk {
    /// No rows, with room for `columns` variables.
    pub fn new(columns: usize) -> Self {
        Self { columns: vec![Vec::new(); columns], ..Self::default() }
    }

    /// The elements `ids` of the variable in `column`.
    pub fn of(column: Column, ids: Vec<u32>) -> Self {
        let mut chunk = Self::new(column + 1);
        chunk.len = ids.len();
        chunk.columns[column] = ids;
        chunk
    }

    /// The weight of `row`.
    #[inline(always)]
    pub fn weight(&self, row: usize) -> u64 {
        self.weights.get(row).copied().unwrap_or(1)
    }

    /// The first vertex and the steps of the path that `row` has in `column`.
    pub fn trace(&self, column: Column, row: usize) -> (u32, &[TraceStep]) {
        let (_, traces) =
            self.traces.iter().find(|(traced, _)| *traced == column).expect("a path column");
        traces.get(self.columns[column][row] as usize)
    }

    /// The given rows, in the given order.
    pub fn take(&self, rows: &[u32]) -> Self {
        fn pick<T: Copy>(values: &[T], rows: &[u32]) -> Vec<T> {
            let rows = if values.is_empty() { &[] } else { rows };
            rows.iter().map(|&row| values[row as usize]).collect()
        }
        let columns = self.columns.iter().map(|ids| pick(ids, rows)).collect();
        Self {
            len: rows.len(),
            columns,
            weights: pick(&self.weights, rows),
            traces: self.traces.clone(),
        }
    }

    /// Adds the rows of `added`, which has no paths.
    pub fn append(&mut self, added: &Self) {
        self.columns.resize(self.columns.len().max(added.columns.len()), Vec::new());
        self.columns.iter_mut().zip(&added.columns).for_each(|(ids, more)| ids.extend(more));
        if !self.weights.is_empty() || !added.weights.is_empty() {
            self.weights.resize(self.len, 1);
            self.weights.extend(&added.weights);
            self.weights.resize(self.len + added.len, 1);
        }
        self.len += added.len;
    }

    /// The bytes that the chunk holds.
    pub fn bytes(&self) -> usize {
        self.columns.iter().map(|ids| ids.capacity() * 4).sum::<usize>()
            + self.weights.capacity() * 8
    }

    pub(crate) fn clear(&mut self) {
        self.len = 0;
        self.columns.iter_mut().for_each(Vec::clear);
        self.weights.clear();
        self.traces.clear();
    }
}

/// One edge of a path, with the vertex that it leads to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TraceStep {
    /// The segment of the path pattern that matched the edge.
    pub segment: u16,
    /// The edge term within that segment.
    pub hop: u16,
    /// The edge.
    pub edge: u32,
    /// The vertex after it.
    pub vertex: u32,
}

/// Paths, each in the order that its pattern is written.
#[derive(Debug, Default)]
pub struct Traces {
    /// The first vertex of each path, and where its steps end.
    pub(crate) paths: Vec<(u32, usize)>,
    pub(crate) steps: Vec<TraceStep>,
}

impl Traces {
    /// Adds the path that `steps` make from `first`.
    pub fn push(&mut self, first: u32, steps: impl IntoIterator<Item = TraceStep>) {
        self.steps.extend(steps);
        self.paths.push((first, self.steps.len()));
    }

    fn get(&self, path: usize) -> (u32, &[TraceStep]) {
        let start = path.checked_sub(1).map_or(0, |before| self.paths[before].1);
        let (first, end) = self.paths[path];
        (first, &self.steps[start..end])
    }
}
