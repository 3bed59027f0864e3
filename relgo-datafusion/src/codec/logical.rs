//! The logical extension codec.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::common::{ResolvedTableReference, Result, TableReference, not_impl_err, plan_err};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{Extension, LogicalPlan, ScalarUDF};
use datafusion_proto::logical_plan::LogicalExtensionCodec;
use futures::FutureExt;

use super::expression::Decoder;
use super::proto::node::Kind;
use super::wire::{damaged, read_name, seal, unseal, write_name};
use super::{GraphCodec, proto};
use crate::graph::find_table;
use crate::logical::{DependentJoin, LogicalMatch, Match};
use crate::optimizer::rules::MatchTable;
use crate::optimizer::unnest::DependentJoinTable;

impl GraphCodec {
    fn write_bound(&self, matching: &Match) -> Result<Option<proto::Match>> {
        matching.check_graph()?;
        self.write_match(matching, &|_| true).map(Some)
    }

    fn read_bound(&self, message: &Option<proto::Match>, context: &TaskContext) -> Result<Match> {
        self.catalog()?.note_received();
        Decoder { codec: self, context }.matching(message)
    }

    /// A codec cannot wait, so it does not find a table in a catalog that has to.
    fn table(&self, name: &ResolvedTableReference) -> Result<Option<Arc<dyn TableProvider>>> {
        find_table(name, &self.ctx()?.state()).now_or_never().unwrap_or(Ok(None))
    }
}

impl LogicalExtensionCodec for GraphCodec {
    fn try_encode(&self, node: &Extension, buffer: &mut Vec<u8>) -> Result<()> {
        if let Some(join) = node.node.as_any().downcast_ref::<DependentJoin>() {
            return seal(Kind::DependentJoinNode(self.write_dependence(&join.dependence)?), buffer);
        }
        let Some(node) = node.node.as_any().downcast_ref::<LogicalMatch>() else {
            return not_impl_err!("{} is not a node of RelGo's", node.node.name());
        };
        let (matching, qualifier) = (self.write_bound(&node.matching)?, node.qualifier.to_vec());
        seal(Kind::LogicalMatch(proto::LogicalMatch { matching, qualifier }), buffer)
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[LogicalPlan],
        context: &TaskContext,
    ) -> Result<Extension> {
        let node = match unseal(bytes)? {
            Kind::LogicalMatch(node) => node,
            Kind::DependentJoinNode(join) => {
                let join = Decoder { codec: self, context }.dependent_join(&join, inputs)?;
                return Ok(Extension { node: Arc::new(join) });
            }
            _ => return Err(damaged("a match was expected")),
        };
        let qualifier = match &node.qualifier[..] {
            [table] => TableReference::bare(&**table),
            [schema, table] => TableReference::partial(&**schema, &**table),
            [catalog, schema, table] => TableReference::full(&**catalog, &**schema, &**table),
            _ => return Err(damaged("a match has no name")),
        };
        Ok(Extension {
            node: Arc::new(LogicalMatch::new(
                self.read_bound(&node.matching, context)?,
                qualifier,
            )?),
        })
    }

    /// A table that DataFusion has no message for, such as a memory table, travels as its name.
    fn try_encode_table_provider(
        &self,
        name: &TableReference,
        provider: Arc<dyn TableProvider>,
        buffer: &mut Vec<u8>,
    ) -> Result<()> {
        if let Some(table) = provider.downcast_ref::<MatchTable>() {
            let matching = self.write_bound(&table.matching)?;
            return seal(
                Kind::MatchTable(proto::MatchTable {
                    matching,
                    takes_filters: table.takes_filters,
                }),
                buffer,
            );
        }
        if let Some(table) = provider.downcast_ref::<DependentJoinTable>() {
            return seal(Kind::DependentJoinScan(self.write_dependent_join(table)?), buffer);
        }
        let defaults = self.ctx()?.copied_config().options().catalog.clone();
        let name = name.clone().resolve(&defaults.default_catalog, &defaults.default_schema);
        if !self.table(&name)?.is_some_and(|registered| Arc::ptr_eq(&registered, &provider)) {
            return not_impl_err!(
                "table \"{}\" cannot be encoded: it is not registered in the session",
                name.table
            );
        }
        seal(Kind::NamedTable(write_name(&name)), buffer)
    }

    fn try_decode_table_provider(
        &self,
        bytes: &[u8],
        _name: &TableReference,
        schema: SchemaRef,
        context: &TaskContext,
    ) -> Result<Arc<dyn TableProvider>> {
        match unseal(bytes)? {
            Kind::MatchTable(table) => {
                let matching = Arc::new(self.read_bound(&table.matching, context)?);
                Ok(Arc::new(MatchTable { matching, schema, takes_filters: table.takes_filters }))
            }
            Kind::DependentJoinScan(scan) => {
                Ok(Arc::new(Decoder { codec: self, context }.dependent_join_table(&scan)?))
            }
            Kind::NamedTable(name) => {
                let name = read_name(name);
                match self.table(&name)? {
                    Some(table) if table.schema().fields() == schema.fields() => Ok(table),
                    Some(_) => plan_err!(
                        "table \"{}\" has other columns here than the plan reads",
                        name.table
                    ),
                    None => plan_err!(
                        "the plan reads the table \"{}\", which this session lacks",
                        name.table
                    ),
                }
            }
            _ => Err(damaged("a table was expected")),
        }
    }

    fn try_encode_udf(&self, function: &ScalarUDF, buffer: &mut Vec<u8>) -> Result<()> {
        Self::write_function(function, buffer)
    }

    fn try_decode_udf(&self, name: &str, _bytes: &[u8]) -> Result<Arc<ScalarUDF>> {
        Self::read_function(name)
    }
}
