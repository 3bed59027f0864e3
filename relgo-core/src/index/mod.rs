//! The graph index: vertex numbers, the EV index (slots) and the VE index (CSR).
//!
//! [`Numbering`] gives a vertex table's rows dense ids. [`resolve`] turns an edge table's
//! references into those ids, [`Slots`] pairs the two ends, and [`Adjacency`] sorts the slots into
//! neighbour lists.
//!
//! When a table changes, each of them is patched from its earlier self, with which it shares what was built.

mod adjacency;
mod checks;
mod csr;
mod ends;
mod heights;
mod keys;
mod list_patch;
mod moves;
mod numbering;
mod ranked;
mod rebase;
mod reference_patch;
mod references;
mod scatter;
mod slots;
mod stored;
mod stored_lists;
mod vertex_table;

use std::sync::atomic::{AtomicU64, Ordering};

pub use adjacency::{Adjacency, Orientation};
pub use checks::{Checks, Damage, Ids, block_digest};
pub use csr::{Csr, EdgeIds};
pub use ends::Ends;
pub(crate) use heights::Edges;
pub use heights::Heights;
pub use moves::Moves;
pub use numbering::{KeyFault, Numbering, sort};
pub(crate) use ranked::Ranked;
pub use rebase::Rebase;
pub use reference_patch::Edit;
pub use references::{Referenced, References, resolve};
pub use slots::Slots;
pub use stored::{Arrays, PATCH, Stored};

/// Stands where there is no element: a NULL or dangling reference.
pub const NONE: u32 = u32::MAX;

/// The most rows in an element table, and the most elements that one variable ranges over.
pub const MAX_ELEMENTS: usize = NONE as usize - 1;

/// Refuses more elements than ids can number.
pub fn check_size(count: usize, what: &str) -> crate::Result<()> {
    if count > MAX_ELEMENTS {
        let text = format!("{what} has {count} elements, and the limit is {MAX_ELEMENTS}");
        return Err(crate::Error::Invalid(text));
    }
    Ok(())
}

/// Names what one build made. The parts that are patched from it have the same root.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Root(u64);

impl Root {
    /// One that no other part has.
    pub fn fresh() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

/// Whether a patch of so many items is due to be merged into the `built` ones. Each change copies the patch, and
/// saves it again.
pub fn outgrows(patch: usize, built: usize) -> bool {
    patch > built / 16 + 16
}
