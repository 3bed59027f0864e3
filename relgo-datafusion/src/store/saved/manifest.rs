//! The file that says what a saved part is, and what it was built from.

use serde::{Deserialize, Serialize};

use crate::store::identity::digest;

/// The version of the format that `docs/scaling.md` describes.
pub(super) const FORMAT: u64 = 1;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct SourceTable {
    pub table: String,
    pub columns: Vec<String>,
    pub fingerprint: String,
}

/// All that a part's contents follow from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Recipe {
    /// The piece of the graph's definition that it is for. Its digest names the files.
    pub definition: String,
    pub sources: Vec<SourceTable>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Manifest {
    pub format: u64,
    #[serde(flatten)]
    pub recipe: Recipe,
    /// The size and the checksum of the Arrow file.
    pub bytes: u64,
    pub checksum: String,
}

pub(super) fn hex(number: u128) -> String {
    format!("{number:032x}")
}

impl Recipe {
    /// The name of its two files, without their extensions.
    pub fn stem(&self) -> String {
        hex(digest(&self.definition))
    }

    /// The same in every process that has the same part.
    pub fn name(&self) -> u64 {
        let prints: String =
            self.sources.iter().map(|source| source.fingerprint.as_str()).collect();
        digest(format!("{} {prints}", self.definition)) as u64
    }

    /// That of GLogue's counts for these lists.
    pub fn statistics(&self) -> Self {
        Self {
            definition: format!("statistics of {}", self.definition),
            sources: self.sources.clone(),
        }
    }
}

impl Manifest {
    /// An error says why `bytes` cannot be trusted.
    pub fn parse(bytes: &[u8]) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Header {
            format: u64,
        }
        let damaged = |_| "is damaged: its manifest cannot be read".to_string();
        match serde_json::from_slice::<Header>(bytes).map_err(damaged)?.format {
            FORMAT => serde_json::from_slice(bytes).map_err(damaged),
            other => {
                Err(format!("has format version {other}, and this RelGo reads version {FORMAT}"))
            }
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        serde_json::to_vec_pretty(self).expect("text and numbers can be JSON")
    }
}
