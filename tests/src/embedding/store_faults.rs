//! An object store that misbehaves gives an error, and the next query works.

use std::fmt;
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::memory::InMemory;
use object_store::path::Path;
use object_store::{
    CopyOptions, GetOptions, GetResult, GetResultPayload, ListResult, MultipartUpload, ObjectMeta,
    ObjectStore, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};
use url::Url;

use super::probe::INJECTED;
use super::{EDGES, GRAPH};
use crate::session::{Session, is_bug, lines};

const WEIGHTS: &str = "SELECT * FROM GRAPH_TABLE (g MATCH (a)-[r]->(b) COLUMNS (a.id, r.weight))";

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Fault {
    #[default]
    None,
    FailedList,
    FailedRead,
    /// A read ends one byte early, with no error.
    ShortRead,
}

/// A store in this process's memory.
#[derive(Debug, Default)]
struct FaultyStore {
    inner: InMemory,
    fault: Mutex<Fault>,
}

impl FaultyStore {
    fn set_fault(&self, fault: Fault) {
        *self.fault.lock().unwrap() = fault;
    }

    fn has(&self, fault: Fault) -> bool {
        *self.fault.lock().unwrap() == fault
    }
}

fn injected<T>() -> Result<T> {
    Err(object_store::Error::Generic { store: "faulty", source: INJECTED.into() })
}

impl fmt::Display for FaultyStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "FaultyStore")
    }
}

#[async_trait]
impl ObjectStore for FaultyStore {
    async fn put_opts(
        &self,
        location: &Path,
        payload: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        self.inner.put_opts(location, payload, options).await
    }

    async fn put_multipart_opts(
        &self,
        location: &Path,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.inner.put_multipart_opts(location, options).await
    }

    async fn get_opts(&self, location: &Path, options: GetOptions) -> Result<GetResult> {
        if self.has(Fault::FailedRead) && !options.head {
            return injected();
        }
        let mut result = self.inner.get_opts(location, options).await?;
        result.payload = match result.payload {
            GetResultPayload::Stream(chunks) if self.has(Fault::ShortRead) => {
                let short = chunks.map_ok(|chunk| chunk.slice(..chunk.len().saturating_sub(1)));
                GetResultPayload::Stream(short.boxed())
            }
            whole => whole,
        };
        Ok(result)
    }

    fn delete_stream(
        &self,
        locations: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        self.inner.delete_stream(locations)
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        if self.has(Fault::FailedList) {
            return stream::iter([injected()]).boxed();
        }
        self.inner.list(prefix)
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        if self.has(Fault::FailedList) {
            return injected();
        }
        self.inner.list_with_delimiter(prefix).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.inner.copy_opts(from, to, options).await
    }
}

async fn session_over_store() -> (Session, Arc<FaultyStore>) {
    let store = Arc::new(FaultyStore::default());
    let mut session = Session::new();
    session.ctx.register_object_store(&Url::parse("memory://faulty").unwrap(), store.clone());
    session
        .run_all(&[
            "CREATE TABLE v (id BIGINT) AS VALUES (1), (2), (3)",
            "COPY (SELECT id AS src, id + 1 AS dst, id * 5 AS weight FROM v) TO 'memory://faulty/e/1.parquet'",
            "CREATE EXTERNAL TABLE e STORED AS PARQUET LOCATION 'memory://faulty/e/'",
            GRAPH,
        ])
        .await;
    (session, store)
}

#[tokio::test]
async fn a_fault_in_the_build_is_reported() {
    for fault in [Fault::FailedList, Fault::FailedRead] {
        let (session, store) = session_over_store().await;
        store.set_fault(fault);
        session.check_error(EDGES, &[INJECTED]).await;
        store.set_fault(Fault::None);
        session.check(WEIGHTS, &["1 5", "2 10"]).await;
    }
}

#[tokio::test]
async fn a_fault_at_any_time_gives_an_error_or_the_right_answer() {
    for fault in [Fault::FailedList, Fault::FailedRead, Fault::ShortRead] {
        for index_is_built in [false, true] {
            let (session, store) = session_over_store().await;
            if index_is_built {
                session.check(EDGES, &["1 2", "2 3"]).await;
            }
            store.set_fault(fault);
            match session.try_answer(WEIGHTS).await {
                Ok(answer) => assert_eq!(lines(&answer.rows), ["1 5", "2 10"], "{fault:?}"),
                Err(error) => assert!(!is_bug(&error), "{fault:?}: {error}"),
            }
            store.set_fault(Fault::None);
            session.check(WEIGHTS, &["1 5", "2 10"]).await;
        }
    }
}
