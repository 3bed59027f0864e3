//! A file on a web server that gives neither an ETag nor a time.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use object_store::ClientOptions;
use object_store::http::HttpBuilder;
use url::Url;

use crate::session::Session;

/// Serves the bytes of `file` on loopback until the tests end, and gives its URL.
fn serve(file: Arc<Mutex<Vec<u8>>>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut socket in listener.incoming().flatten() {
            let lines = BufReader::new(&socket).lines().map_while(Result::ok);
            let request: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            let file = file.lock().unwrap().clone();
            let range =
                request.iter().find_map(|line| line.strip_prefix("range: bytes=")?.split_once('-'));
            let range =
                range.map(|(first, last)| first.parse::<usize>().unwrap()..=last.parse().unwrap());
            let (status, body) = match range {
                Some(range) => (
                    format!(
                        "206 Partial Content\r\nContent-Range: bytes {}-{}/{}",
                        range.start(),
                        range.end(),
                        file.len()
                    ),
                    &file[range],
                ),
                None => ("200 OK".to_string(), &file[..]),
            };
            let head = format!(
                "HTTP/1.1 {status}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
                body.len()
            );
            let body = if request.first().is_some_and(|line| line.starts_with("HEAD")) {
                &[]
            } else {
                body
            };
            let _ = socket.write_all(&[head.as_bytes(), body].concat());
        }
    });
    url
}

async fn parquet_with(id: u32) -> Vec<u8> {
    let folder = tempfile::TempDir::new().unwrap();
    let path = folder.path().join("t.parquet");
    Session::new().answer(&format!("COPY (SELECT {id} AS id) TO '{}'", path.display())).await;
    std::fs::read(path).unwrap()
}

#[tokio::test]
async fn untagged_files() {
    let file = Arc::new(Mutex::new(parquet_with(1).await));
    let (url, mut relgo, mut plain) =
        (serve(Arc::clone(&file)), Session::new(), Session::without_relgo());
    for session in [&mut relgo, &mut plain] {
        let options = ClientOptions::new().with_allow_http(true);
        let store = HttpBuilder::new().with_url(&url).with_client_options(options).build().unwrap();
        session.ctx.register_object_store(&Url::parse(&url).unwrap(), Arc::new(store));
        session
            .run(&format!("CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION '{url}/t.parquet'"))
            .await;
        session.check("SELECT max(id) FROM t", &["1"]).await;
    }
    relgo.run("CREATE PROPERTY GRAPH g VERTEX TABLES (t KEY (id))").await;
    for id in 2..5 {
        let new = parquet_with(id).await;
        *file.lock().unwrap() = new;
        let queries = ["SELECT max(id) FROM t", "FROM GRAPH_TABLE (g MATCH (a) COLUMNS (a.id))"];
        relgo.check(queries[id as usize % 2], &[&id.to_string()]).await;
    }
    plain.check("SELECT max(id) FROM t", &["1"]).await;
}
