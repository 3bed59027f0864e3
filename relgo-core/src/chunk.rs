//! Partial matches on their way between operators: columns of ids.

use std::sync::Arc;

use crate::memory::bytes_of;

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
        self.traces_of(column).get(self.columns[column][row] as usize)
    }

    /// The numbers that a search has carried along the paths that `row` has in `column`.
    pub fn carried(&self, column: Column, row: usize) -> &[i128] {
        self.traces_of(column).carried(self.columns[column][row] as usize)
    }

    /// Whether it holds the steps of some path, which can be many.
    pub fn has_steps(&self) -> bool {
        self.traces.iter().any(|(_, traces)| !traces.steps.is_empty())
    }

    fn traces_of(&self, column: Column) -> &Traces {
        &self.traces.iter().find(|(traced, _)| *traced == column).expect("a path column").1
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

    /// Adds the rows of `added`, with copies of their paths.
    pub fn append(&mut self, added: &Self) {
        self.columns.resize(self.columns.len().max(added.columns.len()), Vec::new());
        self.columns.iter_mut().zip(&added.columns).for_each(|(ids, more)| ids.extend(more));
        for &(column, _) in &added.traces {
            let known = self.traces.iter().position(|(traced, _)| *traced == column);
            self.traces.extend(known.is_none().then(|| (column, Arc::default())));
            let position = known.unwrap_or(self.traces.len() - 1);
            let traces = Arc::make_mut(&mut self.traces[position].1);
            for row in 0..added.columns[column].len() {
                self.columns[column][self.len + row] = traces.paths.len() as u32;
                let (first, steps) = added.trace(column, row);
                traces.push(first, steps.iter().copied(), added.carried(column, row));
            }
        }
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
            + self.traces.iter().map(|(_, traces)| traces.bytes()).sum::<usize>()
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
#[derive(Clone, Debug, Default)]
pub struct Traces {
    /// The first vertex of each path, and where its steps end.
    pub(crate) paths: Vec<(u32, usize)>,
    pub(crate) steps: Vec<TraceStep>,
    /// Equally many numbers for each path. Paths that have them need no steps.
    pub(crate) numbers: Vec<i128>,
}

impl Traces {
    /// Adds the path that `steps` make from `first`, with the numbers that were carried along it.
    pub fn push(
        &mut self,
        first: u32,
        steps: impl IntoIterator<Item = TraceStep>,
        numbers: &[i128],
    ) {
        self.steps.extend(steps);
        self.numbers.extend(numbers);
        self.paths.push((first, self.steps.len()));
    }

    fn carried(&self, path: usize) -> &[i128] {
        let width = self.numbers.len() / self.paths.len();
        &self.numbers[path * width..][..width]
    }

    fn bytes(&self) -> usize {
        bytes_of(&self.paths) + bytes_of(&self.steps) + bytes_of(&self.numbers)
    }

    fn get(&self, path: usize) -> (u32, &[TraceStep]) {
        let start = path.checked_sub(1).map_or(0, |before| self.paths[before].1);
        let (first, end) = self.paths[path];
        (first, &self.steps[start..end])
    }
}
