//! The `relgo.*` settings.

use std::any::Any;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use datafusion::common::config::{ConfigEntry, ConfigExtension, ConfigOptions, ExtensionOptions};
use datafusion::common::{Result, config_datafusion_err};

use crate::error::suggestion;

macro_rules! choice {
    ($(#[$doc:meta])* $name:ident { $($variant:ident = $text:literal),* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum $name { $($variant),* }

        impl FromStr for $name {
            type Err = String;
            fn from_str(text: &str) -> std::result::Result<Self, String> {
                match text {
                    $($text => Ok(Self::$variant),)*
                    _ => Err(format!("it is one of: {}", [$($text),*].join(", "))),
                }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self { $(Self::$variant => $text),* })
            }
        }
    };
}

choice! {
    /// How a match is run.
    Strategy { Converged = "converged", Agnostic = "agnostic" }
}

choice! {
    /// What plans are estimated from.
    Statistics { Glogue = "glogue", Basic = "basic" }
}

/// A path or a URL, or nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct IndexLocation(pub Option<Arc<str>>);

impl fmt::Display for IndexLocation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.as_deref().unwrap_or_default())
    }
}

trait Setting: Sized {
    fn read(text: &str) -> std::result::Result<Self, String>;
}

impl<T: FromStr<Err: fmt::Display>> Setting for T {
    fn read(text: &str) -> std::result::Result<Self, String> {
        text.to_lowercase().parse().map_err(|why: T::Err| why.to_string())
    }
}

impl Setting for IndexLocation {
    fn read(text: &str) -> std::result::Result<Self, String> {
        Ok(Self((!text.is_empty()).then(|| text.into())))
    }
}

