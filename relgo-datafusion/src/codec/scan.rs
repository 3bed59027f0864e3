//! A planned match: its decomposition, and the snapshot that it was planned on.

use datafusion::common::{Result, plan_err};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use relgo_core::Work;
use relgo_core::search::{Op, Operation, OrientedEdge, Set};
use relgo_core::split::{Share, Split};

use super::proto::operator::{self, Kind};
use super::wire::{each, narrow, read_schema, required, write_schema};
use super::{GraphCodec, proto};
use crate::error::from_core;
use crate::exec::{Execution, ScanGraphTableExec};
use crate::graph::TableId;
use crate::logical::PassedKeys;
use crate::store::Identity;

fn write_operator(operation: &Operation<usize>) -> proto::Operator {
    let link = |arm: &OrientedEdge| operator::Link {
        edge: arm.edge as u32,
        from: arm.from as u32,
        to: arm.to as u32,
    };
    let kind = match operation.op {
        Op::Extend { vertex, ref arms, counted, fold } => Kind::Extend(operator::Extend {
            vertex: vertex as u32,
            arms: arms.iter().map(link).collect(),
            counted,
            fold: fold.map(|table| table as u32),
        }),
        Op::ScanEdge(edge) => Kind::ScanEdge(edge as u32),
        Op::Path(path, vertex) => {
            Kind::Path(operator::Path { path: path as u32, vertex: vertex as u32 })
        }
        Op::Fold(vertex, table) => {
            Kind::Fold(operator::Fold { vertex: vertex as u32, table: table as u32 })
        }
        Op::Join(build, grouped) => Kind::Join(operator::Join { build: build as u32, grouped }),
        Op::Regroup(exactly) => Kind::Regroup(exactly),
        Op::Given => unreachable!("the receiver plans nested patterns itself"),
        Op::Cliques => Kind::Cliques(true),
    };
    proto::Operator {
        input: operation.input.map(|input| input as u32),
        vertices: (0..Set::BITS).filter(|vertex| operation.set >> vertex & 1 != 0).collect(),
        rows: operation.rows,
        made: operation.made,
        cost: operation.cost,
        kind: Some(kind),
    }
}

pub(super) fn read_operator(message: &proto::Operator) -> Result<Operation<usize>> {
    let link = |arm: &operator::Link| OrientedEdge {
        edge: arm.edge as usize,
        from: arm.from as usize,
        to: arm.to as usize,
    };
    let op = match required(message.kind.as_ref())? {
        Kind::Extend(extend) => Op::Extend {
            vertex: extend.vertex as usize,
            arms: extend.arms.iter().map(link).collect(),
            counted: extend.counted,
            fold: extend.fold.map(|table| table as usize),
        },
        Kind::ScanEdge(edge) => Op::ScanEdge(*edge as usize),
        Kind::Path(path) => Op::Path(path.path as usize, path.vertex as usize),
        Kind::Fold(fold) => Op::Fold(fold.vertex as usize, fold.table as usize),
        Kind::Join(join) => Op::Join(join.build as usize, join.grouped),
        Kind::Regroup(exactly) => Op::Regroup(*exactly),
        Kind::Cliques(_) => Op::Cliques,
    };
    let set = message.vertices.iter().fold(0, |set, &vertex| set | Set::wrapping_shl(1, vertex));
    Ok(Operation {
        op,
        input: message.input.map(|input| input as usize),
        set,
        rows: message.rows,
        made: message.made,
        cost: message.cost,
    })
}

fn write_share(Share { split, index, count }: Share) -> proto::Share {
    let (stage, step, variable) = (split.stage as u32, split.step as u32, split.column as u32);
    proto::Share { stage, step, variable, range_bits: split.range_bits, index, count }
}

pub(super) fn read_share(share: proto::Share) -> Share {
    let (stage, step, column) =
        (share.stage as usize, share.step as usize, share.variable as usize);
    Share {
        split: Split { stage, step, column, range_bits: share.range_bits },
        index: share.index,
        count: share.count,
    }
}

fn write_table(element: TableId, identity: &Identity) -> Result<proto::snapshot::Table> {
    let columns = |(names, print): (&Vec<String>, &u128)| proto::snapshot::Columns {
        names: names.clone(),
        fingerprint: print.to_be_bytes().into(),
    };
    Ok(proto::snapshot::Table {
        element: element as u32,
        place: identity.place.clone(),
        schema: write_schema(&identity.schema)?,
        files: identity.files.get().map(|print| print.to_be_bytes().into()),
        columns: identity.columns.lock().iter().map(columns).collect(),
        placement: match identity.placement.is_plain() {
            true => String::new(),
            false => serde_json::to_string(&identity.placement).expect("numbers can be JSON"),
        },
    })
}

