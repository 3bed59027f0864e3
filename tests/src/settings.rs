//! Combinations of settings, none of which may change an answer.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::LazyLock;

use fastrand::Rng;

use crate::random::Choose;
use crate::session::Session;

/// DataFusion's hash join lists the buffers of long strings again for each batch of its build side. So a chain of joins
/// multiplies them by its batches at each step, and with a row to a batch it never ends.
const LEAST_BATCH_FOR_JOINS: usize = 16;

/// RelGo's boolean switches. They are read from a session, so a new switch is tested without being listed.
pub static SWITCHES: LazyLock<Vec<String>> = LazyLock::new(|| {
    let entries = Session::new().ctx.copied_config().options().entries();
    let mut switches: Vec<String> = entries
        .into_iter()
        .filter(|entry| entry.key.starts_with("relgo.") && entry.value.as_deref() == Some("true"))
        .map(|entry| entry.key)
        .collect();
    switches.sort();
    assert!(
        switches.iter().any(|name| name == "relgo.graph_index"),
        "the session lists only these switches: {switches:?}"
    );
    switches
});

/// Settings by name. They print as `SET` statements.
#[derive(Clone, Debug)]
pub struct Settings(BTreeMap<String, String>);

impl Settings {
    /// Names no setting.
    pub fn unchanged() -> Self {
        Self(BTreeMap::new())
    }

    /// Names every setting that tests vary, at its usual value.
    pub fn usual() -> Self {
        Self::with_switches(|| true)
            .with("relgo.strategy", "converged")
            .with("relgo.statistics", "glogue")
            .with("relgo.plan_seed", 0)
            .with("datafusion.execution.batch_size", 8192)
            .with("datafusion.execution.target_partitions", 2)
    }

    /// Plain joins on the base tables, with every optimization off.
    pub fn plain_joins() -> Self {
        Self::usual().and(Self::with_switches(|| false)).with("relgo.strategy", "agnostic")
    }

    /// Most draws leave most switches on, since a fast path often needs several of them at once.
    pub fn random(rng: &mut Rng) -> Self {
        let off = rng.pick(&[0, 0, 10, 25, 50]);
        let strategy = if rng.percent(12) { "agnostic" } else { "converged" };
        let plan_seed = if rng.percent(30) { 0 } else { rng.u32(1..1_000_000) };
        let least_batch = if strategy == "agnostic" { LEAST_BATCH_FOR_JOINS } else { 1 };
        let batch_sizes = [1, 2, 3, 7, 64, 8192, 8192].map(|rows| least_batch.max(rows));
        Self::with_switches(|| !rng.percent(off))
            .with("relgo.strategy", strategy)
            .with("relgo.statistics", rng.pick(&["glogue", "glogue", "basic"]))
            .with("relgo.plan_seed", plan_seed)
            .with("datafusion.execution.batch_size", rng.pick(&batch_sizes))
            .with("datafusion.execution.target_partitions", rng.pick(&[1, 1, 2, 3, 5]))
    }

    pub fn with(mut self, name: &str, value: impl fmt::Display) -> Self {
        self.0.insert(name.to_string(), value.to_string());
        self
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// Whether matches run as plain joins, which cannot express every path pattern.
    pub fn is_plain_joins(&self) -> bool {
        self.iter().any(|setting| setting == ("relgo.strategy", "agnostic"))
            && self.iter().any(|setting| setting == ("relgo.graph_index", "false"))
    }

    fn with_switches(mut value: impl FnMut() -> bool) -> Self {
        Self(SWITCHES.iter().map(|name| (name.clone(), value().to_string())).collect())
    }

    fn and(mut self, other: Self) -> Self {
        self.0.extend(other.0);
        self
    }
}

impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter().try_for_each(|(name, value)| writeln!(f, "SET {name} = '{value}';"))
    }
}
