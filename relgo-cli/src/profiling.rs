//! Records the requests that a statement makes to files and object stores.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::{fmt, mem};

use async_trait::async_trait;
use clap::ValueEnum;
use datafusion::execution::object_store::ObjectStoreRegistry;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{
    CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta, ObjectStore,
    PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};
use url::Url;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Profiling {
    /// Record nothing
    Disabled,
    /// The number of requests and bytes for each operation
    Summary,
    /// Every request, then the summary
    Trace,
}

#[derive(Debug)]
struct Request {
    operation: &'static str,
    path: String,
    bytes: u64,
}

#[derive(Debug, Default)]
struct Log(Mutex<Vec<Request>>);

impl Log {
    fn add(&self, operation: &'static str, path: Option<&Path>, bytes: u64) {
        let path = path.map(Path::to_string).unwrap_or_default();
        let mut requests = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        requests.push(Request { operation, path, bytes });
    }

    fn take(&self) -> Vec<Request> {
        let mut requests = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        mem::take(&mut *requests)
    }
}

/// A registry that hands out another one's stores, wrapped only while it is recording.
#[derive(Debug)]
pub struct Profiler {
    stores: Arc<dyn ObjectStoreRegistry>,
    recording: AtomicBool,
    log: Arc<Log>,
}

impl Profiler {
    pub fn new(stores: Arc<dyn ObjectStoreRegistry>) -> Self {
        Self { stores, recording: AtomicBool::new(false), log: Arc::default() }
    }

    pub fn start(&self) {
        self.log.take();
        self.recording.store(true, Ordering::Relaxed);
    }

    /// Stops recording, and words what was recorded since `start`.
    pub fn finish(&self, mode: Profiling) -> String {
        self.recording.store(false, Ordering::Relaxed);
        let requests = self.log.take();
        let mut lines = vec![format!("Object store requests: {}", requests.len())];
        let mut totals = BTreeMap::<&str, (usize, u64)>::new();
        for request in &requests {
            let (operation, bytes) = (request.operation, request.bytes);
            if mode == Profiling::Trace {
                lines.push(format!("  {operation} {} ({bytes} bytes)", request.path));
            }
            let total = totals.entry(operation).or_default();
            *total = (total.0 + 1, total.1 + bytes);
        }
        for (operation, (count, bytes)) in totals {
            lines.push(format!("  {operation}: {count} ({bytes} bytes)"));
        }
        lines.join("\n")
    }
}

impl ObjectStoreRegistry for Profiler {
    fn register_store(
        &self,
        url: &Url,
        store: Arc<dyn ObjectStore>,
    ) -> Option<Arc<dyn ObjectStore>> {
        self.stores.register_store(url, store)
    }

    fn deregister_store(&self, url: &Url) -> datafusion::error::Result<Arc<dyn ObjectStore>> {
        self.stores.deregister_store(url)
    }

    fn get_store(&self, url: &Url) -> datafusion::error::Result<Arc<dyn ObjectStore>> {
        let store = self.stores.get_store(url)?;
        if !self.recording.load(Ordering::Relaxed) {
            return Ok(store);
        }
        let log = Arc::clone(&self.log);
        Ok(Arc::new(RecordedStore { store, log }))
    }
}

#[derive(Debug)]
struct RecordedStore {
    store: Arc<dyn ObjectStore>,
    log: Arc<Log>,
}

impl fmt::Display for RecordedStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.store, f)
    }
}

#[async_trait]
impl ObjectStore for RecordedStore {
    async fn put_opts(
        &self,
        location: &Path,
        payload: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        let bytes = payload.content_length() as u64;
        self.log.add("PUT", Some(location), bytes);
        self.store.put_opts(location, payload, options).await
    }

    async fn put_multipart_opts(
        &self,
        location: &Path,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.log.add("MULTIPART", Some(location), 0);
        self.store.put_multipart_opts(location, options).await
    }

    async fn get_opts(&self, location: &Path, options: GetOptions) -> Result<GetResult> {
        let head = options.head;
        let result = self.store.get_opts(location, options).await;
        let bytes = match &result {
            Ok(got) if !head => got.range.end - got.range.start,
            _ => 0,
        };
        let operation = if head { "HEAD" } else { "GET" };
        self.log.add(operation, Some(location), bytes);
        result
    }

    fn delete_stream(
        &self,
        locations: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        let log = Arc::clone(&self.log);
        let locations = locations.inspect_ok(move |path| log.add("DELETE", Some(path), 0));
        self.store.delete_stream(locations.boxed())
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.log.add("LIST", prefix, 0);
        self.store.list(prefix)
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.log.add("LIST", prefix, 0);
        self.store.list_with_delimiter(prefix).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.log.add("COPY", Some(from), 0);
        self.store.copy_opts(from, to, options).await
    }
}
