//! Makes a template of a match while planning, and opens it for each execution.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use async_trait::async_trait;
use datafusion::arrow::array::{Array, RecordBatch, new_empty_array};
use datafusion::arrow::compute::{cast, concat, filter, is_not_null};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::functions_aggregate::expr_fn::{max, min, sum};
use datafusion::logical_expr::LogicalPlanBuilder;
use datafusion::physical_plan::ExecutionPlan;
use relgo_core::pattern::{Duplicates, Merge};

use super::nested::{optimized, plan_inside};
use super::{Effort, Planned, Planner, Planning, output_schema, stand_ins};
use crate::exec::{
    Bindings, Opened, Opener, Reopening, ScanGraphTableExec, Scope, Template, renamed,
};
use crate::logical::{Match, ValueKind, column};
use crate::optimizer::converged::scan_of;
use crate::stack::with_room;

/// More keys than this are passed only to a vertex's key. Any other column would get them as an `IN` list.
const LISTED_KEYS: usize = 10_000;

impl Planner<'_> {
    /// Plans a match for the statement of `planning`. It runs no subquery and no input: stand-ins take their place.
    pub(super) async fn plan_template(
        &self,
        mut template: Match,
        effort: Effort,
        planning: &Planning,
    ) -> Result<Planned> {
        template.check_graph()?;
        super::cycles::refuse_cycles(&template, self.session).await?;
        let (began, mut matching, is_open) =
            (Instant::now(), template.clone(), stand_ins::are_needed(&template));
        matching.fill_in(&planning.scope.values)?;
        let mut planned = match is_open {
            true => Box::pin(self.plan_with_stand_ins(matching, planning, began)).await?,
            false => {
                self.prepare(&mut matching).await?;
                self.plan_bound(&matching, effort, began).await?
            }
        };
        if effort != Effort::Best {
            return Ok(planned);
        }
        planning.has_match.store(true, Ordering::Relaxed);
        planning.opens_later.fetch_or(is_open, Ordering::Relaxed);
        // The plan above reads weights only if this plan has any, and another execution may be planned otherwise.
        if !planned.counts && !planned.distinct && template.reader.duplicates == Duplicates::Counted
        {
            template.reader.duplicates = Duplicates::Listed;
        }
        template.reader.wants_distinct = planned.distinct;
        if let Some(scan) = planned.exec.downcast_ref::<ScanGraphTableExec>() {
            let mut scan = scan.clone();
            scan.reopening = Some(Reopening {
                template: Arc::new(Template {
                    matching: template,
                    is_distinct: planned.distinct,
                    opener: &MatchOpener,
                }),
                planned_for: (!is_open).then_some(planning.scope.id),
                session: Arc::clone(&planning.scope.session),
            });
            planned.exec = Arc::new(scan);
        } else {
            planning.depends_on_values.store(true, Ordering::Relaxed);
        }
        Ok(planned)
    }

    /// The match of `template` with all that one execution gives it, and prepared.
    pub async fn bind(
        &self,
        template: &Match,
        values: &[ScalarValue],
        bindings: &Bindings,
    ) -> Result<Match> {
        let mut matching = template.clone();
        matching.fill_in(values)?;
        take_passed_keys(&mut matching, bindings)?;
        self.prepare(&mut matching).await?;
        self.attach_inputs(&mut matching, |slot, _| Ok(bindings.slot(slot)?.domain.clone()))?;
        Ok(matching)
    }

    /// `planned`, with the columns of `schema` and all that the plan above `template` relies on.
    pub async fn as_promised(
        &self,
        planned: Planned,
        matching: &Match,
        is_distinct: bool,
        schema: &SchemaRef,
    ) -> Result<Opened> {
        let mut exec = planned.exec;
        if is_distinct && !planned.distinct {
            exec = Box::pin(self.grouped(exec, matching)).await?;
        } else if let Some(scan) = exec.downcast_ref::<ScanGraphTableExec>() {
            return Ok(Opened::OnIndex(Arc::clone(&scan.execution)));
        }
        with_room(|| optimized(renamed(exec, schema)?, self.session)).map(Opened::Otherwise)
    }

    /// The rows of `exec`, with equal ones merged, and their weights and merged values too.
    async fn grouped(
        &self,
        exec: Arc<dyn ExecutionPlan>,
        matching: &Match,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let schema = output_schema(matching);
        let rows = scan_of(
            renamed(exec, &schema)?,
            "#matches".into(),
            Arc::new(DFSchema::try_from(schema)?),
        );
        let (mut keys, mut sums, mut outputs) = (Vec::new(), Vec::new(), Vec::new());
        for &position in &matching.outputs {
            let (value, name) = (&matching.values[position], &matching.values[position].name);
            match matching
                .merge_of(position)
                .or((value.kind == ValueKind::Weight).then_some(Merge::Total))
            {
                Some(Merge::Least) => sums.push(min(column(name)).alias(name)),
                Some(Merge::Greatest) => sums.push(max(column(name)).alias(name)),
                Some(Merge::Total) => sums.push(sum(column(name)).alias(name)),
                None => keys.push(column(name)),
            }
            outputs.push(
                datafusion::logical_expr::cast(column(name), value.data_type.clone()).alias(name),
            );
        }
        let plan =
            LogicalPlanBuilder::from(rows).aggregate(keys, sums)?.project(outputs)?.build()?;
        plan_inside(&plan, self.session).await
    }
}

/// Gives `matching` the keys that the other sides of its joins have put in their slots.
fn take_passed_keys(matching: &mut Match, bindings: &Bindings) -> Result<()> {
    let reader = &mut matching.reader;
    let (wanted, passed) = (std::mem::take(&mut reader.keys), std::mem::take(&mut reader.passed));
    for ((name, _), passed) in wanted.into_iter().zip(passed) {
        let (slot, value) = (bindings.slot(passed.slot)?, matching.value(&name));
        let rows = slot.rows.iter().map(|batch| batch.num_rows()).sum::<usize>();
        let has_null = |batch: &RecordBatch| batch.column(passed.column).logical_null_count() > 0;
        if !slot.is_complete
            || (passed.keeps_nulls && slot.rows.iter().any(has_null))
            || (rows > LISTED_KEYS && !matching.is_key_value(&name))
        {
            continue;
        }
        // A key that the column's type cannot hold becomes NULL, and matches nothing.
        let mut pieces = vec![new_empty_array(&value.data_type)];
        for batch in &slot.rows {
            pieces.push(cast(batch.column(passed.column), &value.data_type)?);
        }
        let keys = concat(&pieces.iter().map(AsRef::as_ref).collect::<Vec<&dyn Array>>())?;
        matching.reader.keys.push((name, filter(&keys, &is_not_null(&keys)?)?));
    }
    Ok(())
}

#[derive(Debug)]
pub(crate) struct MatchOpener;

#[async_trait]
impl Opener for MatchOpener {
    async fn open(
        &self,
        template: &Template,
        scope: &Arc<Scope>,
        bindings: &Bindings,
        schema: &SchemaRef,
    ) -> Result<Opened> {
        let (began, planner) =
            (Instant::now(), Planner::on(Arc::clone(&scope.snapshot), &*scope.session));
        template.matching.check_graph()?;
        let matching = planner.bind(&template.matching, &scope.values, bindings).await?;
        let planned = planner.plan_bound(&matching, Effort::Best, began).await?;
        planner.as_promised(planned, &matching, template.is_distinct, schema).await
    }
}
