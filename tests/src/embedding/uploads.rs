//! A large part goes to an object store a few pieces at a time, and a failed upload leaves nothing behind.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;

use async_trait::async_trait;
use futures::stream::BoxStream;
use object_store::memory::InMemory;
use object_store::path::Path;
use object_store::{
    CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta, ObjectStore,
    PutMultipartOptions, PutOptions, PutPayload, PutResult, Result, UploadPart,
};
use url::Url;

use crate::session::Session;

#[derive(Debug, Default)]
struct Counts {
    fails: AtomicBool,
    sending: AtomicUsize,
    most_at_once: AtomicUsize,
    unfinished: AtomicUsize,
    completed: AtomicUsize,
}

#[derive(Debug, Default)]
struct SlowStore(InMemory, Arc<Counts>);

#[derive(Debug)]
struct SlowUpload(Box<dyn MultipartUpload>, Arc<Counts>);

#[async_trait]
impl MultipartUpload for SlowUpload {
    fn put_part(&mut self, data: PutPayload) -> UploadPart {
        let (part, counts) = (self.0.put_part(data), Arc::clone(&self.1));
        Box::pin(async move {
            if counts.fails.load(SeqCst) {
                return Err(object_store::Error::Generic {
                    store: "slow",
                    source: "timed out".into(),
                });
            }
            counts.most_at_once.fetch_max(counts.sending.fetch_add(1, SeqCst) + 1, SeqCst);
            tokio::time::sleep(Duration::from_millis(10)).await;
            counts.sending.fetch_sub(1, SeqCst);
            part.await
        })
    }

    async fn complete(&mut self) -> Result<PutResult> {
        self.1.unfinished.fetch_sub(1, SeqCst);
        self.1.completed.fetch_add(1, SeqCst);
        self.0.complete().await
    }

    async fn abort(&mut self) -> Result<()> {
        self.1.unfinished.fetch_sub(1, SeqCst);
        self.0.abort().await
    }
}

impl fmt::Display for SlowStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SlowStore")
    }
}

#[async_trait]
impl ObjectStore for SlowStore {
    async fn put_opts(
        &self,
        path: &Path,
        payload: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        self.0.put_opts(path, payload, options).await
    }

    async fn put_multipart_opts(
        &self,
        path: &Path,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.1.unfinished.fetch_add(1, SeqCst);
        Ok(Box::new(SlowUpload(
            self.0.put_multipart_opts(path, options).await?,
            Arc::clone(&self.1),
        )))
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        self.0.get_opts(path, options).await
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        self.0.delete_stream(paths)
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.0.list(prefix)
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.0.list_with_delimiter(prefix).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.0.copy_opts(from, to, options).await
    }
}

#[tokio::test]
async fn pieces_take_turns_and_a_failed_upload_is_aborted() {
    let store = Arc::new(SlowStore::default());
    // The first session fails to save, the second saves, and the third opens what the second saved.
    for (fails, completed) in [(true, 0), (false, 1), (false, 1)] {
        store.1.fails.store(fails, SeqCst);
        let mut session = Session::new();
        session.ctx.register_object_store(&Url::parse("slow://bucket").unwrap(), store.clone());
        session.run("SET relgo.index_location = 'slow://bucket/index'").await;
        session.run("CREATE TABLE v AS SELECT value AS id, repeat('x', 100000) || value AS doc FROM range(270)").await;
        session.run("CREATE PROPERTY GRAPH g VERTEX TABLES (v KEY (id))").await;
        session
            .check("FROM GRAPH_TABLE (g MATCH (a {id: 269}) COLUMNS (right(a.doc, 4)))", &["x269"])
            .await;
        assert_eq!(
            (store.1.unfinished.load(SeqCst), store.1.completed.load(SeqCst)),
            (0, completed)
        );
    }
    assert!((1..=3).contains(&store.1.most_at_once.load(SeqCst)));
}
