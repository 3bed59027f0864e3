//! What belongs to one process. A forked child has a copy of it, but none of the threads that may hold its locks.

use std::mem::ManuallyDrop;
use std::num::NonZeroUsize;

use parking_lot::Mutex;
use pyo3::prelude::*;
use tokio::runtime::Runtime;

use crate::errors::raise;

/// A value that a forked child neither uses nor drops.
pub struct ProcessLocal<T> {
    process: u32,
    value: ManuallyDrop<T>,
}

impl<T> ProcessLocal<T> {
    pub fn new(value: T) -> Self {
        Self { process: std::process::id(), value: ManuallyDrop::new(value) }
    }

    fn check(&self) -> PyResult<()> {
        match self.process == std::process::id() {
            true => Ok(()),
            false => Err(raise(
                "InterfaceError",
                "a connection and its results cannot be used after a fork. Call relgo.connect in the new process",
            )),
        }
    }

    pub fn get(&self) -> PyResult<&T> {
        self.check().map(|()| &*self.value)
    }

    pub fn get_mut(&mut self) -> PyResult<&mut T> {
        self.check().map(|()| &mut *self.value)
    }
}

impl<T> Drop for ProcessLocal<T> {
    fn drop(&mut self) {
        if self.process == std::process::id() {
            // SAFETY: nothing uses the value after this.
            unsafe { ManuallyDrop::drop(&mut self.value) }
        }
    }
}

/// The threads that the connections of this process share, if they ask for the same number. They last as long as it does.
///
/// The GIL is held meanwhile, as it is during a fork, so no child finds the list locked.
pub fn runtime(_py: Python<'_>, threads: Option<NonZeroUsize>) -> PyResult<&'static Runtime> {
    type Key = (u32, Option<NonZeroUsize>);
    static RUNTIMES: Mutex<Vec<(Key, &Runtime)>> = Mutex::new(Vec::new());
    let (key, mut runtimes) = ((std::process::id(), threads), RUNTIMES.lock());
    if let Some(&(_, runtime)) = runtimes.iter().find(|(known, _)| *known == key) {
        return Ok(runtime);
    }
    let started =
        relgo_cli::for_python::runtime(threads).map(|runtime| &*Box::leak(Box::new(runtime)));
    runtimes.extend(started.iter().map(|&runtime| (key, runtime)));
    drop(runtimes);
    started.map_err(|why| raise("OperationalError", why))
}
