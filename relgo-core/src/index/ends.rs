//! One column of the EV index: the vertex at one end of each edge.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use arrow::buffer::ScalarBuffer;

use super::{Ids, NONE, Root, block_digest};
use crate::memory::Reservation;
use crate::work::STRIDE;
use crate::{Bitmap, Result, Room, Work};

/// The ends as they were built, with the changes since. Clones share both.
#[derive(Clone, Debug)]
pub struct Ends {
    pub(super) built: Ids,
    pub(super) root: Root,
    /// That of `built`, once it has been asked for.
    digest: Arc<OnceLock<u64>>,
    patch: Option<Arc<EndsPatch>>,
    /// Whether `built` can be read as it is.
    is_plain: bool,
}

#[derive(Debug)]
struct EndsPatch {
    /// The built edges that have another end now, in order, and those ends.
    edges: Vec<u32>,
    vertices: Vec<u32>,
    is_changed: Bitmap,
    appended: Vec<u32>,
    _memory: Box<dyn Reservation>,
}

impl Ends {
    pub(super) fn of(built: impl Into<Ids>) -> Self {
        let built: Ids = built.into();
        let is_plain = built.checks().is_none();
        Self { built, root: Root::fresh(), digest: Arc::default(), patch: None, is_plain }
    }

    pub(super) fn with_digest(self, digest: u64) -> Self {
        Self { digest: Arc::new(digest.into()), ..self }
    }

    /// Equal digests stand for equal built ends, in every process.
    pub(super) fn digest(&self) -> u64 {
        *self.digest.get_or_init(|| block_digest(self.built.all().inner()))
    }

    /// The changed edges, their ends, and the ends of the appended edges.
    pub(super) fn patch(&self) -> [&[u32]; 3] {
        self.patch
            .as_deref()
            .map_or([&[]; 3], |patch| [&patch.edges, &patch.vertices, &patch.appended])
    }

    /// The built ends, with a patch in the place of any that they have.
    pub(super) fn with_patch(
        &self,
        [edges, vertices, appended]: [Vec<u32>; 3],
        purpose: &str,
        work: &Work,
    ) -> Result<Self> {
        if edges.is_empty() && appended.is_empty() {
            return Ok(Self {
                patch: None,
                is_plain: self.built.checks().is_none(),
                ..self.clone()
            });
        }
        let bound = edges.last().map_or(0, |&last| last as usize + 1);
        let _memory = work.reserve(purpose, edges.len() * 8 + appended.len() * 4 + bound / 8)?;
        let is_changed = Bitmap::from_ids(bound, edges.iter().copied());
        let patch = EndsPatch { edges, vertices, is_changed, appended, _memory };
        Ok(Self { patch: Some(Arc::new(patch)), is_plain: false, ..self.clone() })
    }

    /// The number of edges, those with no end included.
    pub fn count(&self) -> usize {
        self.built.len() + self.patch()[2].len()
    }

    /// The end of `edge`, or [`NONE`].
    #[inline(always)]
    pub fn get(&self, edge: u32) -> u32 {
        if self.is_plain {
            self.built.unverified()[edge as usize]
        } else {
            self.get_with_care(edge)
        }
    }

    #[inline]
    fn get_with_care(&self, edge: u32) -> u32 {
        let place = edge as usize;
        match self.patch.as_deref() {
            Some(patch) if place >= self.built.len() => patch.appended[place - self.built.len()],
            Some(patch) if patch.edges.last() >= Some(&edge) && patch.is_changed.contains(edge) => {
                patch.vertices[patch.edges.partition_point(|&changed| changed < edge)]
            }
            _ => self.built.slice(place..place + 1)[0],
        }
    }

    /// The same, where an edge past the last has no end.
    pub(super) fn get_or_none(&self, edge: u32) -> u32 {
        if (edge as usize) < self.count() { self.get(edge) } else { NONE }
    }

    /// The ends of `edges`. They are put together in `scratch` if the patch has some.
    pub(super) fn slice<'a>(&'a self, edges: Range<usize>, scratch: &'a mut Vec<u32>) -> &'a [u32] {
        let ([changed, vertices, appended], split) = (self.patch(), self.built.len());
        let built = self.built.slice(edges.start.min(split)..edges.end.min(split));
        let [first, end] = [edges.start, edges.end]
            .map(|bound| changed.partition_point(|&edge| (edge as usize) < bound));
        if first == end && edges.end <= split {
            return built;
        }
        scratch.clear();
        scratch.extend(built);
        scratch.extend(&appended[edges.start.max(split) - split..edges.end.max(split) - split]);
        for (&edge, &vertex) in changed[first..end].iter().zip(&vertices[first..end]) {
            scratch[edge as usize - edges.start] = vertex;
        }
        scratch
    }

