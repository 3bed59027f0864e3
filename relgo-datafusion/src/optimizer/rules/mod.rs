//! The optimizer rules for a match, which need no data. They run after DataFusion's own, in this order:
//! [`FilterIntoMatchRule`], [`TrimAndFuseRule`] and [`DecomposeMatchRule`].

mod decompose_match;
mod filter_into_match;
mod trim_and_fuse;

pub(crate) use decompose_match::{DecomposeMatchRule, MatchTable};
pub(crate) use filter_into_match::FilterIntoMatchRule;
pub(crate) use trim_and_fuse::TrimAndFuseRule;
