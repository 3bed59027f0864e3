//! Copies the edges that pass a path's filters into lists of their own, for searches that read most of them.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::PathStep;
use super::method::PathMethod;
use super::program::Program;
use crate::index::Csr;
use crate::memory::Reservation;
use crate::operator::Run;

/// A search costs at least as much as copying this many entries.
const ENTRIES_PER_SEARCH: f64 = 24.0;
/// A copy cannot be interrupted, so it is not made of more entries than this.
const MOST_ENTRIES: usize = 1 << 26;

/// A step whose moves have lists with no edge that fails their filters.
pub(super) struct Thinned {
    pub step: Arc<PathStep>,
    _memory: Box<dyn Reservation>,
}

/// Lets the threads of one run share a copy, which goes when they end.
#[derive(Debug, Default)]
pub(super) struct Thinning(Mutex<Weak<Thinned>>);

impl PathStep {
    /// Has it thin its lists, if so many `searches` pay for that or it `is_eager`.
    pub fn expecting(mut self, searches: f64, is_eager: bool) -> Self {
        let moves = self.program.parts.iter().flat_map(|part| &part.moves);
        let entries: usize =
            moves.filter(|next| next.edge.filter.is_some()).map(|next| next.csr.entries).sum();
        let pays = is_eager
            || (self.path.outgrows_cache() && searches * ENTRIES_PER_SEARCH >= entries as f64);
        let comes_back =
            matches!(self.methods, (PathMethod::Enumerate | PathMethod::Frontier, None));
        let thins = self.tuned && pays && comes_back && self.path.ranking.is_none();
        self.thinning = (thins && (1..=MOST_ENTRIES).contains(&entries)).then(Arc::default);
        self
    }

    /// `None` if it does not thin its lists, or there is no memory for them.
    pub(super) fn thinned(&self, run: &Run) -> Option<Arc<Thinned>> {
        let mut shared = self.thinning.as_ref()?.0.lock();
        if let Some(known) = shared.upgrade() {
            return Some(known);
        }
        let (mut program, mut bytes) = (Program::new(&self.path, self.reversed), 0);
        let mut memory = run.pool.reserve("the edges that pass the condition of a path");
        for next in program.parts.iter_mut().flat_map(|part| &mut part.moves) {
            let Some(filter) = next.edge.filter.take() else { continue };
            // An undirected term has each edge in two lists.
            let most = next.csr.entries.min(2 * filter.count());
            // The reverse lists only guide a search between two ends.
            let lists: [&mut Arc<Csr>; 2] = [&mut next.csr, &mut next.reverse];
            for csr in lists.into_iter().take(1 + usize::from(self.paired)) {
                bytes += (csr.sources + 2 * most) * 4;
                memory.resize(bytes).ok()?;
                *csr = Arc::new(csr.with_only(&filter, most));
            }
        }
        let step = Arc::new(Self { program: Arc::new(program), thinning: None, ..self.clone() });
        let thinned = Arc::new(Thinned { step, _memory: memory });
        *shared = Arc::downgrade(&thinned);
        Some(thinned)
    }
}
