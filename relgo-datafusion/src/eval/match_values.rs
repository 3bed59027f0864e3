//! Holds what the expressions of one match are compiled against.

use std::sync::Arc;

use datafusion::common::Result;
use futures::future::try_join_all;

use super::read::Read;
use crate::logical::Match;
use crate::settings::Settings;
use crate::store::{Indexer, Space};

/// A match, with the numbering of its variables and the means to read its values.
pub(crate) struct MatchValues<'a> {
    pub matching: &'a Match,
    pub indexer: &'a Indexer<'a>,
    pub settings: &'a Settings,
    /// For each variable.
    pub spaces: Vec<Arc<Space>>,
    /// For each value that has been loaded.
    reads: Vec<Option<Arc<Read>>>,
}

impl<'a> MatchValues<'a> {
    /// Numbers the elements of each variable. No value is loaded yet.
    pub async fn new(
        matching: &'a Match,
        indexer: &'a Indexer<'a>,
        settings: &'a Settings,
    ) -> Result<Self> {
        let mut distinct: Vec<_> =
            (0..matching.variables.len()).map(|variable| matching.space(variable)).collect();
        distinct.sort_unstable();
        distinct.dedup();
        let spaces: Vec<_> = try_join_all(distinct.iter().map(|tables| indexer.space(tables)))
            .await?
            .into_iter()
            .map(Arc::new)
            .collect();
        let space_of = |variable| {
            let found = distinct.binary_search(&matching.space(variable));
            Arc::clone(&spaces[found.expect("each variable's tables are listed")])
        };
        let spaces = (0..matching.variables.len()).map(space_of).collect();
        Ok(Self { matching, indexer, settings, spaces, reads: vec![None; matching.values.len()] })
    }

    /// Keeps how to read the value at `position`.
    pub fn keep(&mut self, position: usize, read: Read) {
        self.reads[position] = Some(Arc::new(read));
    }

    /// How to read the value at `position`.
    pub fn read_of(&self, position: usize) -> Arc<Read> {
        Arc::clone(
            self.reads[position].as_ref().expect("every value that is needed has been loaded"),
        )
    }
}
