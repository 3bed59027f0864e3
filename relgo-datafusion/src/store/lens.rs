//! What one session makes of a table: its analyzer rules may hide rows, and its settings change what functions give.

use std::hash::{Hash, Hasher};
use std::sync::{Arc, Weak};

use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{ResolvedTableReference, Result, TableReference};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, LogicalTableSource};
use datafusion::optimizer::Analyzer;

use super::address;
use super::version::Version;

/// Stands over a table while the host's rules look at it, so that what they do to a whole query is left out.
const WHOLE_TABLE: &str = "#element table";

/// The settings that the value of an immutable function can depend on, as text.
pub(crate) fn circumstances(options: &ConfigOptions) -> String {
    let mut text =
        format!("{:?} {}", options.execution.time_zone, options.execution.enable_ansi_mode);
    for (prefix, extension) in options.extensions.iter().filter(|(prefix, _)| *prefix != "relgo") {
        text.extend(
            extension
                .entries()
                .iter()
                .map(|entry| format!(" {prefix}.{}={:?}", entry.key, entry.value)),
        );
    }
    text
}

/// `name` as a query of `session` would write it, which is what a host's rules look for.
pub(crate) fn usual_name(name: &ResolvedTableReference, session: &dyn Session) -> TableReference {
    let defaults = &session.config_options().catalog;
    match (&*name.catalog, &*name.schema) == (&defaults.default_catalog, &defaults.default_schema) {
        true => TableReference::bare(Arc::clone(&name.table)),
        false => name.clone().into(),
    }
}

/// An analyzer with DataFusion's own rules alone.
pub(crate) fn plain_analyzer(session: &dyn Session) -> Analyzer {
    let mut analyzer = Analyzer::new();
    if let Some(state) = session.as_any().downcast_ref::<SessionState>() {
        analyzer.function_rewrites = state.analyzer().function_rewrites().to_vec();
    }
    analyzer
}

pub(super) fn analyzed_plainly(plan: LogicalPlan, session: &dyn Session) -> Result<LogicalPlan> {
    plain_analyzer(session).execute_and_check(plan, session.config_options(), |_, _| {})
}

/// Sessions share the parts that are built from a table only if their lenses on it are equal.
#[derive(Debug)]
pub(super) struct Lens {
    circumstances: String,
    /// The plan that the host's rules make of a scan. Its tables are taken out, so that it keeps none alive.
    shape: Option<LogicalPlan>,
    /// Those tables. Holding them weakly keeps their addresses from being reused.
    inputs: Vec<(usize, Weak<dyn TableProvider>)>,
}

impl PartialEq for Lens {
    fn eq(&self, other: &Self) -> bool {
        let addresses = |lens: &Self| lens.inputs.iter().map(|input| input.0).collect::<Vec<_>>();
        self.circumstances == other.circumstances
            && self.shape == other.shape
            && addresses(self) == addresses(other)
    }
}

impl Eq for Lens {}

impl Hash for Lens {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.circumstances, &self.shape).hash(state);
    }
}

/// A table as one session sees it.
#[derive(Clone, Debug)]
pub(super) struct SeenTable {
    pub provider: Arc<dyn TableProvider>,
    /// The analyzed plan that gives its rows, where the host's rules change a scan of it.
    pub ruled: Option<Arc<LogicalPlan>>,
    /// `None` where every session sees the same.
    pub lens: Option<Arc<Lens>>,
    /// Whether the host's rules were asked.
    pub obeys_rules: bool,
    /// Its version, where that follows from those of other tables.
    pub version: Option<Version>,
}

impl SeenTable {
    /// The table with all its rows. Ordinary joins use it, since the host's rules have been over their plan.
    pub fn whole(provider: &Arc<dyn TableProvider>, session: &dyn Session) -> Self {
        let lens = provider.get_logical_plan().map(|_| {
            Arc::new(Lens {
                circumstances: circumstances(session.config_options()),
                shape: None,
                inputs: Vec::new(),
            })
        });
        Self {
            provider: Arc::clone(provider),
            ruled: None,
            lens,
            obeys_rules: false,
            version: None,
        }
    }

