//! Neighbour lists and their statistics as named arrays.

use std::sync::Arc;

use arrow::array::{Float64Array, UInt64Array};
use arrow::datatypes::{Float64Type, UInt64Type};

use super::adjacency::{IndexedEdges, Origin};
use super::list_patch::ListPatch;
use super::stored::{OPENING, missing};
use super::{Adjacency, Arrays, Csr, Ends, Moves, Root, Stored};
use crate::memory::Reservation;
use crate::{Result, Work};

/// Each direction's name, and the column of the EV index that its neighbours may be in format 1.
const DIRECTIONS: [(&str, &str); 2] = [("forward", "to"), ("backward", "from")];

/// The ends that saved lists have indexed: the digest of those that were built, and their patch.
#[derive(Clone, Debug)]
pub(super) struct SavedEnds {
    digest: u64,
    patch: [Vec<u32>; 3],
}

impl SavedEnds {
    fn of(ends: &Ends) -> Self {
        Self { digest: ends.digest(), patch: ends.patch().map(<[u32]>::to_vec) }
    }

    /// Those ends, if `later` has been patched from the same built ones.
    pub fn on(&self, later: &Ends, work: &Work) -> Result<Option<Ends>> {
        (later.digest() == self.digest)
            .then(|| later.with_patch(self.patch.clone(), OPENING, work))
            .transpose()
    }
}

fn add_indexed_edges(arrays: &mut Arrays, edges: &IndexedEdges) {
    let parts = match edges {
        IndexedEdges::Here(parts) => {
            parts.iter().map(|part| (part.firsts(), part.ends().map(SavedEnds::of))).collect()
        }
        IndexedEdges::Saved(parts) => parts.clone(),
        IndexedEdges::Unknown => return,
    };
    let (mut facts, mut ids) = (Vec::new(), Vec::new());
    for (firsts, ends) in parts {
        facts.extend(firsts.map(|first| first as usize));
        for SavedEnds { digest, patch } in ends {
            facts.extend([digest as usize, patch[0].len(), patch[2].len()]);
            ids.extend(patch.concat());
        }
    }
    arrays.add_numbers("patch.ends.facts", &facts);
    arrays.add_few_ids("patch.ends", &ids);
}

fn indexed_edges(arrays: &Arrays) -> IndexedEdges {
    let Some(facts) = arrays.values::<UInt64Type>("patch.ends.facts") else {
        return IndexedEdges::Unknown;
    };
    let mut ids = arrays.few_ids("patch.ends").into_iter();
    let parts = facts.as_chunks::<9>().0.iter().map(|facts| {
        let ends = [3, 6].map(|at| SavedEnds {
            digest: facts[at],
            patch: [1, 1, 2].map(|length| ids.by_ref().take(facts[at + length] as usize).collect()),
        });
        ([0, 1, 2].map(|first| facts[first] as u32), ends)
    });
    IndexedEdges::Saved(parts.collect())
}

fn add_lists(arrays: &mut Arrays, name: &str, csr: &Csr) {
    arrays.add_ids(&format!("{name}.offsets"), (csr.offsets.len() > 0).then_some(&csr.offsets));
    arrays.add_ids(&format!("{name}.neighbours"), Some(&csr.neighbours));
    arrays.add_ids(&format!("{name}.edges"), csr.edges.as_ref());
    arrays.add_numbers(&format!("patch.{name}.facts"), &csr.facts());
    let Some(patch) = &csr.patch else { return };
    let mut ids = Vec::new();
    for (vertex, list) in patch.in_order() {
        ids.extend([vertex, (list.len() / 2) as u32]);
        ids.extend(list);
    }
    arrays.add_numbers(&format!("patch.{name}.entries"), &[csr.entries]);
    arrays.add_few_ids(&format!("patch.{name}.lists"), &ids);
}

fn lists(arrays: &Arrays, (name, end): (&str, &str), moves: &Moves, work: &Work) -> Result<Csr> {
    let ids = |part: &str| arrays.ids(&format!("{name}.{part}"));
    let neighbours = ids("neighbours").or(arrays.ids(end)).ok_or_else(|| missing(end))?;
    let offsets = ids("offsets").unwrap_or_else(|| Vec::new().into());
    let in_format_1 = |_| arrays.numbers(&format!("{name}.facts"));
    let facts = arrays.numbers(&format!("patch.{name}.facts")).or_else(in_format_1)?;
    let built = Csr::restored(offsets, neighbours, ids("edges"), facts);
    let Ok([entries]) = arrays.numbers(&format!("patch.{name}.entries")) else { return Ok(built) };
    let (all, mut lists) =
        (arrays.few_ids(&format!("patch.{name}.lists")), foldhash::HashMap::default());
    let mut rest = &all[..];
    while let [vertex, degree, others @ ..] = rest {
        let (list, after) =
            others.split_at_checked(2 * *degree as usize).ok_or_else(|| missing("lists"))?;
        lists.insert(*vertex, list.into());
        rest = after;
    }
    let patch = ListPatch::new(&built, built.sources, lists, moves.clone(), OPENING, work)?;
    Ok(built.with_patch(Some(patch), facts, entries))
}

