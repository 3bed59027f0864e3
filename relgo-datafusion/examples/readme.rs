//! Declares a graph over two tables, and finds whom Ada can reach.

use datafusion::execution::SessionStateBuilder;
use datafusion::prelude::SessionContext;
use relgo_datafusion::prelude::*;

#[tokio::main]
async fn main() -> datafusion::error::Result<()> {
    let state = SessionStateBuilder::new().with_default_features().with_relgo().build();
    let ctx = SessionContext::new_with_state(state);

    for statement in [
        "CREATE TABLE person (id INT, name TEXT) AS VALUES (1, 'Ada'), (2, 'Ben'), (3, 'Cleo')",
        "CREATE TABLE knows (src INT, dst INT) AS VALUES (1, 2), (2, 3)",
        "CREATE PROPERTY GRAPH friends
           VERTEX TABLES (person KEY (id))
           EDGE TABLES (knows SOURCE KEY (src) REFERENCES person
                              DESTINATION KEY (dst) REFERENCES person)",
    ] {
        ctx.pgq(statement).await?;
    }

    let query = "SELECT * FROM GRAPH_TABLE (friends
                   MATCH p = ANY SHORTEST (a WHERE a.name = 'Ada')-[IS knows]->+(b)
                   COLUMNS (b.name, path_length(p) AS steps))
                 ORDER BY steps";
    ctx.pgq(query).await?.show().await
}
