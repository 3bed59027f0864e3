//! Tells work that cannot pause whether anyone still waits for it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use crate::{Error, Result};

/// Who waits for the matches of one execution. A count cannot pause, so it asks whether to give up.
#[derive(Debug, Default)]
pub struct Audience {
    listeners: AtomicUsize,
    has_come: AtomicBool,
}

/// A member of an [`Audience`], until it is dropped.
#[derive(Debug)]
pub struct Listener(Arc<Audience>);

impl Audience {
    /// One more reader waits.
    pub fn join(self: &Arc<Self>) -> Listener {
        self.listeners.fetch_add(1, Ordering::SeqCst);
        self.has_come.store(true, Ordering::SeqCst);
        Listener(Arc::clone(self))
    }

    /// Fails if there have been readers, and all have left.
    pub(super) fn check(&self) -> Result<()> {
        let has_left =
            self.has_come.load(Ordering::SeqCst) && self.listeners.load(Ordering::SeqCst) == 0;
        if has_left { Err(Error::Cancelled) } else { Ok(()) }
    }
}

impl Listener {
    /// Leaves as if it had never come, since other readers are still to come.
    pub fn withdraw(self) {
        self.0.has_come.store(false, Ordering::SeqCst);
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.0.listeners.fetch_sub(1, Ordering::SeqCst);
    }
}