    /// Calls `visit` with the first edge of each piece, and the ends of that piece in both.
    #[inline(always)]
    pub(super) fn zip(
        &self,
        other: &Self,
        work: &Work,
        mut visit: impl FnMut(usize, &[u32], &[u32]),
    ) -> Result<()> {
        let (count, [mut ours, mut theirs]) = (self.count().min(other.count()), [vec![], vec![]]);
        for start in (0..count).step_by(STRIDE) {
            work.check()?;
            let edges = start..count.min(start + STRIDE);
            visit(start, self.slice(edges.clone(), &mut ours), other.slice(edges, &mut theirs));
        }
        Ok(())
    }

    /// All of them, if that takes no copy.
    pub(super) fn unpatched(&self) -> Option<&ScalarBuffer<u32>> {
        self.patch.is_none().then(|| self.built.all())
    }

    /// These ends for `count` edges, with `changes`, which are (edge, vertex) and name no edge twice. An
    /// appended edge that they do not name has no end.
    pub(super) fn changed(
        &self,
        count: usize,
        changes: Vec<(u32, u32)>,
        purpose: &str,
        work: &Work,
    ) -> Result<Self> {
        if changes.is_empty() && count == self.count() {
            return Ok(self.clone());
        }
        let ([edges, vertices, appended], split) = (self.patch(), self.built.len());
        let (mut appended, mut all) = (appended.to_vec(), Vec::new());
        appended.resize(count - split, NONE);
        for (edge, vertex) in changes {
            match (edge as usize).checked_sub(split) {
                Some(place) => appended[place] = vertex,
                None => all.push((edge, vertex)),
            }
        }
        all.extend(edges.iter().copied().zip(vertices.iter().copied()));
        // The sort is stable, so a new end comes before the one that it replaces.
        all.sort_by_key(|change| change.0);
        all.dedup_by_key(|change| change.0);
        let is_large = super::outgrows(all.len() + appended.len(), split);
        let (edges, vertices) = all.into_iter().unzip();
        let patched = self.with_patch([edges, vertices, appended], purpose, work)?;
        if !is_large {
            return Ok(patched);
        }
        let mut whole = Room::zeroed(count, purpose, work)?;
        patched.zip(&patched, work, |start, ends, _| {
            whole[start..][..ends.len()].copy_from_slice(ends)
        })?;
        Ok(Self::of(whole))
    }

    /// Adds to `edges` those whose ends differ from the `earlier` ones, unless that makes them more than `most`.
    /// Returns whether it did.
    pub(super) fn differences(
        &self,
        earlier: &Self,
        edges: &mut Vec<u32>,
        most: usize,
        work: &Work,
    ) -> Result<bool> {
        let (shorter, longer) =
            (self.count().min(earlier.count()), self.count().max(earlier.count()));
        if edges.len() + longer - shorter > most {
            return Ok(false);
        }
        edges.extend(shorter as u32..longer as u32);
        let mut compare = |start: usize, ours: &[u32], theirs: &[u32]| {
            if edges.len() <= most && ours != theirs {
                let both = (start as u32..).zip(ours.iter().zip(theirs));
                edges.extend(both.filter(|(_, (a, b))| a != b).map(|(edge, _)| edge));
            }
        };
        if self.root != earlier.root {
            self.zip(earlier, work, compare)?;
            return Ok(edges.len() <= most);
        }
        let ([ours, our_ends, our_last], [theirs, their_ends, their_last]) =
            (self.patch(), earlier.patch());
        let shared = shorter - self.built.len();
        compare(self.built.len(), &our_last[..shared], &their_last[..shared]);
        let (mut a, mut b) = (0, 0);
        while let Some(&edge) = ours.get(a).into_iter().chain(theirs.get(b)).min() {
            let (is_ours, is_theirs) = (ours.get(a) == Some(&edge), theirs.get(b) == Some(&edge));
            edges.extend((!is_ours || !is_theirs || our_ends[a] != their_ends[b]).then_some(edge));
            (a, b) = (a + usize::from(is_ours), b + usize::from(is_theirs));
        }
        Ok(edges.len() <= most)
    }
}
