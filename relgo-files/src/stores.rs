//! Object stores, each made from the environment when a location first names it.

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::object_store::{DefaultObjectStoreRegistry, ObjectStoreRegistry};
use object_store::ObjectStore;
use url::Url;

/// A registry for a session's `RuntimeEnv`. It knows local files and, with the feature `cloud`, S3, Google Cloud Storage,
/// Azure and HTTP.
pub fn object_stores() -> Arc<dyn ObjectStoreRegistry> {
    Arc::new(OnDemand::default())
}

#[derive(Debug, Default)]
struct OnDemand(DefaultObjectStoreRegistry);

impl ObjectStoreRegistry for OnDemand {
    fn register_store(
        &self,
        url: &Url,
        store: Arc<dyn ObjectStore>,
    ) -> Option<Arc<dyn ObjectStore>> {
        self.0.register_store(url, store)
    }

    fn deregister_store(&self, url: &Url) -> Result<Arc<dyn ObjectStore>> {
        self.0.deregister_store(url)
    }

    fn get_store(&self, url: &Url) -> Result<Arc<dyn ObjectStore>> {
        if let Ok(store) = self.0.get_store(url) {
            return Ok(store);
        }
        let store = connect(url)?;
        self.0.register_store(url, Arc::clone(&store));
        Ok(store)
    }
}

#[cfg(feature = "cloud")]
fn connect(url: &Url) -> Result<Arc<dyn ObjectStore>> {
    use object_store::ClientOptions;
    use object_store::aws::AmazonS3Builder;
    use object_store::azure::MicrosoftAzureBuilder;
    use object_store::gcp::GoogleCloudStorageBuilder;
    use object_store::http::HttpBuilder;

    use crate::patience::PatientConnector;

    let root = &url[..url::Position::BeforePath];
    let store: Arc<dyn ObjectStore> = match url.scheme() {
        "s3" | "s3a" => Arc::new(
            AmazonS3Builder::from_env()
                .with_url(root)
                .with_http_connector(PatientConnector)
                .build()?,
        ),
        "gs" => Arc::new(
            GoogleCloudStorageBuilder::from_env()
                .with_url(root)
                .with_http_connector(PatientConnector)
                .build()?,
        ),
        "az" | "azure" => Arc::new(
            MicrosoftAzureBuilder::from_env()
                .with_url(root)
                .with_http_connector(PatientConnector)
                .build()?,
        ),
        scheme @ ("http" | "https") => {
            let client = ClientOptions::new().with_allow_http(scheme == "http");
            let builder = HttpBuilder::new()
                .with_url(root)
                .with_client_options(client)
                .with_http_connector(PatientConnector);
            Arc::new(builder.build()?)
        }
        scheme => {
            return datafusion::common::exec_err!(
                "{scheme}:// locations cannot be read. Use a path, or s3://, gs://, az://, http:// or https://"
            );
        }
    };
    Ok(store)
}

#[cfg(not(feature = "cloud"))]
fn connect(url: &Url) -> Result<Arc<dyn ObjectStore>> {
    datafusion::common::exec_err!(
        "this build reads only local files, not {}:// locations. Install it with the \"cloud\" feature",
        url.scheme()
    )
}
