//! Tells work that cannot pause whether anyone still waits for it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use crate::{Error, Result};

/// Work that has taken this many steps may take any time.
const QUICK_STEPS: usize = 64;

/// Who waits for the matches of one execution. A count cannot pause, so it asks whether to give up.
#[derive(Debug, Default)]
pub struct Audience {
    listeners: AtomicUsize,
    has_come: AtomicBool,
    /// Runs long work without holding up the other tasks of its thread, one of which may want to stop it.
    run_aside: Option<fn(&mut dyn FnMut())>,
}

/// A member of an [`Audience`], until it is dropped.
#[derive(Debug)]
pub struct Listener(Arc<Audience>);

impl Audience {
    /// Nobody waits yet.
    pub fn new(run_aside: fn(&mut dyn FnMut())) -> Self {
        Self { run_aside: Some(run_aside), ..Self::default() }
    }

    /// Calls `step` until it returns false, or all have left.
    pub(super) fn repeat(&self, mut step: impl FnMut() -> Result<bool>) -> Result<()> {
        let mut goes_on = || self.check().and_then(|()| step());
        for _ in 0..QUICK_STEPS {
            if !goes_on()? {
                return Ok(());
            }
        }
        let mut outcome = Ok(true);
        let mut rest = || {
            while matches!(outcome, Ok(true)) {
                outcome = goes_on();
            }
        };
        match self.run_aside.filter(|_| self.listeners.load(Ordering::SeqCst) > 0) {
            Some(run_aside) => run_aside(&mut rest),
            None => rest(),
        }
        outcome.map(drop)
    }

    /// One more reader waits.
    pub fn join(self: &Arc<Self>) -> Listener {
        self.listeners.fetch_add(1, Ordering::SeqCst);
        self.has_come.store(true, Ordering::SeqCst);
        Listener(Arc::clone(self))
    }

    /// Fails if there have been readers, and all have left.
    fn check(&self) -> Result<()> {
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
