//! Accounts for memory in a pool that belongs to the engine.

use std::fmt::Debug;

use crate::Result;

/// Hands out reservations.
pub trait Pool: Debug + Send + Sync {
    /// An empty reservation. `purpose` names it in an error.
    fn reserve(&self, purpose: &str) -> Box<dyn Reservation>;
}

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
