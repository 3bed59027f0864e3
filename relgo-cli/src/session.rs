//! Builds the DataFusion session that the options describe.

use std::num::NonZeroUsize;
use std::sync::Arc;

use datafusion::execution::SessionStateBuilder;
use datafusion::execution::memory_pool::{
    FairSpillPool, GreedyMemoryPool, MemoryPool, TrackConsumersPool,
};
use datafusion::execution::object_store::ObjectStoreRegistry;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use relgo_datafusion::SessionStateBuilderExt;

use crate::failure::Failure;
use crate::options::{Options, PoolType};

pub fn build(
    options: &Options,
    stores: Arc<dyn ObjectStoreRegistry>,
    interactive: bool,
) -> Result<SessionContext, Failure> {
    let mut config = SessionConfig::from_env()?.with_information_schema(true);
    if let Some(rows) = options.batch_size {
        config = config.with_batch_size(rows.get());
    }
    let settings = config.options_mut();
    if settings.format.null.is_empty() {
        settings.format.null = "NULL".into();
    }
    if settings.explain.tree_maximum_render_width
        == SessionConfig::new().options().explain.tree_maximum_render_width
    {
        settings.explain.tree_maximum_render_width = crate::explain::WIDTH;
    }
    // Spans put a caret under an unknown column. They take time to collect, which scripts are spared.
    settings.sql_parser.collect_spans |= interactive;

    // A cached listing would hide the files added to a folder since the last query.
    let mut runtime =
        RuntimeEnvBuilder::new().with_object_store_registry(stores).with_object_list_cache_limit(0);
    if let Some(bytes) = options.memory_limit {
        let named = options.top_memory_consumers;
        runtime = runtime.with_memory_pool(match options.mem_pool_type {
            PoolType::Greedy => tracked(GreedyMemoryPool::new(bytes), named),
            PoolType::Fair => tracked(FairSpillPool::new(bytes), named),
        });
    }
    if let Some(bytes) = options.disk_limit {
        runtime = runtime.with_max_temp_directory_size(bytes as u64);
    }

    let builder = SessionStateBuilder::new()
        .with_config(config)
        .with_runtime_env(runtime.build_arc()?)
        .with_default_features()
        .with_relgo();
    #[cfg(feature = "cluster")]
    let builder = options.cluster.attach(builder)?;
    Ok(SessionContext::new_with_state(builder.build()))
}

/// Makes the pool's errors name its largest consumers.
fn tracked(pool: impl MemoryPool + 'static, named: usize) -> Arc<dyn MemoryPool> {
    match NonZeroUsize::new(named) {
        Some(named) => Arc::new(TrackConsumersPool::new(pool, named)),
        None => Arc::new(pool),
    }
}