    /// The table as `SELECT * FROM name` shows it.
    pub fn under_rules(
        name: &ResolvedTableReference,
        provider: &Arc<dyn TableProvider>,
        session: &dyn Session,
    ) -> Result<Self> {
        let Some(ruled) = ruled_scan(name, provider, session)? else {
            return Ok(Self { obeys_rules: true, ..Self::whole(provider, session) });
        };
        let mut inputs = Vec::new();
        let shape = ruled.clone().transform_up_with_subqueries(|node| {
            let LogicalPlan::TableScan(mut scan) = node else { return Ok(Transformed::no(node)) };
            inputs.extend(
                source_as_provider(&scan.source)
                    .map(|table| (address(&table), Arc::downgrade(&table))),
            );
            scan.source = Arc::new(LogicalTableSource::new(scan.source.schema()));
            Ok(Transformed::yes(LogicalPlan::TableScan(scan)))
        })?;
        let lens = Lens {
            circumstances: circumstances(session.config_options()),
            shape: Some(shape.data),
            inputs,
        };
        Ok(Self {
            provider: Arc::clone(provider),
            ruled: Some(Arc::new(ruled)),
            lens: Some(Arc::new(lens)),
            obeys_rules: true,
            version: None,
        })
    }

    /// A rule may mask any column with NULL.
    pub fn schema(&self) -> SchemaRef {
        let schema = self.provider.schema();
        if self.ruled.is_none() {
            return schema;
        }
        let fields: Vec<_> = schema
            .fields()
            .iter()
            .map(|field| field.as_ref().clone().with_nullable(true))
            .collect();
        Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()))
    }
}

/// Whether the session's analyzer has other rules than DataFusion's and RelGo's.
fn has_host_rules(session: &dyn Session) -> bool {
    session.as_any().downcast_ref::<SessionState>().is_none_or(|state| {
        !state
            .analyzer()
            .rules
            .iter()
            .map(|rule| rule.name())
            .filter(|&name| name != "find_dependent_joins")
            .eq(["resolve_grouping_function", "type_coercion"])
    })
}

/// What the host's analyzer rules make of a scan of the table, unless they leave it alone.
fn ruled_scan(
    name: &ResolvedTableReference,
    provider: &Arc<dyn TableProvider>,
    session: &dyn Session,
) -> Result<Option<LogicalPlan>> {
    if !has_host_rules(session) {
        return Ok(None);
    }
    let scan = LogicalPlanBuilder::scan(
        usual_name(name, session),
        provider_as_source(Arc::clone(provider)),
        None,
    )?;
    let query = scan.alias(WHOLE_TABLE)?.build()?;
    let analyzed = match session.as_any().downcast_ref::<SessionState>() {
        Some(state) => state.analyzer().execute_and_check(
            query.clone(),
            session.config_options(),
            |_, _| {},
        )?,
        None => session.optimize(&query)?,
    };
    let (ruled, plain) = (table_in(analyzed)?, table_in(analyzed_plainly(query, session)?)?);
    // Plans are equal whatever their scans read, and a rule may have put another provider in.
    Ok((ruled != plain || scanned(&ruled)? != scanned(&plain)?).then_some(ruled))
}

fn table_in(query: LogicalPlan) -> Result<LogicalPlan> {
    let mut table = None;
    query.apply(|node| match node {
        LogicalPlan::SubqueryAlias(alias) if alias.alias.table() == WHOLE_TABLE => {
            table = Some(LogicalPlan::clone(&alias.input));
            Ok(TreeNodeRecursion::Stop)
        }
        _ => Ok(TreeNodeRecursion::Continue),
    })?;
    Ok(table.unwrap_or(query))
}

/// The addresses of the providers that `plan` scans.
fn scanned(plan: &LogicalPlan) -> Result<Vec<Option<usize>>> {
    let mut addresses = Vec::new();
    plan.apply_with_subqueries(|node| {
        if let LogicalPlan::TableScan(scan) = node {
            addresses.push(source_as_provider(&scan.source).ok().as_ref().map(address));
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(addresses)
}
