//! Seeded random inputs: graphs, and patterns to match in them.

pub mod condition;
pub mod condition_generator;
mod edge_generator;
pub mod graph;
mod graph_generator;
pub mod measured_path_generator;
pub mod nested_generator;
pub mod optional_generator;
pub mod pattern;
pub mod pattern_generator;
pub mod value;
pub mod varied_path_generator;

use std::ops::Range;

use fastrand::Rng;

use crate::session::Session;

/// The seeds of a test's rounds. A round depends on nothing but its seed.
pub fn seeds(usual_rounds: u64) -> Range<u64> {
    let first = number_in("RELGO_SEED").unwrap_or(1);
    first..first.saturating_add(number_in("RELGO_ROUNDS").unwrap_or(usual_rounds))
}

/// The number that an environment variable holds, if it is set.
pub fn number_in(variable: &str) -> Option<u64> {
    let text = std::env::var(variable).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{variable} must be a whole number, not {text:?}")))
}

/// A session for one round, whose failures say how to run that round alone.
pub fn session_for(seed: u64) -> Session {
    let mut session = Session::new();
    session.note(&format!("RELGO_SEED={seed} RELGO_ROUNDS=1"));
    session
}

/// Short forms of the draws that generators make most.
pub trait Choose {
    /// True this many times in a hundred.
    fn percent(&mut self, chance: u32) -> bool;

    /// One of `choices`, which is not empty.
    fn pick<T: Clone>(&mut self, choices: &[T]) -> T;
}

impl Choose for Rng {
    fn percent(&mut self, chance: u32) -> bool {
        self.u32(..100) < chance
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.usize(..choices.len())].clone()
    }
}
