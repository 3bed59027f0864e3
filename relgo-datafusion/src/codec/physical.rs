//! The physical extension codec.

use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::{Result, not_impl_err};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::ScalarUDF;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};
use relgo_core::memory::Pool;

use super::expression::Decoder;
use super::proto::node::Kind;
use super::received::ReceivedScanExec;
use super::wire::{damaged, read_rows, required, seal, unseal, write_rows};
use super::{GraphCodec, proto};
use crate::error::from_core;
use crate::exec::{KeptRowsExec, NoteExec, ScanGraphTableExec, StepExec};
use crate::store::EvictingPool;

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
        } else if let Some(kept) = node.downcast_ref::<KeptRowsExec>() {
            Kind::KeptRows(write_rows(&kept.schema(), kept.batches())?)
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
            Kind::KeptRows(rows) => {
                let pool = EvictingPool::new(context.memory_pool(), &self.catalog()?.store);
                let (mut memory, (schema, batches)) =
                    (pool.reserve("the rows of a received plan"), read_rows(&rows)?);
                memory.resize(rows.len()).map_err(from_core)?;
                Arc::new(KeptRowsExec::new(Arc::new(EmptyExec::new(schema)), batches, memory))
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
