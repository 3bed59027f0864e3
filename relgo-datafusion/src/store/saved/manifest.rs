//! The file that says what a saved part is, and what it was built from.

use serde::{Deserialize, Serialize};

use crate::store::identity::digest;

/// The version of the format that is written. `docs/index-format.md` describes it, and the one before.
const FORMAT: u64 = 2;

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
    /// For lists, the numbers of vertices and the first ids of their tables.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub shape: String,
    pub sources: Vec<SourceTable>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Manifest {
    pub format: u64,
    #[serde(flatten)]
    pub recipe: Recipe,
    /// The tables whose rows it is made of. It may still be patched when the others have been replaced.
    #[serde(default)]
    pub owners: Vec<String>,
    /// For a patch, the checksum of the file that it patches.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub base: Option<String>,
    /// The size and the checksum of the Arrow file.
    pub bytes: u64,
    pub checksum: String,
    /// The size of the file's blocks, and the digest of each.
    #[serde(default)]
    pub block_bytes: usize,
    #[serde(default)]
    pub blocks: String,
    /// The digest of all the rest.
    #[serde(default)]
    seal: String,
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
        digest(format!("{} {prints}{}", self.definition, self.shape)) as u64
    }

    /// That of GLogue's counts for these lists.
    pub fn statistics(&self) -> Self {
        Self { definition: format!("statistics of {}", self.definition), ..self.clone() }
    }

    /// That of a patch which turns the saved part of an earlier version into this one.
    pub fn patch(&self) -> Self {
        Self { definition: format!("patch of {}", self.definition), ..self.clone() }
    }
}

impl Manifest {
    /// That of a file with so many `bytes`, in blocks of this size that have these digests.
    pub fn new(
        (recipe, owners): (Recipe, Vec<String>),
        base: Option<String>,
        bytes: u64,
        (block_bytes, digests): (usize, &[u64]),
    ) -> Self {
        let blocks: String = digests.iter().map(|digest| format!("{digest:016x}")).collect();
        let (checksum, seal) = (hex(digest(&blocks)), String::new());
        let unsealed = Self {
            format: FORMAT,
            recipe,
            owners,
            base,
            bytes,
            checksum,
            block_bytes,
            blocks,
            seal,
        };
        Self { seal: unsealed.expected_seal(), ..unsealed }
    }

    fn expected_seal(&self) -> String {
        hex(digest(
            serde_json::to_vec(&Self { seal: String::new(), ..self.clone() })
                .expect("text and numbers can be JSON"),
        ))
    }

    /// The size of the blocks, and their digests. `None` in format 1, which has only a checksum of the whole file.
    pub fn digests(&self) -> Option<(usize, Vec<u64>)> {
        let number =
            |digits: &[u8]| u64::from_str_radix(std::str::from_utf8(digits).ok()?, 16).ok();
        (self.format > 1).then(|| {
            (self.block_bytes, self.blocks.as_bytes().chunks(16).filter_map(number).collect())
        })
    }

    /// An error says why `bytes` cannot be trusted.
    pub fn parse(bytes: &[u8]) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Header {
            format: u64,
        }
        let damaged = || "is damaged: its manifest cannot be read".to_string();
        match serde_json::from_slice::<Header>(bytes).map_err(|_| damaged())?.format {
            1..=FORMAT => {
                let is_whole = |manifest: &Self| {
                    manifest.format == 1 || manifest.seal == manifest.expected_seal()
                };
                serde_json::from_slice(bytes).ok().filter(is_whole).ok_or_else(damaged)
            }
            other => Err(format!(
                "has format version {other}, and this RelGo reads versions 1 to {FORMAT}"
            )),
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        serde_json::to_vec_pretty(self).expect("text and numbers can be JSON")
    }
}
