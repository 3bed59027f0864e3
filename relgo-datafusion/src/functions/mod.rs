//! The SQL functions that RelGo adds to a session, unless the host has one of the same name.

mod product;
mod to_json;

pub(crate) use product::product;
pub(crate) use to_json::to_json;
