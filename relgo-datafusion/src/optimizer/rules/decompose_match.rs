//! Hands a match to the decomposition search.
//!
//! The search needs fresh statistics, which a rule cannot wait for. So the match becomes the scan of
//! a table that runs the search when it is planned physically. Any query planner can plan a scan.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::Transformed;
use datafusion::common::{Result, TableReference, not_impl_err};
use datafusion::datasource::{DefaultTableSource, provider_as_source};
use datafusion::logical_expr::{
    Expr, LogicalPlan, LogicalPlanBuilder, TableProviderFilterPushDown, TableScan, TableType,
    UserDefinedLogicalNodeCore,
};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use datafusion::physical_plan::ExecutionPlan;

use crate::logical::{LogicalMatch, Lowerer, Match, unqualified};
use crate::settings::Settings;

#[derive(Debug)]
pub(crate) struct DecomposeMatchRule;

impl OptimizerRule for DecomposeMatchRule {
    fn name(&self) -> &str {
        "decompose_match"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        // A prepared statement's parameters stay where DataFusion can fill them in.
        let is_ready = |node: &&LogicalMatch| {
            !node.has_parameters() || Settings::of(&config.options()).keeps_placeholders
        };
        let Some(node) = LogicalMatch::of(&plan).filter(is_ready) else {
            return Ok(Transformed::no(plan));
        };
        if node.is_correlated() {
            return not_impl_err!(
                "a GRAPH_TABLE cannot name a column of an outer query at this place. Move its subquery to a select list, a WHERE or a FROM"
            );
        }
        let takes_filters = Settings::of(&config.options()).filter_into_match;
        let table = MatchTable {
            matching: Arc::clone(&node.matching),
            schema: Arc::clone(node.schema().inner()),
            takes_filters,
        };
        // DataFusion takes two scans with one name for the same rows, so each gets its own.
        let name = TableReference::bare(format!(
            "{} {}",
            config.alias_generator().next("match"),
            node.matching.pattern_text()
        ));
        let scan = LogicalPlanBuilder::scan(name, provider_as_source(Arc::new(table)), None)?;
        scan.alias(node.qualifier.clone())?.build().map(Transformed::yes)
    }
}

/// A match, as a table.
#[derive(Debug)]
pub(crate) struct MatchTable {
    pub matching: Arc<Match>,
    pub schema: SchemaRef,
    pub takes_filters: bool,
}

impl MatchTable {
    pub fn of(scan: &TableScan) -> Option<&Self> {
        scan.source.downcast_ref::<DefaultTableSource>()?.table_provider.downcast_ref()
    }

    /// This table, over another match with the same outputs.
    pub fn over(&self, matching: Match) -> Self {
        Self {
            matching: Arc::new(matching),
            schema: Arc::clone(&self.schema),
            takes_filters: self.takes_filters,
        }
    }

    /// The match, with what DataFusion has pushed into its scan.
    pub fn with(
        &self,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Match> {
        let mut matching = Match::clone(&self.matching);
        if let Some(projection) = projection {
            matching.outputs = projection.iter().map(|&index| matching.outputs[index]).collect();
        }
        for filter in filters {
            matching.conditions.push(unqualified(filter.clone())?);
        }
        matching.reader.limit = limit;
        Ok(matching)
    }
}

#[async_trait]
impl TableProvider for MatchTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        let support = |filter: &&Expr| match self.takes_filters && self.matching.can_take(filter) {
            true => TableProviderFilterPushDown::Exact,
            false => TableProviderFilterPushDown::Unsupported,
        };
        Ok(filters.iter().map(support).collect())
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let matching = self.with(projection, filters, limit)?;
        Lowerer::of(session)?.plan_match(matching, session).await
    }
}
