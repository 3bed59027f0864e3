//! Moves a large file to or from an object store in pieces, each of which a slow link finishes in time.

use std::io::Write;
use std::sync::Arc;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{MultipartUpload, ObjectStore, ObjectStoreExt, Result};
use tokio::sync::Semaphore;

/// The least that S3 takes for a part. A store's client gives each request 30 seconds by default.
pub(super) const PIECE_BYTES: usize = 5 << 20;
/// S3 takes no more parts than this.
const MOST_PIECES: usize = 10_000;
/// The pieces that one query has on their way at a time, over all of its files.
const PIECES_AT_ONCE: usize = 3;

/// One query's turns on the link.
#[derive(Clone, Debug)]
pub(super) struct Turns(Arc<Semaphore>);

impl Default for Turns {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(PIECES_AT_ONCE)))
    }
}

/// An upload that is aborted unless it completes. A store would keep its parts, and charge for them.
struct Unfinished(Option<Box<dyn MultipartUpload>>);

impl Drop for Unfinished {
    fn drop(&mut self) {
        if let Some((mut upload, runtime)) =
            self.0.take().zip(tokio::runtime::Handle::try_current().ok())
        {
            runtime.spawn(async move { upload.abort().await });
        }
    }
}

impl Turns {
    async fn take<T>(&self, request: impl Future<Output = T>) -> T {
        let _turn = self.0.acquire().await;
        request.await
    }

    pub async fn upload(&self, store: &dyn ObjectStore, path: &Path, bytes: Bytes) -> Result<()> {
        if bytes.len() <= PIECE_BYTES {
            return self.take(store.put(path, bytes.into())).await.map(drop);
        }
        let mut unfinished = Unfinished(Some(store.put_multipart(path).await?));
        let upload = unfinished.0.as_mut().expect("it has just been started");
        let size = PIECE_BYTES.max(bytes.len().div_ceil(MOST_PIECES));
        let piece = |start: usize| bytes.slice(start..bytes.len().min(start + size));
        let parts: Vec<_> = (0..bytes.len())
            .step_by(size)
            .map(|start| self.take(upload.put_part(piece(start).into())))
            .collect();
        let sent = futures::stream::iter(parts)
            .boxed()
            .buffer_unordered(PIECES_AT_ONCE)
            .try_collect::<()>()
            .await;
        let outcome = match sent {
            Ok(()) => upload.complete().await.map(drop),
            failed => failed,
        };
        if outcome.is_err() {
            // The first error is the one to report.
            let _ = upload.abort().await;
        }
        unfinished.0 = None;
        outcome
    }

    /// Writes the `size` bytes of a file to `sink`.
    pub async fn download(
        &self,
        store: &dyn ObjectStore,
        path: &Path,
        size: u64,
        sink: &mut (impl Write + Send),
    ) -> std::io::Result<()> {
        let piece = |start: u64| {
            self.take(store.get_range(path, start..size.min(start + PIECE_BYTES as u64)))
        };
        let requests: Vec<_> = (0..size).step_by(PIECE_BYTES).map(piece).collect();
        let mut pieces = futures::stream::iter(requests).boxed().buffered(PIECES_AT_ONCE);
        while let Some(piece) = pieces.try_next().await.map_err(std::io::Error::other)? {
            sink.write_all(&piece)?;
        }
        Ok(())
    }
}
