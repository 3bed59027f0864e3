//! What holds beyond one process: saved indexes, encoded plans, and workers.

mod cluster;
mod codecs;
mod journey;
mod on_disk;
mod processes;
mod saved;
#[cfg(feature = "substrait")]
mod substrait;

use std::path::Path;

pub use journey::Journey;
pub use saved::files;

use crate::session::Session;
use crate::settings::Settings;

const GRAPH: &str = "CREATE PROPERTY GRAPH g VERTEX TABLES (v KEY (id))
  EDGE TABLES (e SOURCE KEY (src) REFERENCES v DESTINATION KEY (dst) REFERENCES v)";

/// Reads every kind of part but references, and has GLogue count wedges and a triangle.
const TRIANGLES: &str = "SELECT count(*), min(name), sum(w) FROM GRAPH_TABLE (g
  MATCH (a)-[r]->(b)->(c), (a)->(c) COLUMNS (b.name, r.w))";

/// The rows of `v` and `e`: 40 vertices, out of key order, each with edges to the next `reach`.
fn tables(reach: usize) -> [(&'static str, String); 2] {
    let v =
        "SELECT value * 7 % 40 AS id, 'vertex number ' || (value * 7 % 40) AS name FROM range(40)";
    let e = format!(
        "SELECT a.value AS src, (a.value + b.value + 1) % 40 AS dst, b.value AS w FROM range(40) a, range({reach}) b ORDER BY w, src"
    );
    [("v", v.to_string()), ("e", e)]
}

/// The answer to [`TRIANGLES`] where `reach` is 3.
const THREE_AHEAD: &str = "120 vertex number 0 40";

async fn write_parquet(folder: &Path, reach: usize) {
    let session = Session::new();
    for (name, rows) in tables(reach) {
        session.answer(&format!("COPY ({rows}) TO '{}/{name}.parquet'", folder.display())).await;
    }
}

async fn declare_parquet(session: &mut Session, folder: &Path) {
    for name in ["v", "e"] {
        let file = format!("{}/{name}.parquet", folder.display());
        session
            .run(&format!("CREATE EXTERNAL TABLE {name} STORED AS PARQUET LOCATION '{file}'"))
            .await;
    }
    session.run(GRAPH).await;
}

async fn declare_in_memory(session: &mut Session, reach: usize) {
    session.apply(&Settings::unchanged().with("datafusion.execution.target_partitions", 1));
    for (name, rows) in tables(reach) {
        session.run(&format!("CREATE TABLE {name} AS {rows}")).await;
    }
    session.apply(&Settings::unchanged().with("datafusion.execution.target_partitions", 2));
    session.run(GRAPH).await;
}

fn saving_in(mut session: Session, folder: &Path) -> Session {
    session.apply(&Settings::unchanged().with("relgo.index_location", folder.display()));
    session
}
