//! Graph files as people publish them, and the graphs that `SUGGEST` gives for them.

use crate::data_files::{Folder, assert_mentions, on_file};

const EDGES: &str = "SELECT count(*) AS n FROM GRAPH_TABLE (g MATCH ()->() COLUMNS (1 AS one))";
const VERTICES: &str = "SELECT count(*) AS n FROM GRAPH_TABLE (g MATCH () COLUMNS (1 AS one))";

/// The rows of `sql` on the graph that is suggested for `data`.
fn on_suggested(folder: &Folder, data: &str, sql: &str) -> String {
    let shown = folder.rows(&["--data", data], "\\pset format table\nSUGGEST PROPERTY GRAPH g");
    folder.rows(&["--data", data], &format!("{shown}{sql}"))
}

#[track_caller]
fn assert_counts(files: &[(&str, &str)], vertices: usize, edges: usize) {
    let data = if files.len() == 1 { files[0].0 } else { "." };
    let counts = on_suggested(&Folder::with(files), data, &format!("{VERTICES}; {EDGES}"));
    assert_eq!(counts, format!("n\n{vertices}\nn\n{edges}\n"), "{files:?}");
}

#[test]
fn the_shared_cases_give_their_edges() {
    let Some(shared) = crate::shared() else { return };
    let cases = [
        ("delta", 2),
        ("only_edges.csv", 3),
        ("snap_ponds.txt", 3),
        ("out.ponds", 3),
        ("ponds.mtx", 3),
        ("gephi", 3),
        ("transit", 4),
        ("rag", 3),
        ("neptune", 2),
        ("pay.json", 2),
        ("pay.ndjson", 2),
    ];
    for (case, edges) in cases {
        let data = shared.join("cases/files").join(case);
        assert_eq!(
            on_suggested(&Folder::with(&[]), data.to_str().unwrap(), EDGES),
            format!("n\n{edges}\n"),
            "{case}"
        );
    }
}

#[test]
fn comments_are_no_edges() {
    let texts = [
        "# Directed graph: ponds\n# Nodes: 4 Edges: 3\n1\t2\n1\t3\n3\t4\n",
        "% sym unweighted\n% 3 4 4\n1 2\n1 3\n3 4\n",
        "% asym positive\n1 2 7\n1 3 7\n3 4 7\n",
        "#made by a script\n1,2\n# the second part, with a \"\n1,3\n3,4\n% the end\n",
        "%%MatrixMarket matrix coordinate real general\n%\n%made up\n4 4 3\n1 2 0.5\n1 3 1e-3\n3 4 2\n",
        "%MatrixMarket matrix coordinate pattern symmetric\r\n4 4 3\r\n1 2\r\n1 3\r\n3 4\r\n",
    ];
    for text in texts {
        assert_counts(&[("t.txt", text)], 4, 3);
    }
    assert_counts(&[("t.edges", "# who follows whom\nash birch\nbirch cedar\n")], 3, 2);
}

#[test]
fn the_last_comment_may_name_the_columns() {
    let header = |text: &str, options: &[&str]| {
        on_file(text, options, "FROM t").1.lines().next().unwrap().to_owned()
    };
    assert_eq!(header("# Ponds\n# FromNodeId\tToNodeId\n1\t2\n", &[]), "fromnodeid,tonodeid");
    assert_eq!(header("# source target\n1 2\n3 4\n", &[]), "source,target");
    assert_eq!(header("# Directed graph\n1 2\n3 4\n", &[]), "column_1,column_2");
    assert_eq!(header("# FromNodeId\tToNodeId\n1\t2\n", &["--header", "no"]), "column_1,column_2");
    assert_eq!(header("% change,year\n1,2\n", &[]), "% change,year");
    assert_eq!(on_file("#tag,n\n#rust,5\n# 1,2\n", &[], "FROM t").1, "#tag,n\n#rust,5\n# 1,2\n");
}

#[test]
fn graphalytics_has_vertices_with_no_edge() {
    assert_counts(
        &[
            ("a.v", "1\n2\n3\n9\n"),
            ("a.e", "1 2 0.5\n2 3 1.5\n"),
            ("b.v", "1\n2\n3\n"),
            ("b.e", "3 1\n"),
        ],
        7,
        3,
    );
}

