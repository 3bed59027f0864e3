//! A host works with graphs and matches as Rust values.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNodeRecursion};
use datafusion::common::{Result, TableReference, plan_err};
use datafusion::functions::expr_fn::{random, upper};
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use datafusion::prelude::{cast, col, ident, lit, not};
use relgo_datafusion::{
    EdgeDirection, EdgeTableBuilder, GraphBuilder, GraphCatalog, GraphDefinition, LabelBuilder,
    MatchNode, SessionContextExt, SessionStateBuilderExt, VertexTableBuilder,
};

use super::{EDGES, count, create_chain};
use crate::session::{Session, builder, is_bug};

async fn chain() -> Session {
    let mut session = Session::new();
    create_chain(&mut session).await;
    session
}

fn vertices() -> VertexTableBuilder {
    VertexTableBuilder::new("v").key(["id"])
}

fn edges() -> EdgeTableBuilder {
    EdgeTableBuilder::new("e").source(["src"], "v").destination(["dst"], "v")
}

fn definition(session: &Session, name: &str) -> GraphDefinition {
    GraphCatalog::of(&session.ctx).unwrap().graph(name).unwrap().unwrap()
}

/// Replaces a graph by the one that its own statement makes, which must be the same.
async fn check_statement(session: &mut Session, name: &str) {
    let before = definition(session, name);
    session.run(&before.create_statement().replacen("CREATE", "CREATE OR REPLACE", 1)).await;
    assert_eq!(definition(session, name), before);
}

#[tokio::test]
async fn a_definition_shows_what_a_statement_declared() {
    let mut session = chain().await;
    session
        .run(
            "CREATE PROPERTY GRAPH a VERTEX TABLES (v AS p STATIC KEY (id)
               LABEL one PROPERTIES (id, id + 1 AS next) LABEL two PROPERTIES (id))
             EDGE TABLES (e SOURCE KEY (src) REFERENCES p DESTINATION KEY (dst) REFERENCES p)",
        )
        .await;
    let graphs = GraphCatalog::of(&session.ctx).unwrap().graphs();
    let names: Vec<_> = graphs.iter().map(|graph| graph.name().to_string()).collect();
    assert_eq!(names, ["datafusion.public.a", "datafusion.public.g"]);

    let (vertex, edge) = (&graphs[0].vertex_tables()[0], &graphs[0].edge_tables()[0]);
    assert_eq!((vertex.alias(), &*vertex.table().table), ("p", "v"));
    assert_eq!(vertex.key(), ["id"]);
    assert!(vertex.is_static() && !edge.is_static() && vertex.source().is_none());
    let labels: Vec<_> =
        vertex.labels().iter().map(|label| (label.name(), label.properties().len())).collect();
    assert_eq!(labels, [("one", 2), ("two", 1)]);
    let next = &vertex.properties()[1];
    assert_eq!((next.name(), next.data_type()), ("next", &DataType::Int64));
    assert_eq!(next.expr(), &(col("id") + lit(1_i64)));
    let destination = edge.destination().unwrap();
    assert_eq!(destination.vertex_table(), "p");
    assert_eq!(destination.columns(), ["dst"]);
    assert_eq!(destination.referenced_columns(), ["id"]);
    session.check("SHOW CREATE PROPERTY GRAPH a", &[graphs[0].create_statement()]).await;
}

#[tokio::test]
async fn a_graph_is_found_by_its_exact_name() {
    let mut session = chain().await;
    session.run("CREATE SCHEMA s").await;
    let catalog = GraphCatalog::of(&session.ctx).unwrap();
    assert!(catalog.graph("G").unwrap().is_none());
    let in_schema = TableReference::partial("s", "g");
    let graph = GraphBuilder::new(in_schema.clone()).vertex_table(vertices());
    graph.create(&session.ctx).await.unwrap();
    assert!(catalog.graph("g").unwrap_err().to_string().contains("ambiguous"));
    assert!(catalog.graph(in_schema).unwrap().unwrap().edge_tables().is_empty());
    assert!(GraphCatalog::of(&Session::without_relgo().ctx).is_err());
}

