//! Collects the rows of a stage for the stages after it.

use crate::index::{NONE, check_size};
use crate::memory::{Pool, Reservation, bytes_of};
use crate::work::STRIDE;
use crate::{Bitmap, Chunk, Column, Result, Work};

/// What a stage's rows are collected into.
#[derive(Clone, Debug)]
pub struct SinkKind {
    /// The columns that are kept.
    pub columns: Vec<Column>,
    /// Whether rows that agree on them are merged, by adding their weights.
    pub grouped: bool,
    /// The number of vertices, where the one column is grouped in an array and not by hashing.
    pub dense: Option<usize>,
    /// Whether that array has a bit for each vertex and not a count, since duplicates do not matter.
    pub marks: bool,
    /// The columns that a join looks rows up by. `None` where the array itself is read.
    pub key: Option<Vec<Column>>,
}

/// The collected rows of a stage.
#[derive(Debug)]
pub struct StageTable {
    dense: Vec<u64>,
    marks: Option<Bitmap>,
    pub(crate) rows: Chunk,
    /// Chains of the rows that have the same hash.
    pub(crate) buckets: Vec<u32>,
    pub(crate) next: Vec<u32>,
    _memory: Box<dyn Reservation>,
}

/// What one thread has collected.
#[derive(Debug)]
pub struct Sink {
    kind: SinkKind,
    dense: Vec<u64>,
    marks: Option<Bitmap>,
    rows: Chunk,
    /// An open-addressing table of `rows`.
    groups: Vec<u32>,
    memory: Box<dyn Reservation>,
}

const PURPOSE: &str = "the partial matches of a join or an aggregate";

#[inline(always)]
pub(super) fn hash(chunk: &Chunk, columns: &[Column], row: usize) -> usize {
    let mix = |hash: u64, &column: &Column| {
        let product =
            (hash ^ u64::from(chunk.columns[column][row])).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        product ^ (product >> 32)
    };
    columns.iter().fold(0, mix) as usize
}

fn bytes_of_marks(marks: &Option<Bitmap>) -> usize {
    marks.as_ref().map_or(0, |marks| size_of_val(marks.words()))
}

impl StageTable {
    /// The weight of `vertex`, where the stage kept an array.
    #[inline(always)]
    pub(crate) fn weight(&self, vertex: u32) -> u64 {
        match &self.marks {
            Some(marks) => marks.contains(vertex).into(),
            None => self.dense[vertex as usize],
        }
    }
}

impl Sink {
    /// An empty sink for chunks of `columns` columns.
    pub fn new(kind: &SinkKind, columns: usize, pool: &dyn Pool) -> Result<Self> {
        let (mut memory, marked) = (pool.reserve(PURPOSE), kind.dense.filter(|_| kind.marks));
        let counted = kind.dense.filter(|_| !kind.marks).unwrap_or(0);
        memory.resize(counted * 8 + marked.unwrap_or(0) / 8)?;
        let (dense, marks, rows) = (vec![0; counted], marked.map(Bitmap::new), Chunk::new(columns));
        Ok(Self { kind: kind.clone(), dense, marks, rows, groups: Vec::new(), memory })
    }

    /// Takes in the rows of `chunk`.
    pub fn add(&mut self, chunk: &Chunk) -> Result<()> {
        let columns = &self.kind.columns;
        if let Some(marks) = &mut self.marks {
            chunk.columns[columns[0]].iter().for_each(|&vertex| marks.insert(vertex));
            return Ok(());
        }
        if self.kind.dense.is_some() {
            for (row, &vertex) in chunk.columns[columns[0]].iter().enumerate() {
                let sum = &mut self.dense[vertex as usize];
                *sum = sum.saturating_add(chunk.weight(row));
            }
            return Ok(());
        }
        if columns.is_empty() {
            let sum = chunk.weights.iter().fold(0u64, |sum, &weight| sum.saturating_add(weight));
            let sum = if chunk.weights.is_empty() { chunk.len as u64 } else { sum };
            self.rows.weights.resize(1, 0);
            self.rows.weights[0] = self.rows.weights[0].saturating_add(sum);
            self.rows.len = 1;
            return Ok(());
        }
        // Vectors double, so reserve for twice the rows before they can.
        let (most, width) = (self.rows.len + chunk.len, columns.len() * 4 + 8);
        check_size(most, PURPOSE)?;
        self.memory
            .resize(most.next_power_of_two() * (width + 8 * usize::from(self.kind.grouped)))?;
        if self.kind.grouped {
            self.group(chunk);
            return Ok(());
        }
        let mut kept = Chunk { len: chunk.len, weights: chunk.weights.clone(), ..Chunk::new(0) };
        kept.columns.resize(self.rows.columns.len(), Vec::new());
        columns.iter().for_each(|&c| kept.columns[c].clone_from(&chunk.columns[c]));
        self.rows.append(&kept);
        Ok(())
    }

