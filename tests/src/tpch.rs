//! The 22 queries of TPC-H give the same answer whether or not their joins become matches.

use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::record_batch::RecordBatchReader;
use datafusion::datasource::MemTable;
use tpchgen::distribution::Distributions;
use tpchgen::generators::{
    CustomerGenerator, LineItemGenerator, NationGenerator, OrderGenerator, PartGenerator,
    PartSuppGenerator, RegionGenerator, SupplierGenerator,
};
use tpchgen::q_and_a::queries;
use tpchgen::text::TextPool;
use tpchgen_arrow::{
    CustomerArrow, LineItemArrow, NationArrow, OrderArrow, PartArrow, PartSuppArrow, RegionArrow,
    SupplierArrow,
};

use crate::plain_joins::check_same_answer;
use crate::session::Session;
use crate::settings::Settings;

const SCALE: f64 = 0.01;

/// The text that comments are cut from. The generator's own is 300 MiB, too much to make in an unoptimized build.
static TEXT: LazyLock<TextPool> =
    LazyLock::new(|| TextPool::new(1 << 20, Distributions::static_default()));

/// For each query, the values of its parameters `:1`, `:2` and so on.
const PARAMETERS: [&str; 22] = [
    "90",
    "15|BRASS|EUROPE",
    "BUILDING|1995-03-15",
    "1993-07-01",
    "ASIA|1994-01-01",
    "1994-01-01|0.06|24",
    "FRANCE|GERMANY",
    "BRAZIL|AMERICA|ECONOMY ANODIZED STEEL",
    "green",
    "1993-10-01",
    "GERMANY|0.001",
    "MAIL|SHIP|1994-01-01",
    "special|requests",
    "1995-09-01",
    "1996-01-01",
    "Brand#45|MEDIUM POLISHED|49|14|23|45|19|3|36|9",
    "Brand#23|MED BAG",
    "280",
    "Brand#12|Brand#23|Brand#34|1|10|20",
    "forest|1994-01-01|CANADA",
    "SAUDI ARABIA",
    "13|31|23|29|30|18|17",
];

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_rule_changes_no_answer() {
    let mut session = Session::new();
    session.note(&format!("The tables are TPC-H's, at scale {SCALE}."));
    register_tables(&session);
    let definition =
        std::fs::read_to_string(crate::root().join("datasets/tpch/graph.sql")).unwrap();
    let definition: Vec<&str> =
        definition.lines().filter(|line| !line.trim_start().starts_with("--")).collect();
    session.run_all(&statements(&definition.join("\n"))).await;

    let mut session = session.through_sql();
    let mut rewritten = false;
    for (number, parameters) in (1..).zip(PARAMETERS) {
        for sql in statements(&query(number, parameters)) {
            session.apply(&Settings::usual().with("relgo.joins_into_match", false));
            if !sql.starts_with("select") {
                session.run(&sql).await;
                continue;
            }
            let expected = session.answer(&sql).await;
            // The forced rewrite comes first, so that the one chosen by cost finds the index built.
            for plan_seed in [number, 0] {
                session.apply(&Settings::usual().with("relgo.plan_seed", plan_seed));
                check_same_answer(&session, &sql, &expected).await;
                rewritten = rewritten || session.plan(&sql).await.contains("ScanGraphTableExec");
            }
        }
    }
    assert!(rewritten, "no query became a match");
}

fn query(number: i32, parameters: &str) -> String {
    let template = queries::query(number).expect("TPC-H has 22 queries");
    let mut sql = template.replace("revenue:s", "revenue0").replace("day (3)", "day");
    let values: Vec<&str> = parameters.split('|').collect();
    // From the last, since `:1` is the start of `:10`.
    for (index, value) in values.iter().enumerate().rev() {
        sql = sql.replace(&format!(":{}", index + 1), value);
    }
    sql
}

fn statements(script: &str) -> Vec<String> {
    script.split(';').map(|sql| sql.trim().to_string()).filter(|sql| !sql.is_empty()).collect()
}

fn register_tables(session: &Session) {
    let distributions = Distributions::static_default();
    let text: &'static TextPool = &TEXT;
    macro_rules! table {
        ($name:literal, $reader:ident, $generator:ident $(, $argument:expr)*) => {
            let generator = $generator::new_with_distributions_and_text_pool($($argument,)* distributions, text);
            register(session, $name, $reader::new(generator));
        };
    }
    table!("nation", NationArrow, NationGenerator);
    table!("region", RegionArrow, RegionGenerator);
    table!("part", PartArrow, PartGenerator, SCALE, 1, 1);
    table!("supplier", SupplierArrow, SupplierGenerator, SCALE, 1, 1);
    table!("customer", CustomerArrow, CustomerGenerator, SCALE, 1, 1);
    table!("orders", OrderArrow, OrderGenerator, SCALE, 1, 1);
    table!("lineitem", LineItemArrow, LineItemGenerator, SCALE, 1, 1);
    let generator = PartSuppGenerator::new_with_text_pool(SCALE, 1, 1, text);
    register(session, "partsupp", PartSuppArrow::new(generator));
}

fn register(session: &Session, name: &str, reader: impl RecordBatchReader) {
    let schema = reader.schema();
    let batches: Vec<RecordBatch> = reader.map(Result::unwrap).collect();
    let table = MemTable::try_new(schema, vec![batches]).unwrap();
    session.ctx.register_table(name, Arc::new(table)).unwrap();
}
