//! RelGo in an ordinary `SessionContext`, beside a function and a table provider of the host's own.
//!
//! Run it with `cargo run -p relgo-datafusion --example embed`.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{Float64Array, Int64Array, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{MemTable, Session, TableProvider};
use datafusion::common::cast::as_int64_array;
use datafusion::error::Result;
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::{ColumnarValue, Expr, ScalarUDF, TableType, Volatility, create_udf};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionContext;
use parking_lot::RwLock;
use relgo_datafusion::prelude::*;

/// Payments that the host appends to while queries run.
#[derive(Debug, Default)]
struct Ledger {
    /// The payer, the payee and the cents of each payment.
    payments: RwLock<Vec<[i64; 3]>>,
}

impl Ledger {
    fn pay(&self, payer: i64, payee: i64, cents: i64) {
        self.payments.write().push([payer, payee, cents]);
    }

    /// Any text that changes whenever the rows do. A ledger only grows, so its length serves.
    fn version(&self) -> String {
        self.payments.read().len().to_string()
    }

    fn to_batch(&self) -> Result<RecordBatch> {
        let payments = self.payments.read();
        let column = |index: usize| {
            Arc::new(Int64Array::from_iter_values(payments.iter().map(|row| row[index])))
        };
        Ok(RecordBatch::try_new(self.schema(), vec![column(0), column(1), column(2)])?)
    }
}

#[async_trait]
impl TableProvider for Ledger {
    fn schema(&self) -> SchemaRef {
        let fields =
            ["payer", "payee", "cents"].map(|name| Field::new(name, DataType::Int64, false));
        Arc::new(Schema::new(fields.to_vec()))
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let rows = MemTable::try_new(self.schema(), vec![vec![self.to_batch()?]])?;
        rows.scan(state, projection, filters, limit).await
    }
}

/// `euros(cents)`, a scalar function like any other.
fn euros() -> ScalarUDF {
    let convert = |arguments: &[ColumnarValue]| -> Result<ColumnarValue> {
        let arrays = ColumnarValue::values_to_arrays(arguments)?;
        let euros: Float64Array = as_int64_array(&arrays[0])?.unary(|cents| cents as f64 / 100.0);
        Ok(ColumnarValue::Array(Arc::new(euros)))
    };
    create_udf(
        "euros",
        vec![DataType::Int64],
        DataType::Float64,
        Volatility::Immutable,
        Arc::new(convert),
    )
}

/// Where Ada's money can have gone, in payments of ten euros or more.
const TRAIL_OF_MONEY: &str = "
    SELECT * FROM GRAPH_TABLE (bank
      MATCH ANY SHORTEST (a {owner: 'Ada'})-[p:paid WHERE euros(p.cents) >= 10]->+(b)
      COLUMNS (b.owner, count(p) AS payments, euros(min(p.cents)) AS at_most))
    ORDER BY payments, owner";

#[tokio::main]
async fn main() -> Result<()> {
    // RelGo cannot see into a provider that it does not know. Given a version, it keeps the index until that changes.
    let graphs = GraphCatalog::new();
    graphs.register_version(Ledger::version);
    let state =
        SessionStateBuilder::new().with_default_features().with_relgo_catalog(graphs).build();
    let ctx = SessionContext::new_with_state(state);

    let ledger = Arc::new(Ledger::default());
    ledger.pay(1, 2, 5_000);
    ledger.pay(2, 3, 2_500);
    ledger.pay(3, 4, 300);
    ctx.register_table("ledger", ledger.clone())?;
    ctx.register_udf(euros());

    // `pgq` takes any SQL, with or without SQL/PGQ.
    ctx.pgq("CREATE TABLE account (id BIGINT, owner VARCHAR) AS VALUES (1, 'Ada'), (2, 'Bo'), (3, 'Cy'), (4, 'Di')")
        .await?;
    ctx.pgq(
        "CREATE PROPERTY GRAPH bank
           VERTEX TABLES (account KEY (id))
           EDGE TABLES (ledger AS paid
             SOURCE KEY (payer) REFERENCES account DESTINATION KEY (payee) REFERENCES account)",
    )
    .await?;
    ctx.pgq(TRAIL_OF_MONEY).await?.show().await?;

    println!("After Cy pays Di 20 euros:");
    ledger.pay(3, 4, 2_000);
    ctx.pgq(TRAIL_OF_MONEY).await?.show().await
}
