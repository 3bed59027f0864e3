//! The physical extension codec.

use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::{Result, not_impl_err};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::ScalarUDF;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};

use super::expression::Decoder;
use super::proto::node::Kind;
use super::received::ReceivedScanExec;
use super::wire::{damaged, narrow, read_schema, required, seal, unseal, widen, write_schema};
use super::{GraphCodec, proto};
use crate::exec::{
    CurrentRowsExec, NoteExec, ScanGraphTableExec, SharedRowsExec, SlotScanExec, SlotUse, StepExec,
};
use crate::graph::SlotId;
use crate::logical::SlotPart;

impl PhysicalExtensionCodec for GraphCodec {
    fn try_encode(
        &self,
        node: Arc<dyn ExecutionPlan>,
        buffer: &mut Vec<u8>,
        _converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let kind = if let Some(scan) = node.downcast_ref::<ScanGraphTableExec>() {
            Kind::ScanGraphTable(self.write_scan(scan)?)
        } else if let Some(received) = node.downcast_ref::<ReceivedScanExec>() {
            Kind::ScanGraphTable(received.message().clone())
        } else if let Some(shared) = node.downcast_ref::<SharedRowsExec>() {
            let (most, keys) = match &shared.purpose {
                SlotUse::PassKeys(most) => (Some(*most as u64), Vec::new()),
                SlotUse::Outer(keys) => (None, narrow(keys)),
                SlotUse::Repeated => (None, Vec::new()),
            };
            let is_repeated = matches!(shared.purpose, SlotUse::Repeated);
            Kind::SharedRows(proto::SharedRows { slot: shared.slot.0, most, keys, is_repeated })
        } else if let Some(scan) = node.downcast_ref::<SlotScanExec>() {
            Kind::SlotScan(proto::SlotScan {
                slot: scan.slot.0,
                is_domain: scan.part == SlotPart::Domain,
                columns: narrow(&scan.columns),
                schema: write_schema(&node.schema())?,
                expected_rows: scan.expected_rows,
            })
        } else if node.is::<CurrentRowsExec>() {
            Kind::CurrentRows(proto::Empty {})
        } else if let Some(note) = node.downcast_ref::<NoteExec>() {
            Kind::Note(proto::Note { text: note.note.clone() })
        } else if node.is::<StepExec>() {
            Kind::Step(proto::Empty {})
        } else {
            return not_impl_err!("{} is not an operator that RelGo can encode", node.name());
        };
        seal(kind, buffer)
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Arc<dyn ExecutionPlan>],
        context: &TaskContext,
        _converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(match unseal(bytes)? {
            Kind::ScanGraphTable(scan) => {
                let matching = Decoder { codec: self, context }.matching(&scan.matching)?;
                Arc::new(ReceivedScanExec::new(scan, matching, self.ctx()?.clone())?)
            }
            Kind::SharedRows(shared) => {
                let purpose = match shared.most {
                    Some(most) => SlotUse::PassKeys(most as usize),
                    None if shared.is_repeated => SlotUse::Repeated,
                    None => SlotUse::Outer(widen(&shared.keys)),
                };
                let [source, body] = [0, 1].map(|input| required(inputs.get(input).cloned()));
                Arc::new(SharedRowsExec::new(SlotId(shared.slot), purpose, source?, body?)?)
            }
            Kind::SlotScan(scan) => {
                let part = if scan.is_domain { SlotPart::Domain } else { SlotPart::Rows };
                let (columns, schema) = (widen(&scan.columns), read_schema(&scan.schema)?);
                Arc::new(SlotScanExec::new(
                    SlotId(scan.slot),
                    part,
                    columns,
                    schema,
                    scan.expected_rows,
                ))
            }
            Kind::CurrentRows(_) => {
                Arc::new(CoalescePartitionsExec::new(Arc::clone(required(inputs.first())?)))
            }
            Kind::Note(note) => {
                Arc::new(NoteExec::new(note.text, Arc::clone(required(inputs.first())?)))
            }
            // The scan above it makes its steps from the decomposition.
            Kind::Step(_) => Arc::new(EmptyExec::new(Arc::new(Schema::empty()))),
            _ => return Err(damaged("an operator was expected")),
        })
    }

    fn try_encode_udf(&self, function: &ScalarUDF, buffer: &mut Vec<u8>) -> Result<()> {
        Self::write_function(function, buffer)
    }

    fn try_decode_udf(&self, name: &str, _bytes: &[u8]) -> Result<Arc<ScalarUDF>> {
        Self::read_function(name)
    }
}
