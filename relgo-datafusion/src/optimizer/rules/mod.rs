//! The optimizer rules, which need no data. They run in this order, around DataFusion's own:
//! [`FindOuterRowsRule`] before them; then [`FilterIntoMatchRule`], [`TrimAndFuseRule`] and
//! [`DecomposeMatchRule`].

mod decompose_match;
mod filter_into_match;
mod find_outer_rows;
mod trim_and_fuse;

pub(crate) use decompose_match::{DecomposeMatchRule, MatchTable};
pub(crate) use filter_into_match::FilterIntoMatchRule;
pub(crate) use find_outer_rows::FindOuterRowsRule;
pub(crate) use trim_and_fuse::TrimAndFuseRule;
