//! Makes DataFusion read the footer of a web file again, where its server gives no ETag.
//!
//! DataFusion keeps a file's footer and statistics for as long as its size and time stay the same. A
//! server that gives no time gets the year 1970, so a new file of the same size is read with the old footer.

use datafusion::catalog::Session;
use datafusion::datasource::listing::ListingTable;
use datafusion::datasource::source_as_provider;
use datafusion::execution::cache::TableScopedPath;
use datafusion::logical_expr::TableScan;
use object_store::ObjectMeta;

pub(crate) fn forget_untagged_files(scan: &TableScan, session: &dyn Session) {
    let provider = source_as_provider(&scan.source).ok();
    let Some(table) =
        provider.as_deref().and_then(|provider| provider.downcast_ref::<ListingTable>())
    else {
        return;
    };
    let is_untagged = |file: &ObjectMeta| file.e_tag.is_none() && file.version.is_none();
    let caches = &session.runtime_env().cache_manager;
    for url in table.table_paths().iter().filter(|url| url.scheme().starts_with("http")) {
        let footers = caches.get_file_metadata_cache();
        if footers.get(url.prefix()).is_some_and(|footer| is_untagged(&footer.meta)) {
            footers.remove(url.prefix());
        }
        let key =
            TableScopedPath { table: url.get_table_ref().clone(), path: url.prefix().clone() };
        if let Some(statistics) = caches.get_file_statistic_cache()
            && statistics.get(&key).is_some_and(|known| is_untagged(&known.meta))
        {
            statistics.remove(&key);
        }
    }
}