#[test]
fn typed_headers_give_types_and_labels() {
    let folder = Folder::with(&[
        (
            "ponds.csv",
            "code:ID(Place),zip:string,depth:float,fish:string[],:LABEL\n1,1234,2,pike;eel,Pond;Water\n2,5678,3,,Lake;Water\n",
        ),
        ("farms.csv", ":ID(Farm),name\n1,Elm\n"),
        ("feeds.csv", ":START_ID(Place),:END_ID(Place),:TYPE,km:int\n1,2,FEEDS,3\n2,1,FLOODS,\n"),
        ("owns.csv", ":START_ID(Farm),:END_ID(Place)\n1,2\n"),
    ]);
    let sql = "FROM GRAPH_TABLE (g MATCH (a IS water)-[e IS feeds]->(b IS lake)<-[IS owns]-(f) COLUMNS (a.code, a.zip || '!' AS zip, a.depth, a.fish[2] AS fish, e.km, f.name))";
    assert_eq!(
        on_suggested(&folder, ".", sql),
        "code,zip,depth,fish,km,name\n1,1234!,2.0,eel,3,Elm\n"
    );
    assert_eq!(on_suggested(&folder, ".", EDGES), "n\n3\n");
    assert_eq!(on_file("id,ratio:int\n1,2\n", &[], "FROM t").1, "id,ratio:int\n1,2\n");
}

#[test]
fn json_and_arrow_are_tables() {
    let rows = "src,amount\n1,9.5\n18,2.0\n";
    let folder = Folder::with(&[
        (
            "list.json",
            "\u{FEFF}[\n {\"Src\": 1, \"amount\": 9.5},\n {\"amount\": 2, \"Src\": 18}\n]\n",
        ),
        ("lines.ndjson", "{\"src\":1,\"amount\":9.5}\r\n\r\n{\"src\":18,\"amount\":2}"),
        ("large.jsonl", "{\"id\":18446744073709551615}\n{\"id\":1}\n"),
        ("cut.json", "[{\"a\":1},"),
    ]);
    folder.rows(&[], "COPY (FROM 'list.json') TO 'copy.arrow'; COPY (FROM 'list.json') TO 'packed.json.gz' STORED AS JSON OPTIONS ('format.compression' 'gzip')");
    for table in ["list", "lines", "copy", "packed"] {
        assert_eq!(
            folder
                .rows(&["--data", "."], &format!("SELECT src, amount FROM \"{table}\" ORDER BY 1")),
            rows,
            "{table}"
        );
    }
    assert_eq!(folder.rows(&[], "FROM 'large.jsonl'"), "id\n18446744073709551615\n1\n");
    assert_mentions(
        &folder.run(&["--data", "cut.json"], "SELECT 1").2,
        &["Error", "cut.json", "record 2"],
    );
}

#[test]
fn other_formats_are_refused_by_name() {
    for (text, format) in [
        ("<?xml version=\"1.0\"?>\n<graphml/>\n", "XML"),
        ("<gexf>\n</gexf>", "XML"),
        ("%%MatrixMarket matrix array real general\n1 1\n2\n", "dense"),
    ] {
        assert_mentions(&on_file(text, &[], "FROM t").2, &["Error", format]);
    }
}

#[test]
fn a_file_beside_the_data_takes_no_name_from_a_table() {
    let folder = Folder::with(&[
        ("t.csv", "id\n1\n"),
        ("t.json", "{\"id\":2}"),
        ("u.json", "{\"id\":3}"),
        ("broken.json", "{"),
        ("notes.txt", "a\n"),
    ]);
    let sql = "CREATE EXTERNAL TABLE u STORED AS JSON LOCATION 't.json'; SELECT t.id + t_json.id + u.id AS n FROM t, t_json, u";
    let (_, out, err) = folder.run(&["--data", "."], sql);
    assert_eq!(out, "n\n5\n", "{err}");
    assert_mentions(&err, &["broken.json is not loaded"]);
}