pub(super) fn read_table(table: &proto::snapshot::Table) -> Result<(TableId, Identity)> {
    let print = |bytes: &[u8]| required(bytes.try_into().ok()).map(u128::from_be_bytes);
    let mut identity = Identity::new(table.place.clone(), read_schema(&table.schema)?);
    identity.files =
        table.files.as_deref().map(print).transpose()?.map(Into::into).unwrap_or_default();
    if !table.placement.is_empty() {
        identity.placement = required(serde_json::from_str(&table.placement).ok())?;
    }
    identity.columns.get_mut().extend(each(&table.columns, |columns| {
        Ok((columns.names.clone(), print(&columns.fingerprint)?))
    })?);
    Ok((table.element as usize, identity))
}

fn write_snapshot(execution: &Execution) -> Result<proto::Snapshot> {
    let (origin, matching) = (&execution.origin, &execution.matching);
    // With no saved index, the receiver compares its own tables with these fingerprints. Implied vertices follow from them.
    let is_compared =
        |table: TableId| origin.saving.is_none() && !matching.graph.elements[table].is_implied();
    for (table, version, identity) in origin.tables.iter().filter(|pinned| is_compared(pinned.0)) {
        let columns = matching.columns_read(*table, &identity.schema)?;
        let print = version.upgrade().map(|pinned| pinned.fingerprint(&columns, &Work::default()));
        if print.transpose().map_err(from_core)?.flatten().is_none() {
            return plan_err!(
                "the plan cannot be encoded: the rows of table \"{}\" that it was made for are gone. Set relgo.index_location before planning",
                matching.graph.elements[*table].table.table
            );
        }
    }
    let tables = each(&origin.tables, |(table, _, identity)| write_table(*table, identity))?;
    Ok(proto::Snapshot {
        location: origin.saving.as_ref().map(|saving| saving.location.url.to_string()),
        tables,
        cache_mb: origin.settings.index_cache_mb,
    })
}

impl GraphCodec {
    pub(super) fn write_scan(&self, scan: &ScanGraphTableExec) -> Result<proto::ScanGraphTable> {
        let (execution, origin) = (&*scan.execution, &scan.execution.origin);
        let open = scan.reopening.as_ref().filter(|reopening| reopening.planned_for.is_none());
        let template = open.map(|reopening| &*reopening.template);
        let matching = template.map_or(&execution.matching, |template| &template.matching);
        let needed = |table: TableId| {
            matching.graph.elements[table].slot().is_some()
                || origin.tables.binary_search_by_key(&table, |pinned| pinned.0).is_ok()
        };
        let passed = |keys: &PassedKeys| proto::template::Passed {
            slot: keys.slot.0,
            column: keys.column as u32,
            keeps_nulls: keys.keeps_nulls,
        };
        Ok(proto::ScanGraphTable {
            matching: Some(self.write_match(matching, &needed)?),
            template: template.map(|template| proto::Template {
                passed: matching.reader.passed.iter().map(passed).collect(),
                is_distinct: template.is_distinct,
            }),
            schema: write_schema(&scan.schema())?,
            partitions: (scan as &dyn ExecutionPlan).output_partitioning().partition_count() as u32,
            snapshot: Some(write_snapshot(execution)?),
            operators: execution
                .plan
                .decomposition
                .iter()
                .filter(|_| template.is_none())
                .map(write_operator)
                .collect(),
            options: Some(proto::Options {
                intersect: origin.options.intersect,
                adaptive: origin.options.adaptive,
                fuse: origin.options.fuse,
                fold: origin.options.fold,
                tuned_paths: origin.options.tuned_paths,
                key_order: origin.settings.key_order,
                filter_bitmaps: origin.settings.filter_bitmaps,
                ordered_steps: origin.settings.ordered_steps,
                merge_paths: origin.settings.merge_paths,
                best_first: origin.settings.best_first,
                reach_in_bulk: origin.settings.reach_in_bulk,
                seed: origin.options.seed,
            }),
            evaluated: narrow(&execution.evaluated()),
            is_predefined_join: execution.title.is_some(),
            is_grouped: execution.grouping.is_some(),
            share: scan.share.map(write_share),
            only_opens: scan.only_opens,
        })
    }
}
