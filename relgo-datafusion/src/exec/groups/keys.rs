//! Numbers the groups of a match by the ids of its elements.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::common::Result;
use foldhash::HashMap;
use relgo_core::Chunk;
use relgo_core::index::NONE;

use crate::eval::read::Read;
use crate::logical::Var;
use crate::store::Values;

/// One variable that the groups are about.
#[derive(Clone, Debug)]
pub(super) struct GroupKey {
    pub variable: Var,
    /// The number of its ids or codes, if they get a place each.
    pub dense: Option<usize>,
    /// The values that are grouped by, where several elements can have the same. Otherwise it is empty.
    pub values: Vec<(Arc<Read>, DataType)>,
    /// Where that is one text with a dictionary, its codes take the place of the ids.
    pub coded: Option<Arc<Values>>,
}

/// The numbers that one thread has given the elements of one variable.
struct ElementNumbers {
    key: GroupKey,
    /// One more than the number of each id or code that has come, and otherwise 0.
    dense: Vec<u32>,
    sparse: HashMap<u32, u32>,
    by_value: HashMap<Box<[u8]>, u32>,
    value_bytes: usize,
    count: u32,
}

impl ElementNumbers {
    #[inline(always)]
    fn place(&mut self, id: u32) -> &mut u32 {
        match self.dense.get_mut(id as usize) {
            Some(place) => place,
            None => self.sparse.entry(id).or_default(),
        }
    }

    /// Appends the number of each of `ids`. Numbers are given in the order of their first rows.
    fn number(&mut self, ids: &[u32], numbers: &mut Vec<u32>) -> Result<()> {
        self.dense.resize(self.key.dense.unwrap_or(0), 0);
        if self.key.values.is_empty() {
            let mut count = self.count;
            numbers.extend(ids.iter().map(|&id| {
                let place = self.place(id);
                if *place == 0 {
                    count += 1;
                    *place = count;
                }
                *place - 1
            }));
            self.count = count;
            return Ok(());
        }
        let codes = self.key.coded.as_ref().and_then(|values| values.dictionary.get()?.as_ref());
        let codes: Option<Vec<_>> =
            codes.map(|known| ids.iter().map(|&id| known.codes[id as usize].into()).collect());
        let (places, mut new) = (codes.as_deref().unwrap_or(ids), Vec::new());
        for (&place, &id) in places.iter().zip(ids) {
            let known = self.place(place);
            if *known == 0 {
                *known = NONE;
                new.push((place, id));
            }
        }
        if !new.is_empty() {
            self.number_by_value(&new)?;
        }
        numbers.extend(places.iter().map(|&place| *self.place(place) - 1));
        Ok(())
    }

    /// Reads the values of elements that have not come before, each given with its place.
    fn number_by_value(&mut self, new: &[(u32, u32)]) -> Result<()> {
        let chunk = Chunk::of(self.key.variable, new.iter().map(|new| new.1).collect());
        let values = self
            .key
            .values
            .iter()
            .map(|(read, _)| read.read(&chunk))
            .collect::<Result<Vec<_>>>()?;
        let fields = self.key.values.iter().map(|(_, data_type)| SortField::new(data_type.clone()));
        let encoded = RowConverter::new(fields.collect())?.convert_columns(&values)?;
        for (&(place, _), value) in new.iter().zip(&encoded) {
            *self.place(place) = *self.by_value.entry(value.data().into()).or_insert_with(|| {
                self.value_bytes += value.data().len() + 64;
                self.count += 1;
                self.count
            });
        }
        Ok(())
    }
}

/// The groups that one thread has met.
pub(super) struct GroupNumbers {
    elements: Vec<ElementNumbers>,
    /// For each variable after the first, the number of each pair of the number so far and its own.
    pairs: Vec<HashMap<(u32, u32), u32>>,
    /// One row of each group, in the order of their numbers.
    pub examples: Chunk,
}

impl GroupNumbers {
    pub fn new(keys: &[GroupKey]) -> Self {
        let numbers = |key: &GroupKey| {
            let (dense, sparse, by_value, value_bytes, count) = Default::default();
            ElementNumbers { key: key.clone(), dense, sparse, by_value, value_bytes, count }
        };
        Self {
            elements: keys.iter().map(numbers).collect(),
            pairs: vec![HashMap::default(); keys.len().saturating_sub(1)],
            examples: Chunk::new(keys.iter().map(|key| key.variable + 1).max().unwrap_or(0)),
        }
    }

    /// Puts the group of each row of `chunk` in `groups`.
    pub fn find(&mut self, chunk: &Chunk, groups: &mut Vec<u32>) -> Result<()> {
        let mut own = Vec::new();
        groups.clear();
        for (index, elements) in self.elements.iter_mut().enumerate() {
            let ids = &chunk.columns[elements.key.variable][..chunk.len];
            let Some(pairs) = index.checked_sub(1).map(|before| &mut self.pairs[before]) else {
                elements.number(ids, groups)?;
                continue;
            };
            own.clear();
            elements.number(ids, &mut own)?;
            // Rows come in runs.
            let mut last = ((NONE, NONE), 0);
            for (group, &own) in groups.iter_mut().zip(&own) {
                if last.0 != (*group, own) {
                    let next = pairs.len() as u32;
                    last = ((*group, own), *pairs.entry((*group, own)).or_insert(next));
                }
                *group = last.1;
            }
        }
        groups.resize(chunk.len, 0);
        let (examples, mut firsts) = (&mut self.examples, Vec::new());
        for (row, &group) in groups.iter().enumerate() {
            if group as usize == examples.len {
                examples.len += 1;
                firsts.push(row);
            }
        }
        for variable in self.elements.iter().map(|elements| elements.key.variable) {
            examples.columns[variable]
                .extend(firsts.iter().map(|&row| chunk.columns[variable][row]));
        }
        Ok(())
    }

    /// The bytes that it may hold after `more` rows.
    pub fn bytes(&self, more: usize) -> usize {
        let own = |elements: &ElementNumbers| match elements.key.dense {
            Some(places) => places * 4 + elements.value_bytes,
            None => (elements.sparse.len() + more) * 24 + elements.value_bytes,
        };
        let groups = (self.examples.len + more) * (8 * self.elements.len() + 32 * self.pairs.len());
        self.elements.iter().map(own).sum::<usize>() + groups
    }
}