    fn group(&mut self, chunk: &Chunk) {
        let Self { kind: SinkKind { columns, .. }, rows, groups, .. } = self;
        if (rows.len + chunk.len) * 2 > groups.len() {
            *groups = vec![NONE; ((rows.len + chunk.len) * 2).next_power_of_two()];
            for group in 0..rows.len {
                let mut slot = hash(rows, columns, group) & (groups.len() - 1);
                while groups[slot] != NONE {
                    slot = (slot + 1) & (groups.len() - 1);
                }
                groups[slot] = group as u32;
            }
        }
        for row in 0..chunk.len {
            let mut slot = hash(chunk, columns, row) & (groups.len() - 1);
            let differs = |group: u32| {
                columns.iter().any(|&c| rows.columns[c][group as usize] != chunk.columns[c][row])
            };
            while groups[slot] != NONE && differs(groups[slot]) {
                slot = (slot + 1) & (groups.len() - 1);
            }
            if groups[slot] == NONE {
                groups[slot] = rows.len as u32;
                columns.iter().for_each(|&c| rows.columns[c].push(chunk.columns[c][row]));
                rows.weights.push(0);
                rows.len += 1;
            }
            let sum = &mut rows.weights[groups[slot] as usize];
            *sum = sum.saturating_add(chunk.weight(row));
        }
    }

    /// About the work of [`Sink::finish`] on this sink's account.
    pub fn size(&self) -> usize {
        (self.dense.len() + bytes_of_marks(&self.marks) / 8) / 8 + self.rows.len
    }

    /// Puts together what the threads collected. There is at least one.
    ///
    /// Groups of different threads are not merged: weights make two rows as good as one.
    pub fn finish(sinks: Vec<Self>, work: &Work) -> Result<StageTable> {
        let total = sinks.iter().map(|sink| sink.rows.len).sum::<usize>();
        let mut sinks = sinks.into_iter();
        let Self { kind, mut dense, mut marks, mut rows, mut memory, .. } =
            sinks.next().expect("one thread");
        let width = kind.columns.len() * 4 + 8;
        check_size(total, PURPOSE)?;
        memory
            .resize(bytes_of(&dense) + bytes_of_marks(&marks) + rows.bytes().max(total * width))?;
        for sink in sinks {
            work.check()?;
            dense
                .iter_mut()
                .zip(&sink.dense)
                .for_each(|(sum, more)| *sum = sum.saturating_add(*more));
            marks.iter_mut().zip(&sink.marks).for_each(|(marks, more)| marks.unite(more));
            rows.append(&sink.rows);
        }
        let (mut buckets, mut next) = (Vec::new(), Vec::new());
        if let Some(marks) = marks.take_if(|_| kind.key.is_some()) {
            rows.len = marks.count();
            memory.resize(size_of_val(marks.words()) + rows.len * 4)?;
            rows.columns[kind.columns[0]].reserve_exact(rows.len);
            rows.columns[kind.columns[0]].extend(marks.ids_from(0));
        } else if kind.key.is_some() && kind.dense.is_some() {
            memory.resize(bytes_of(&dense) * 3)?;
            for (vertex, weight) in std::mem::take(&mut dense).into_iter().enumerate() {
                if weight != 0 {
                    rows.columns[kind.columns[0]].push(vertex as u32);
                    rows.weights.push(weight);
                }
            }
            rows.len = rows.weights.len();
        }
        if let Some(key) = kind.key.filter(|key| !key.is_empty()) {
            let size = (rows.len * 2).next_power_of_two();
            memory.resize(rows.bytes() + (size + rows.len) * 4)?;
            (buckets, next) = (vec![NONE; size], vec![NONE; rows.len]);
            for row in (0..rows.len).rev() {
                if row % STRIDE == 0 {
                    work.check()?;
                }
                let bucket = &mut buckets[hash(&rows, &key, row) & (size - 1)];
                next[row] = std::mem::replace(bucket, row as u32);
            }
        }
        let cells = bytes_of(&dense) + bytes_of_marks(&marks);
        memory.resize(cells + rows.bytes() + bytes_of(&buckets) + bytes_of(&next))?;
        Ok(StageTable { dense, marks, rows, buckets, next, _memory: memory })
    }
}
