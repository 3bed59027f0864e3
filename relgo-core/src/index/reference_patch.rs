//! Brings the references of an edge table up to date with some changed rows, and with vertices that have arrived.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::interleave;

use super::keys::nulls_of;
use super::references::find;
use super::{NONE, Referenced, References};
use crate::memory::Reservation;
use crate::{Result, Work};

/// What has happened to the rows of an edge table.
#[derive(Clone, Copy, Debug)]
pub struct Edit<'a> {
    /// The number of ids now.
    pub count: usize,
    /// The ids whose rows have been deleted, in order.
    pub removed: &'a [Range<u32>],
    /// The ids of the rows that are new or may have changed, in order.
    pub written: &'a [Range<u32>],
    /// The referring columns of those rows.
    pub batches: &'a [Vec<ArrayRef>],
}

/// The rows that refer to no vertex, with their values, so that a vertex that arrives finds them without the table.
#[derive(Debug)]
pub(super) struct Unmatched {
    pub ids: Vec<u32>,
    pub values: Vec<ArrayRef>,
    _memory: Box<dyn Reservation>,
}

/// The id of a row, its batch, and its place there.
type Place = (u32, (usize, usize));

/// The rows of `batches` that are not NULL, and for which nothing was `found`.
fn dangling(
    batches: &[Vec<ArrayRef>],
    found: &[u32],
    ids: impl Iterator<Item = u32>,
) -> Vec<Place> {
    let (mut places, mut rows) = (Vec::new(), found.iter().zip(ids));
    for (batch, columns) in batches.iter().enumerate() {
        let nulls = nulls_of(columns);
        for (row, (&vertex, id)) in (0..columns[0].len()).zip(&mut rows) {
            if vertex == NONE && nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
                places.push((id, (batch, row)));
            }
        }
    }
    places
}

impl Unmatched {
    pub fn new(
        ids: Vec<u32>,
        values: Vec<ArrayRef>,
        purpose: &str,
        work: &Work,
    ) -> Result<Arc<Self>> {
        let bytes = values.iter().map(|column| column.get_array_memory_size()).sum::<usize>();
        let _memory = work.reserve(purpose, bytes + ids.len() * 4)?;
        Ok(Arc::new(Self { ids, values, _memory }))
    }

    /// The dangling rows of `batches`, which have these `ids`.
    pub fn among(
        batches: &[Vec<ArrayRef>],
        found: &[u32],
        ids: impl Iterator<Item = u32>,
        purpose: &str,
        work: &Work,
    ) -> Result<Option<Arc<Self>>> {
        Self::at(dangling(batches, found, ids), batches, purpose, work)
    }

    fn at(
        places: Vec<Place>,
        batches: &[Vec<ArrayRef>],
        purpose: &str,
        work: &Work,
    ) -> Result<Option<Arc<Self>>> {
        if places.is_empty() {
            return Ok(None);
        }
        let (ids, places): (Vec<_>, Vec<_>) = places.into_iter().unzip();
        let column = |column: usize| -> Result<ArrayRef> {
            let arrays: Vec<&dyn Array> = batches.iter().map(|columns| &*columns[column]).collect();
            let values = interleave(&arrays, &places)?;
            // Views would keep all the text of their batches.
            Ok(values
                .as_string_view_opt()
                .map_or_else(|| Arc::clone(&values), |texts| Arc::new(texts.gc())))
        };
        Self::new(ids, (0..batches[0].len()).map(column).collect::<Result<_>>()?, purpose, work)
            .map(Some)
    }
}

fn covers(ranges: &[Range<u32>], id: u32) -> bool {
    ranges
        .get(ranges.partition_point(|range| range.end <= id))
        .is_some_and(|range| range.start <= id)
}

impl References {
    /// Whether [`Self::patched`] can be called.
    pub fn can_be_patched(&self) -> bool {
        self.next.is_none() && (self.dangling == 0 || self.unmatched.is_some())
    }

    /// These references after `edit`. The `vertices` have unique values, and start with those that these were
    /// looked for among.
    pub fn patched(
        &self,
        edit: Edit<'_>,
        vertices: Referenced<'_>,
        purpose: &str,
        work: &Work,
    ) -> Result<Self> {
        let (before, written) = (self.first.count(), || edit.written.iter().cloned().flatten());
        let rows = edit.written.iter().map(Range::len).sum();
        let _scratch = work.reserve(purpose, rows * 12)?;
        let mut found = vec![NONE; rows];
        find(edit.batches, &mut found, vertices, purpose, work)?;

        let waiting = self.unmatched.as_deref().map_or(&[][..], |unmatched| &unmatched.ids);
        let (mut changes, mut nulls, mut stays) = (Vec::new(), self.nulls, true);
        let removed = edit.removed.iter().cloned().flatten().map(|id| (id, NONE));
        for (id, vertex) in removed.chain(written().zip(found.iter().copied())) {
            let old = self.first.get_or_none(id);
            if old == NONE && (id as usize) < before {
                let dangled = waiting.binary_search(&id).is_ok();
                (nulls, stays) = (nulls - usize::from(!dangled), stays && !dangled);
            }
            changes.extend((old != vertex).then_some((id, vertex)));
        }
        nulls += edit
            .batches
            .iter()
            .filter_map(|c| nulls_of(c))
            .map(|nulls| nulls.null_count())
            .sum::<usize>();

        let mut places = dangling(edit.batches, &found, written());
        let has_new_vertices = self.keys.is_none_or(|[count, _]| count < vertices.columns[0].len());
        let unmatched = match self.unmatched.as_deref() {
            None => Unmatched::at(places, edit.batches, purpose, work)?,
            Some(_) if stays && places.is_empty() && !has_new_vertices => self.unmatched.clone(),
            Some(Unmatched { ids, values, .. }) => {
                let mut found = vec![NONE; ids.len()];
                if has_new_vertices {
                    find(std::slice::from_ref(values), &mut found, vertices, purpose, work)?;
                }
                for (row, (&id, vertex)) in ids.iter().zip(found).enumerate() {
                    match vertex {
                        _ if covers(edit.removed, id) || covers(edit.written, id) => {}
                        NONE => places.push((id, (edit.batches.len(), row))),
                        _ => changes.push((id, vertex)),
                    }
                }
                places.sort();
                Unmatched::at(
                    places,
                    &[edit.batches, std::slice::from_ref(values)].concat(),
                    purpose,
                    work,
                )?
            }
        };
        Ok(Self {
            first: self.first.changed(edit.count, changes, purpose, work)?,
            nulls,
            dangling: unmatched.as_ref().map_or(0, |unmatched| unmatched.ids.len()),
            gaps: self.gaps + edit.removed.iter().map(Range::len).sum::<usize>(),
            unmatched,
            ..self.clone()
        })
    }

    /// What [`Self::to_same_row`] would give once rows have been added, and there are so many `vertices`.
    pub fn with_same_rows(&self, vertices: usize, purpose: &str, work: &Work) -> Result<Self> {
        let (count, gaps) = (vertices + self.gaps, self.gaps as u32);
        let added = (self.first.count() as u32..count as u32).map(|id| (id, id - gaps));
        Ok(Self {
            first: self.first.changed(count, added.collect(), purpose, work)?,
            ..self.clone()
        })
    }
}
