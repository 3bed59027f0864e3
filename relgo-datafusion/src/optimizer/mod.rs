//! Improves a logical plan that has matches in it.

pub(crate) mod converged;
pub(crate) mod join_order;
pub(crate) mod rules;
pub(crate) mod unnest;
