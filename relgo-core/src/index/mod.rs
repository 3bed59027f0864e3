//! The graph index: vertex numbers, the EV index (slots) and the VE index (CSR).
//!
//! [`Numbering`] gives a vertex table's rows dense ids. [`resolve`] turns an edge table's
//! references into those ids, [`Slots`] pairs the two ends, and [`Adjacency`] sorts the slots into
//! neighbour lists.

mod adjacency;
mod csr;
mod heights;
mod numbering;
mod ranked;
mod rebase;
mod references;
mod scatter;
mod slots;
mod stored;
mod vertex_table;

pub use adjacency::{Adjacency, Ends, Orientation};
pub use csr::{Csr, EdgeIds};
pub(crate) use heights::Edges;
pub use heights::Heights;
pub use numbering::{KeyFault, Numbering, sort};

pub(crate) use ranked::Ranked;
pub use rebase::Rebase;
pub use references::{Referenced, References, resolve};
pub use slots::Slots;
pub use stored::{Arrays, Stored};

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