#[tokio::test]
async fn a_builder_makes_the_graph_that_a_statement_makes() {
    let session = chain().await;
    let by_statement = definition(&session, "g");
    let no_edges = GraphBuilder::new("g").vertex_table(vertices());
    let error = no_edges.clone().create(&session.ctx).await.unwrap_err();
    assert!(error.to_string().contains("exists already"), "{error}");
    no_edges.clone().if_not_exists().create(&session.ctx).await.unwrap();
    assert_eq!(definition(&session, "g"), by_statement);
    no_edges.or_replace().create(&session.ctx).await.unwrap();
    assert!(definition(&session, "g").edge_tables().is_empty());

    let whole = GraphBuilder::new("g").or_replace().edge_table(edges()).vertex_table(vertices());
    let context = session.ctx.clone();
    tokio::spawn(async move { whole.create(&context).await }).await.unwrap().unwrap();
    assert_eq!(definition(&session, "g"), by_statement);
    session.check(EDGES, &["1 2", "2 3"]).await;
}

#[tokio::test]
async fn a_builder_takes_names_exactly() {
    let mut session = Session::new();
    session
        .run_all(&[
            r#"CREATE TABLE "My.""V" ("Id" BIGINT, id BIGINT, "it's" BIGINT) AS VALUES (1, 7, 5), (2, 8, 6)"#,
            r#"CREATE TABLE "select" ("From" BIGINT, "a.b" BIGINT) AS VALUES (1, 8)"#,
        ])
        .await;
    let label =
        LabelBuilder::new("L\"; --").column("Id").property("P q", ident("it's") + col("id"));
    let vertex = VertexTableBuilder::new("My.\"V").alias("A").key(["Id"]).with_static(true);
    let edge = EdgeTableBuilder::new("select")
        .source(["From"], "A")
        .destination(["a.b"], "A")
        .destination_references(["id"])
        .label(LabelBuilder::new("Some").all_columns_except(["a.b"]))
        .label(LabelBuilder::new("None").no_properties());
    let graph = GraphBuilder::new("G.\"1").vertex_table(vertex.label(label)).edge_table(edge);
    graph.create(&session.ctx).await.unwrap();
    check_statement(&mut session, "G.\"1").await;
    let query = r#"SELECT * FROM GRAPH_TABLE ("G.""1" MATCH (a:"L""; --")-[e:"Some"]->(b)
                   COLUMNS (a."Id", e."From", b."P q"))"#;
    session.check(query, &["1 1 14"]).await;
}

