//! Accounts for memory in a pool that belongs to the engine.

use std::collections::HashMap;
use std::fmt::Debug;
use std::ops::DerefMut;

use crate::Result;

/// Hands out reservations.
pub trait Pool: Debug + Send + Sync {
    /// An empty reservation. `purpose` names it in an error.
    fn reserve(&self, purpose: &str) -> Box<dyn Reservation>;

    /// Zeroed room on disk, if an array of so many `bytes` would crowd the pool and there is a disk for it.
    fn on_disk(&self, _purpose: &str, _bytes: usize) -> Result<Option<Mapping>> {
        Ok(None)
    }

    /// The bytes that nobody has reserved.
    fn free_bytes(&self) -> usize {
        usize::MAX
    }
}

/// A mapped file that goes when it is dropped. It starts at a page.
pub type Mapping = Box<dyn DerefMut<Target = [u8]> + Send + Sync>;

/// Memory that is given back on drop.
pub trait Reservation: Debug + Send + Sync {
    /// Makes the reservation `bytes` large, or fails and leaves it as it was.
    fn resize(&mut self, bytes: usize) -> Result<()>;
}

/// A pool with no limit, for tests and benchmarks.
#[derive(Debug)]
pub struct Unlimited;

impl Pool for Unlimited {
    fn reserve(&self, _purpose: &str) -> Box<dyn Reservation> {
        Box::new(Self)
    }
}

impl Reservation for Unlimited {
    fn resize(&mut self, _bytes: usize) -> Result<()> {
        Ok(())
    }
}

/// The bytes that a vector holds.
pub(crate) fn bytes_of<T>(vector: &Vec<T>) -> usize {
    vector.capacity() * size_of::<T>()
}

/// Whether a container may have to grow before its reservation is next brought up to date.
fn is_nearly_full(length: usize, capacity: usize) -> bool {
    length > capacity - capacity / 8
}

/// The bytes to reserve for a buffer that doubles when it is full. The larger one is reserved
/// before it is allocated, so that the pool can refuse it in time.
pub(crate) fn bytes_ahead(length: usize, capacity: usize, item_bytes: usize) -> usize {
    capacity * item_bytes * if is_nearly_full(length, capacity) { 2 } else { 1 }
}

/// [`bytes_ahead`] for a vector.
pub(crate) fn bytes_of_growing<T>(vector: &Vec<T>) -> usize {
    bytes_ahead(vector.len(), vector.capacity(), size_of::<T>())
}

/// The same for a hash table, which fills all of its next table while it still holds the last.
pub(crate) fn bytes_of_growing_map<K, V, S>(map: &HashMap<K, V, S>) -> usize {
    let bytes = map.capacity() / 7 * 8 * (size_of::<(K, V)>() + 1);
    bytes * if is_nearly_full(map.len(), map.capacity()) { 3 } else { 1 }
}
