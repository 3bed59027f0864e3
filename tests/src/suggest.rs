//! `SUGGEST PROPERTY GRAPH` finds the real references, and its statement runs as it is.

use datafusion::arrow::util::display::array_value_to_string;
use datafusion::prelude::{ParquetReadOptions, SessionContext};
use relgo_datafusion::{SessionContextExt, SessionStateBuilderExt};

async fn session(statements: &[&str]) -> SessionContext {
    let ctx = SessionContext::new_with_state(crate::session::builder().with_relgo().build());
    for sql in statements {
        ctx.pgq(sql).await.unwrap().collect().await.unwrap();
    }
    ctx
}

/// A session with a table for each Parquet file of a public dataset, if those are at hand.
async fn dataset(name: &str) -> Option<SessionContext> {
    let folder = crate::shared()?.join("data").join(name);
    let ctx = session(&[]).await;
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let file = path.file_name().unwrap().to_str().unwrap().to_lowercase();
        if let Some(table) = file.strip_suffix(".parquet") {
            let options = ParquetReadOptions::default();
            ctx.register_parquet(table, path.to_str().unwrap(), options).await.unwrap();
        }
    }
    Some(ctx)
}

async fn value(ctx: &SessionContext, sql: &str) -> String {
    let batches = ctx.pgq(sql).await.unwrap().collect().await.unwrap();
    let batch = batches.iter().find(|batch| batch.num_rows() > 0).unwrap();
    array_value_to_string(batch.column(0), 0).unwrap()
}

/// Creates the suggested graph. Gives its references as sorted `table.column -> table`, and the
/// number of its edges.
async fn suggested(ctx: &SessionContext) -> (Vec<String>, usize) {
    let statement = value(ctx, "SUGGEST PROPERTY GRAPH g").await;
    let created = ctx.pgq(&statement).await;
    created.unwrap_or_else(|error| panic!("{error}\n{statement}")).collect().await.unwrap();

    let plain = statement.replace(['"', '(', ')'], "");
    let (mut table, mut references) = ("", Vec::new());
    for line in plain.lines() {
        let words: Vec<&str> = line.split_whitespace().collect();
        match words[..] {
            // A foreign key's edge starts at its own row.
            ["SOURCE", "KEY", _, "REFERENCES", target, ..] if target == table => {}
            ["SOURCE" | "DESTINATION", "KEY", column, "REFERENCES", target, ..] => {
                references.push(format!("{table}.{column} -> {target}"));
            }
            [first, ..] => table = first,
            [] => {}
        }
    }
    references.sort();
    let count = "SELECT count(*) FROM GRAPH_TABLE (g MATCH ()->() COLUMNS (1 AS one))";
    (references, value(ctx, count).await.parse().unwrap())
}

#[tokio::test]
async fn links_and_foreign_keys_become_edges() {
    let ctx = session(&[
        "CREATE TABLE cities (id INT, name VARCHAR) AS VALUES (1, 'Oslo'), (2, 'Rome')",
        "CREATE TABLE people (id INT, city_id BIGINT, children INT, manager INT)
           AS VALUES (1, 1, 1, NULL), (2, 1, 2, 1), (3, 2, 1, 1)",
        "CREATE TABLE knows (src INT, dst INT, start_year INT) AS VALUES (1, 2, 1), (2, 3, 2)",
    ])
    .await;
    let expected = [
        "knows.dst -> people",
        "knows.src -> people",
        "people.city_id -> cities",
        "people.manager -> people",
    ];
    let (references, edges) = suggested(&ctx).await;
    assert_eq!(references, expected);
    assert_eq!(edges, 7);
}

#[tokio::test]
async fn ids_saved_as_floats_are_references() {
    let ctx = session(&[
        "CREATE TABLE city (id BIGINT) AS VALUES (1), (2)",
        "CREATE TABLE person (id BIGINT, city_id DOUBLE) AS VALUES (1, 1.0), (2, NULL), (3, 2.0)",
    ])
    .await;
    assert_eq!(suggested(&ctx).await, (vec!["person.city_id -> city".to_owned()], 2));
}

#[tokio::test]
async fn names_or_data_alone_make_no_reference() {
    let ctx = session(&[
        "CREATE TABLE shop (id INT) AS VALUES (1), (2), (3)",
        "CREATE TABLE sale (id INT, shop_id INT, status_id INT, quantity INT)
           AS VALUES (7, 50, 1, 1), (8, 60, 2, 3)",
    ])
    .await;
    assert_eq!(suggested(&ctx).await, (Vec::new(), 0));
}