#[tokio::test]
async fn computed_properties_keep_their_meaning_in_the_statement() {
    let mut session = chain().await;
    let label = LabelBuilder::new("v")
        .column("id")
        .property("small", cast(col("id"), DataType::Int32) * lit(-2_i32))
        .property("shout", upper(col("name")))
        .property("quoted", lit("a''b"))
        .property("unknown", not(col("id").eq(lit(1_i64))).is_null());
    let graph = GraphBuilder::new("h").vertex_table(vertices().label(label));
    graph.create(&session.ctx).await.unwrap();
    let query = "SELECT * FROM GRAPH_TABLE (h MATCH (a {id: 2})
                 COLUMNS (a.small, a.shout, a.quoted, a.\"unknown\"))";
    for _ in 0..2 {
        session.check(query, &["-4 BO a''b false"]).await;
        let graph = definition(&session, "h");
        assert_eq!(graph.vertex_tables()[0].properties()[1].data_type(), &DataType::Int32);
        session.run(&graph.create_statement().replacen("CREATE", "CREATE OR REPLACE", 1)).await;
    }
}

#[tokio::test]
async fn a_builder_refuses_what_is_wrong() {
    let session = chain().await;
    let with_vertices = |table| GraphBuilder::new("h").vertex_table(table);
    let with_edges = |table| with_vertices(vertices()).edge_table(table);
    let with_property =
        |expr| with_vertices(vertices().label(LabelBuilder::new("v").property("p", expr)));
    let none: [&str; 0] = [];
    let cases = [
        (GraphBuilder::new("h"), "no vertex table"),
        (with_vertices(VertexTableBuilder::new("V")), "table \"V\" does not exist"),
        (with_vertices(vertices().key(["ID"])), "column \"ID\" is not in"),
        (with_vertices(vertices().key(none)), "has no columns"),
        (with_vertices(vertices()).vertex_table(vertices()), "used twice"),
        (with_edges(EdgeTableBuilder::new("e").source(["src"], "v")), "no destination columns"),
        (with_edges(edges().source(none, "v")), "no source columns"),
        (with_edges(edges().source(["src"], "w")), "vertex table \"w\" is not in"),
        (with_edges(edges().source_references(["id", "name"])), "refers with 1 column(s) to 2"),
        (with_property(col("missing")), "column \"missing\" is not in"),
        (with_property(random()), "more than its own row"),
        (with_property(lit(f64::NAN)), "SQL cannot write"),
    ];
    for (graph, words) in cases {
        let error = graph.create(&session.ctx).await.unwrap_err();
        assert!(!is_bug(&error) && error.to_string().contains(words), "{words}: {error}");
    }
    assert_eq!(GraphCatalog::of(&session.ctx).unwrap().graphs().len(), 1);
}

fn only_match(plan: &LogicalPlan) -> MatchNode {
    let mut found = Vec::new();
    plan.apply_with_subqueries(|node| {
        found.extend(MatchNode::of(node));
        Ok(TreeNodeRecursion::Continue)
    })
    .unwrap();
    assert_eq!(found.len(), 1, "{plan}");
    found.remove(0)
}

#[tokio::test]
async fn a_match_is_seen_before_and_after_optimizing() {
    let query = "SELECT far FROM GRAPH_TABLE (g MATCH (a:v)<-[k:e]-(b), TRAIL (b)-[:e]->{2,5}(c)
                 COLUMNS (a.name AS near, c.id AS far)) WHERE near = 'bo'";
    let session = chain().await;
    let frame = session.ctx.pgq(query).await.unwrap();
    let before = only_match(frame.logical_plan());
    let after = only_match(&frame.into_optimized_plan().unwrap());
    for node in [&before, &after] {
        assert_eq!(&*node.graph_name().table, "g");
        assert!(node.to_string().starts_with("g MATCH "), "{node}");
        assert_eq!(node.vertices().len(), 3);
        let (edge, path) = (node.edges().remove(0), node.paths().remove(0));
        assert_eq!((edge.left().name(), edge.left().labels()), (Some("a"), Some("v")));
        assert_eq!((edge.right().name(), edge.right().labels()), (Some("b"), None));
        assert_eq!((edge.variable().name(), edge.direction()), (Some("k"), EdgeDirection::Left));
        assert_eq!(edge.variable().element_tables(), ["e"]);
        assert_eq!(path.left(), edge.right());
        assert_eq!((path.selector(), path.mode()), ("ALL", "TRAIL"));
        let segment = &path.segments()[0];
        assert_eq!((segment.min_repetitions(), segment.max_repetitions()), (2, Some(5)));
        assert_eq!(segment.edges()[0].variable().name(), None);
    }
    assert!(before.conditions().is_empty());
    assert!(after.conditions()[0].to_string().contains("a.name"), "{after}");
    assert!(after.schema().has_column_with_unqualified_name("c.id"));
}

/// A host's rule, which refuses quantifiers that have no upper bound.
#[derive(Debug)]
struct BoundedPathsOnly;

impl OptimizerRule for BoundedPathsOnly {
    fn name(&self) -> &str {
        "bounded_paths_only"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::TopDown)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        for path in MatchNode::of(&plan).iter().flat_map(MatchNode::paths) {
            if path.segments().iter().any(|segment| segment.max_repetitions().is_none()) {
                return plan_err!("give the path an upper bound");
            }
        }
        Ok(Transformed::no(plan))
    }
}

#[tokio::test]
async fn a_rule_of_the_host_sees_matches_wherever_it_stands() {
    let rule = || Arc::new(BoundedPathsOnly);
    let first = builder().with_optimizer_rule(rule()).with_relgo();
    let last = builder().with_relgo().with_optimizer_rule(rule());
    for builder in [first, last] {
        let mut session = Session::from_builder(builder);
        create_chain(&mut session).await;
        session.check(&count("(a)-[:e]->{1,2}(b)"), &["3"]).await;
        session.check_error(&count("ANY SHORTEST (a)-[:e]->+(b)"), &["an upper bound"]).await;
    }
}
