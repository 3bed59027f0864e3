//! Translates ids between two numberings of overlapping sets of tables.

use super::NONE;

/// A variable that ranges over several tables numbers their elements one table after another.
/// This maps such ids to those of a variable with other tables.
#[derive(Clone, Debug, Default)]
pub struct Rebase {
    /// For each shared table: its first id here, its size, and its first id there.
    pub runs: Vec<(u32, u32, u32)>,
}

impl Rebase {
    /// The same element's id there, or [`NONE`].
    #[inline]
    pub fn apply(&self, id: u32) -> u32 {
        let run = self.runs.iter().find(|(start, size, _)| id.wrapping_sub(*start) < *size);
        run.map_or(NONE, |(start, _, there)| id - start + there)
    }

    /// The translation back.
    pub fn inverse(&self) -> Self {
        Self { runs: self.runs.iter().map(|&(here, size, there)| (there, size, here)).collect() }
    }
}