macro_rules! settings {
    ($($name:ident: $kind:ty = $default:expr, $description:literal;)*) => {
        /// No setting changes an answer.
        #[derive(Clone, Debug, PartialEq, Eq)]
        pub(crate) struct Settings { $(#[doc = $description] pub $name: $kind,)*
            /// No setting: it tells the rules that parameters are filled in when the plan runs.
            pub keeps_placeholders: bool,
        }

        impl Default for Settings {
            fn default() -> Self {
                Self { $($name: $default,)* keeps_placeholders: false }
            }
        }

        impl ExtensionOptions for Settings {
            fn as_any(&self) -> &dyn Any { self }
            fn as_any_mut(&mut self) -> &mut dyn Any { self }
            fn cloned(&self) -> Box<dyn ExtensionOptions> { Box::new(self.clone()) }

            fn set(&mut self, key: &str, value: &str) -> Result<()> {
                let refuse = |why: &dyn fmt::Display| config_datafusion_err!("relgo.{key} cannot be '{value}': {why}");
                match key {
                    $(stringify!($name) => self.$name = Setting::read(value).map_err(|why| refuse(&why))?,)*
                    _ => {
                        let hint = suggestion(key, [$(stringify!($name)),*]);
                        return Err(config_datafusion_err!("there is no setting relgo.{key}.{hint}"));
                    }
                }
                Ok(())
            }

            fn entries(&self) -> Vec<ConfigEntry> {
                vec![$(ConfigEntry {
                    key: concat!("relgo.", stringify!($name)).to_string(),
                    value: Some(self.$name.to_string()),
                    description: $description,
                }),*]
            }
        }
    };
}

settings! {
    strategy: Strategy = Strategy::Converged, "converged plans a match with the graph in mind; agnostic runs it as joins";
    graph_index: bool = true, "Run matches on the graph index, and not as hash joins of the tables";
    statistics: Statistics = Statistics::Glogue, "glogue counts wedges and triangles; basic is table sizes and mean degrees";
    sample_plans: bool = true, "Try a costly plan on a sample of its matches, and search again if the estimates were wrong";
    expand_intersect: bool = true, "Close cycles by intersecting neighbour lists";
    adaptive_intersect: bool = true, "Intersect by marking, galloping, vector instructions or wedge counts, and not by a plain merge";
    filter_into_match: bool = true, "Move conditions from around a GRAPH_TABLE into its pattern";
    trim_and_fuse: bool = true, "Drop columns that nothing reads, and reach a vertex without listing the edge";
    fuse_steps: bool = true, "Run the steps of a match as one pipeline on ids, and not as operators that pass record batches";
    aggregate_into_match: bool = true, "Count the parts of a pattern that nothing reads, and do not list them";
    group_on_ids: bool = true, "Group by elements, and count different ones, in arrays of their ids, and read their properties once each";
    count_cliques: bool = true, "Count the triangles, larger cliques and 4-cycles of an undirected graph once each, in the order of degrees";
    joins_into_match: bool = true, "Plan ordinary joins along a declared graph's edges as matches";
    hash_join: bool = true, "Let a plan join two sub-patterns by hashing";
    merge_matches: bool = true, "Plan GRAPH_TABLEs that are joined on vertex keys as one pattern";
    share_matches: bool = true, "Run a match once where a query has it several times";
    pass_keys: bool = true, "Start a match from the keys of a small input that it is joined to";
    join_order: bool = true, "Order the joins around a match by cost";
    top_k: bool = true, "Under ORDER BY with LIMIT, fetch properties for the winners only";
    key_order: bool = true, "Treat a condition on keys as a look-up or a cut in a sorted list";
    filter_bitmaps: bool = true, "Run a condition once over its table where that is cheaper";
    tuned_conditions: bool = true, "Compare integers and times in place, and run a condition on repetitive text once for each value";
    sorted_conditions: bool = true, "Sort a column that narrow conditions keep scanning, and look ranges, prefixes and equalities up in that order";
    tuned_paths: bool = true, "Use two-sided, bit-parallel and counting path searches";
    cut_paths: bool = true, "Plan the parts of a TRAIL or ACYCLIC path that share no table as terms of their own";
    ordered_steps: bool = true, "Cut sorted lists by a comparison with the step before, and do not try every pair of edges";
    merge_paths: bool = true, "Merge the paths that a query cannot tell apart, and carry their aggregates through the search";
    best_first: bool = true, "Search the shortest or cheapest paths first, and stop when no other can be wanted";
    reach_in_bulk: bool = true, "Aggregate over all that each vertex reaches by components, in one search";
    split_at_hubs: bool = true, "Run a match once for each side that is aggregated or sorted by, and do not list the pairs across a hub";
    algorithms_on_index: bool = true, "Run an algorithm over one edge term on the lists of the index, and not on a graph that is built for it";
    incremental_index: bool = true, "When a table changes, keep the parts of the index that do not depend on the change, and patch the others";
    short_queries: bool = true, "Optimize a plain query on a graph in one pass, keep a greedy plan that is quicker than the search, and give a small result one partition";
    reuse_plans: bool = true, "Keep the plans of statements, and of the matches of prepared statements and views, for as long as they hold";
    index_location: IndexLocation = IndexLocation(None), "A folder or an object-store URL where indexes are saved for other processes";
    index_cache: IndexLocation = IndexLocation(None), "The local folder for copies of an index in an object store; with none, the folder for temporary files";
    index_cache_mb: u64 = 10_240, "The most mebibytes that those copies take";
    worker_threshold_ms: u64 = 20, "With workers, the least estimated work that is sent to them";
    plan_seed: u64 = 0, "Not 0: pick a random plan and not the cheapest. Up to 1000, only an order of expansions";
}

impl ConfigExtension for Settings {
    const PREFIX: &'static str = "relgo";
}

impl Settings {
    pub fn of(options: &ConfigOptions) -> Self {
        options.extensions.get().cloned().unwrap_or_default()
    }

    /// Whether a random plan is to use what pays only on large graphs, so that tests reach it.
    pub fn is_eager(&self) -> bool {
        self.plan_seed % 2 == 1
    }

    /// Whether matches run on the graph operators, where nothing stands in the way.
    pub fn uses_operators(&self) -> bool {
        self.strategy == Strategy::Converged && self.graph_index
    }
}
