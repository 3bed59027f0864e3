//! Makes up for faults of DataFusion that would give a wrong answer or lose rows.
//!
//! Each file is about one fault. `tests/src/workarounds` shows each fault in a session without RelGo, and
//! so fails once DataFusion is mended and the file can go.

pub(crate) mod ambiguous_filters;
pub(crate) mod delete_alias;
pub(crate) mod lakehouse_folders;
pub(crate) mod nested_csv;
pub(crate) mod padded_constants;
pub(crate) mod parquet_folders;
pub(crate) mod replaced_tables;
pub(crate) mod row_changes;
pub(crate) mod untagged_files;
pub(crate) mod whole_condition;