#[test]
fn a_quoted_path_stands_for_a_table() {
    let folder = Folder::with(&[
        ("d/People.csv", "id\n1\n2\n"),
        ("d/it's-1.csv", "a,b\n1,2\n"),
        ("d/it's-2.csv", "a,b\n2,1\n"),
    ]);
    let graph = "CREATE PROPERTY GRAPH g VERTEX TABLES ('d/People.csv' KEY (id))
        EDGE TABLES ('d/it''s-*.csv' AS knows SOURCE KEY (a) REFERENCES people DESTINATION KEY (b) REFERENCES 'd/People.csv')";
    assert_eq!(folder.rows(&[], &format!("{graph}; {EDGES}")), "n\n2\n");
    let replaced = "FROM 'd/People.csv' LIMIT 0; COPY (SELECT 'x' AS name) TO 'd/People.csv'; FROM 'd/People.csv'";
    assert!(folder.rows(&[], replaced).ends_with("name\nx\n"));
    assert_mentions(&folder.run(&[], "FROM 'gone.csv'").2, &["cannot read gone.csv"]);
    assert_mentions(&folder.run(&[], "FROM d").2, &["not found"]);
}

#[test]
fn a_copy_of_the_key_is_no_reference() {
    let edges =
        ("edges.csv", "Source,Target,Type,Id,Label,Weight\n0,1,Directed,0,,1\n1,2,Directed,1,,1\n");
    for nodes in ["Id,Label\n0,0\n1,1\n2,2\n", "Id,Label,node_key\n0,2,0\n1,0,1\n2,1,2\n"] {
        assert_counts(&[("nodes.csv", nodes), edges], 3, 2);
    }
    assert_counts(
        &[
            ("nodes.csv", "id,display\nash,ash\nelm,elm\noak,ash\n"),
            ("edges.csv", "source,target\nash,elm\n"),
        ],
        3,
        1,
    );
}

#[test]
fn a_reference_may_name_another_unique_column() {
    assert_counts(
        &[
            ("entities.csv", "id,title\nu1,OTTER\nu2,PIKE\n"),
            ("links.csv", "id,source,target\nr1,OTTER,PIKE\nr2,PIKE,OTTER\n"),
        ],
        2,
        2,
    );
    assert_counts(
        &[
            ("users.csv", "id,email\n1,a@x\n2,b@x\n"),
            ("tickets.csv", "id,opener_email\n7,a@x\n8,b@x\n9,a@x\n"),
        ],
        5,
        3,
    );
    assert_counts(
        &[("cats.csv", "id,name\n1,Bo\n2,Cy\n"), ("dogs.csv", "id,name\n1,Bo\n2,Cy\n")],
        4,
        0,
    );
    assert_counts(
        &[
            ("stops.csv", "stop_id,parent_station\n10,\n10N,10\n20,\n"),
            ("transfers.csv", "from_stop_id,to_stop_id\n10,20\n"),
        ],
        3,
        2,
    );
}

#[test]
fn a_lone_edge_list_implies_its_vertices() {
    for text in [
        "node_1,node_2\n1,2\n2,3\n",
        "id_1,id_2\n1,2\n2,3\n",
        "u,v,w\n1,2,0.5\n2,3,1\n",
        "from_account,to_account\na,b\nb,c\n",
        "user_id,item_id\n1,1\n1,2\n",
    ] {
        assert_counts(&[("t.csv", text)], 3, 2);
    }
    assert_counts(&[("t.csv", "name,start,end\nx,10,20\ny,30,40\n")], 2, 0);
}

#[test]
fn the_forms_of_konect_and_networkx_give_their_edges() {
    assert_counts(&[("out.mixed", "% asym positive\n1\t2 1\n1\t3 1\n3\t4 1\n")], 4, 3);
    assert_counts(&[("out.two", "% bip unweighted\n% 3 2 2\n1 1\n1 2\n2 1\n")], 4, 3);
    assert_counts(&[("t.edgelist", "0 1 {}\n0 2 {}\n1 2 {}\n")], 3, 3);
    let (_, _, err) = Folder::with(&[("t.tar", "out.x")]).run(&["--data", "t.tar"], "SELECT 1");
    assert!(err.contains("tar archive"), "{err}");
}

#[test]
fn ordinary_files_are_not_taken_for_graph_files() {
    assert_eq!(on_file("1,2\n# 3,4\n5,6\n", &[], "SELECT count(*) AS n FROM t").1, "n\n3\n");
    assert_eq!(on_file("dc:id,dc:date\n1,2020\n", &[], "FROM t").1, "dc:id,dc:date\n1,2020\n");
}
