//! An asynchronous function runs above a match, or is refused by name.

use async_trait::async_trait;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::internal_err;
use datafusion::error::Result;
use datafusion::logical_expr::async_udf::{AsyncScalarUDF, AsyncScalarUDFImpl};
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDFImpl, Signature, Volatility,
};

use super::{count, create_chain};
use crate::session::Session;

#[derive(Debug, PartialEq, Eq, Hash)]
struct Echo(Signature);

impl ScalarUDFImpl for Echo {
    fn name(&self) -> &str {
        "echo"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        Ok(arguments[0].clone())
    }

    fn invoke_with_args(&self, _call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        internal_err!("echo is asynchronous")
    }
}

#[async_trait]
impl AsyncScalarUDFImpl for Echo {
    async fn invoke_async_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        Ok(call.args[0].clone())
    }
}

#[tokio::test]
async fn it_stays_out_of_the_match() {
    let mut session = Session::new();
    let echo = Echo(Signature::any(1, Volatility::Immutable));
    session.ctx.register_udf(AsyncScalarUDF::new(std::sync::Arc::new(echo)).into_scalar_udf());
    create_chain(&mut session).await;
    session.check(&count("(a WHERE echo(a.id) = 2)->()"), &["1"]).await;
    session
        .check(
            "SELECT * FROM GRAPH_TABLE (g MATCH (a)->(b) COLUMNS (echo(b.name) AS n)) WHERE n = 'cy'",
            &["cy"],
        )
        .await;
    session.check("SELECT name FROM v JOIN e ON id = src WHERE echo(dst) = 3", &["bo"]).await;
    session
        .check_error(
            &count("(a)-[r WHERE echo(r.src) = 2]->{1,2}()"),
            &["asynchronous function echo"],
        )
        .await;
    session.run("CREATE PROPERTY GRAPH h VERTEX TABLES (v PROPERTIES (echo(id) AS p))").await;
    session.check_error("FROM GRAPH_TABLE (h MATCH (a))", &["asynchronous function echo"]).await;
}
