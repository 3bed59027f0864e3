//! Lets a transfer take as long as it needs, so long as it keeps moving.
//!
//! `object_store` gives a whole request 30 seconds, which ends a large download on a slow link.

use std::time::Duration;

use async_trait::async_trait;
use futures::{StreamExt, TryStreamExt};
use http_body::Frame;
use http_body_util::StreamBody;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse,
    HttpResponseBody, HttpService, ReqwestConnector,
};
use object_store::{ClientConfigKey, ClientOptions};
use tokio::time::timeout;

/// How long a server may send nothing.
const SILENCE: Duration = Duration::from_secs(30);
/// The progress of an upload cannot be seen, so it gets a second more for each so many bytes.
const SLOWEST_UPLOAD: usize = 8 << 10;

#[derive(Debug)]
pub struct PatientConnector;

impl HttpConnector for PatientConnector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let limit = |options: &ClientOptions| options.get_config_value(&ClientConfigKey::Timeout);
        // A time-out that the user has set, such as AWS_TIMEOUT, holds.
        if limit(options) != limit(&ClientOptions::new()) {
            return ReqwestConnector::default().connect(options);
        }
        let client =
            ReqwestConnector::default().connect(&options.clone().with_timeout_disabled())?;
        Ok(HttpClient::new(PatientClient { client, silence: SILENCE }))
    }
}

#[derive(Debug)]
struct PatientClient {
    client: HttpClient,
    silence: Duration,
}

fn silent(silence: Duration) -> HttpError {
    let problem = format!("the server sent nothing for {} seconds", silence.as_secs());
    HttpError::new(HttpErrorKind::Timeout, std::io::Error::other(problem))
}

#[async_trait]
impl HttpService for PatientClient {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let silence = self.silence;
        let patience = silence
            + Duration::from_secs((request.body().content_length() / SLOWEST_UPLOAD) as u64);
        let response = timeout(patience, self.client.execute(request))
            .await
            .map_err(|_| silent(patience))??;
        Ok(response.map(|body| {
            let pieces =
                futures::stream::try_unfold(body.bytes_stream(), move |mut pieces| async move {
                    let piece = timeout(silence, pieces.try_next())
                        .await
                        .map_err(|_| silent(silence))??;
                    Ok::<_, HttpError>(piece.map(|piece| (Frame::data(piece), pieces)))
                });
            HttpResponseBody::new(StreamBody::new(sync_wrapper::SyncStream::new(pieces.boxed())))
        }))
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader, Write};
    use std::net::TcpListener;

    use object_store::client::HttpRequestBody;

    use super::*;

    /// Downloads a body of 12 bytes from a server that sends `sent` of them, with a pause before each.
    async fn download(sent: usize, silence: Duration) -> Result<usize, HttpError> {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut request = HttpRequest::new(HttpRequestBody::empty());
        *request.uri_mut() = format!("http://{}/", listener.local_addr().unwrap()).parse().unwrap();
        let server = std::thread::spawn(move || {
            let mut socket = listener.accept().unwrap().0;
            BufReader::new(&socket).lines().find(|line| line.as_ref().unwrap().is_empty());
            socket.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 12\r\n\r\n").unwrap();
            for _ in 0..sent {
                std::thread::sleep(silence / 8);
                socket.write_all(b"x").unwrap();
            }
            socket
        });
        let client = ReqwestConnector::default()
            .connect(&ClientOptions::new().with_allow_http(true))
            .unwrap();
        let body = PatientClient { client, silence }.call(request).await?.into_body().bytes().await;
        drop(server);
        Ok(body?.len())
    }

    #[tokio::test]
    async fn a_slow_download_ends_only_when_the_server_falls_silent() {
        let silence = Duration::from_secs(2);
        let (whole, stalled) = tokio::join!(download(12, silence), download(1, silence));
        assert_eq!(whole.unwrap(), 12);
        assert_eq!(stalled.unwrap_err().kind(), HttpErrorKind::Timeout);
    }
}