impl Stored for Adjacency {
    fn to_arrays(&self) -> Arrays {
        let mut arrays = Arrays::default();
        arrays.add_numbers("facts", &[usize::from(self.undirected)]);
        arrays.add_few_ids("firsts", &self.origin.root_firsts);
        add_lists(&mut arrays, "forward", &self.forward);
        if !self.origin.is_symmetric {
            add_lists(&mut arrays, "backward", &self.backward);
        }
        for (name, ends) in ["from", "to"].iter().zip(self.ends.iter().flatten()) {
            arrays.add_ids(name, self.is_saved_with_ends().then_some(&ends.built));
        }
        arrays.add_numbers("patch.facts", &self.origin.changes[..1]);
        add_indexed_edges(&mut arrays, &self.origin.edges);
        arrays
    }

    fn from_arrays(arrays: &Arrays, memory: Box<dyn Reservation>, work: &Work) -> Result<Self> {
        let is_symmetric = !arrays.named.iter().any(|(name, _)| name.ends_with("backward.facts"));
        let (edges, root_firsts) = (indexed_edges(arrays), arrays.few_ids("firsts"));
        let moves = Moves::new(&root_firsts, &edges.first_edges());
        let forward = lists(arrays, DIRECTIONS[0], &moves, work)?;
        let backward =
            if is_symmetric { forward.twin() } else { lists(arrays, DIRECTIONS[1], &moves, work)? };
        let [changes] = arrays.numbers("patch.facts").unwrap_or([0]);
        let origin = Origin::new(edges, is_symmetric);
        Ok(Self {
            forward: Arc::new(forward),
            backward: Arc::new(backward),
            ends: arrays
                .ids("from")
                .zip(arrays.ids("to"))
                .map(|ends| <[_; 2]>::from(ends).map(Ends::of)),
            undirected: arrays.numbers("facts")? == [1],
            origin: Arc::new(Origin {
                root_firsts,
                changes: [changes, 0],
                memory: memory.into(),
                ..origin
            }),
        })
    }

    fn root(&self) -> Option<Root> {
        Some(self.origin.root)
    }
}

/// Marks the id of an index that has the same id in every process.
const NAMED: u64 = 1 << 63;

impl Adjacency {
    /// Gives the lists ids that follow from `name`, so that saved counts can refer to them.
    pub fn name(&self, name: u64) {
        self.forward.set_id(NAMED | name << 1);
        self.backward.set_id(NAMED | name << 1 | 1);
    }

    /// How many of GLogue's counts start with these edges.
    pub fn known_counts(&self) -> usize {
        self.forward.counts.lock().len() + self.backward.counts.lock().len()
    }

    /// Those counts, where the other edges are named.
    pub fn counts_to_arrays(&self) -> Arrays {
        let mut arrays = Arrays::default();
        for ((name, _), csr) in DIRECTIONS.iter().zip([&self.forward, &self.backward]) {
            let mut counts: Vec<_> = csr.counts.lock().clone().into_iter().collect();
            counts.retain(|(other_ids, _)| other_ids.iter().all(|&id| id == 0 || id & NAMED != 0));
            counts.sort_unstable_by_key(|(other_ids, _)| *other_ids);
            let other_ids =
                UInt64Array::from_iter_values(counts.iter().flat_map(|&(other_ids, _)| other_ids));
            let counts = Float64Array::from_iter_values(counts.iter().map(|&(_, count)| count));
            arrays.add(&format!("{name}.others"), Arc::new(other_ids));
            arrays.add(&format!("{name}.counts"), Arc::new(counts));
        }
        arrays
    }

    /// Takes in what [`Self::counts_to_arrays`] gave.
    pub fn add_counts(&self, arrays: &Arrays) {
        for ((name, _), csr) in DIRECTIONS.iter().zip([&self.forward, &self.backward]) {
            let other_ids = arrays.values::<UInt64Type>(&format!("{name}.others"));
            let counts = arrays.values::<Float64Type>(&format!("{name}.counts"));
            if let Some((other_ids, counts)) = other_ids.zip(counts) {
                let other_ids = other_ids.as_chunks::<2>().0.iter().copied();
                csr.counts.lock().extend(other_ids.zip(counts.iter().copied()));
            }
        }
    }
}