#[tokio::test]
async fn an_end_may_dangle() {
    let person = "CREATE TABLE person (id INT) AS VALUES (1), (2), (3)";
    let knows = |rows: &str| format!("CREATE TABLE knows (src INT, dst INT) AS VALUES {rows}");
    let ctx = session(&[person, &knows("(1, 2), (2, 3), (3, 9)")]).await;
    assert_eq!(suggested(&ctx).await.1, 2);
    let ctx = session(&[person, &knows("(1, 7), (2, 8), (3, 9)")]).await;
    assert_eq!(suggested(&ctx).await.1, 0);
    assert!(value(&ctx, "SUGGEST PROPERTY GRAPH g").await.contains("no unique key"));
}

#[tokio::test]
async fn a_shown_definition_keeps_its_values() {
    let ctx = session(&[
        r#"CREATE TABLE v (id INT, "a""b" INT) AS VALUES (1, 2)"#,
        r#"CREATE PROPERTY GRAPH g VERTEX TABLES (v KEY (id)
             PROPERTIES (concat('a''''b', 'c\''d', - -"a""b") AS text))"#,
    ])
    .await;
    let shown = value(&ctx, "SHOW CREATE PROPERTY GRAPH g").await;
    ctx.pgq("DROP PROPERTY GRAPH g").await.unwrap();
    ctx.pgq(&shown).await.unwrap();
    assert_eq!(value(&ctx, "FROM GRAPH_TABLE (g MATCH (a) COLUMNS (a.text))").await, r"a''bc\'d2");
}

#[tokio::test]
async fn declared_keys_serve_where_there_are_no_rows() {
    let ctx = session(&[
        "CREATE TABLE book (title VARCHAR, isbn VARCHAR PRIMARY KEY)",
        "CREATE TABLE reader (id INT PRIMARY KEY)",
        "CREATE TABLE loan (reader_id INT, book_id VARCHAR, PRIMARY KEY (reader_id, book_id))",
    ])
    .await;
    let (references, _) = suggested(&ctx).await;
    assert_eq!(references, ["loan.book_id -> book", "loan.reader_id -> reader"]);
}

#[tokio::test]
async fn odd_names_are_quoted() {
    let ctx = session(&[
        r#"CREATE TABLE "order" ("Order ""Id""" INT) AS VALUES (1), (2)"#,
        r#"CREATE TABLE "Line; Item" ("key" INT, "order.id" INT) AS VALUES (5, 1), (6, 1)"#,
    ])
    .await;
    assert_eq!(suggested(&ctx).await.1, 2);
}

#[tokio::test]
async fn many_tables_and_many_rows_keep_their_references() {
    let ctx = session(&["CREATE TABLE hub AS SELECT 'h' || value AS id FROM range(20000)"]).await;
    for table in 0..60 {
        let sql = format!(
            "CREATE TABLE part_{table} AS SELECT value AS id, 'h' || (value * {table} + value) AS place, 'x' || value AS other FROM range(300)"
        );
        ctx.pgq(&sql).await.unwrap();
    }
    let statement = value(&ctx, "SUGGEST PROPERTY GRAPH g").await;
    assert_eq!(
        (
            statement.matches("DESTINATION").count(),
            statement.matches("(place) REFERENCES hub").count()
        ),
        (60, 60),
        "{statement}"
    );
}

#[tokio::test]
async fn no_tables_is_an_error() {
    let error = session(&[]).await.pgq("SUGGEST PROPERTY GRAPH g").await.unwrap_err();
    assert!(error.to_string().contains("no tables"), "{error}");
}

#[tokio::test]
async fn chinook_gives_its_eleven_foreign_keys() {
    let Some(ctx) = dataset("chinook").await else {
        return;
    };
    let expected = [
        "album.ArtistId -> artist",
        "customer.SupportRepId -> employee",
        "employee.ReportsTo -> employee",
        "invoice.CustomerId -> customer",
        "invoiceline.InvoiceId -> invoice",
        "invoiceline.TrackId -> track",
        "playlisttrack.PlaylistId -> playlist",
        "playlisttrack.TrackId -> track",
        "track.AlbumId -> album",
        "track.GenreId -> genre",
        "track.MediaTypeId -> mediatype",
    ];
    assert_eq!(suggested(&ctx).await.0, expected);
}

#[tokio::test]
async fn air_routes_gives_routes_between_airports() {
    let Some(ctx) = dataset("air-routes").await else {
        return;
    };
    let expected = [
        "airport.continent_id -> continent",
        "airport.country_id -> country",
        "route.dst -> airport",
        "route.src -> airport",
    ];
    assert_eq!(suggested(&ctx).await.0, expected);
}

#[tokio::test]
async fn lsqb_gives_an_edge_table_for_each_link() {
    let Some(ctx) = dataset("lsqb/sf0.1-partial").await else {
        return;
    };
    let (references, _) = suggested(&ctx).await;
    assert_eq!(references.len(), 2 * 20, "{references:#?}");
    for reference in &references {
        let (column, target) = reference.split_once(" -> ").unwrap();
        let named = column.rsplit('.').next().unwrap().replace(['1', '2'], "");
        assert_eq!(named.to_lowercase(), format!("{target}id"));
    }
}
