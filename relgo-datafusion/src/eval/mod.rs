//! Evaluates properties and conditions on chunks of ids.

pub(crate) mod carried;
pub(crate) mod coded;
pub(crate) mod compare;
pub(crate) mod conjuncts;
pub(crate) mod expression;
pub(crate) mod gather;
pub(crate) mod group_aggregate;
pub(crate) mod like;
mod match_values;
pub(crate) mod numbers;
mod path_list;
pub(crate) mod ranges;
pub(crate) mod read;
pub(crate) mod stored_numbers;

pub(crate) use match_values::MatchValues;
