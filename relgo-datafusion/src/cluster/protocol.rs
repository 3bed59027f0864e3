//! What RelGo adds to `datafusion-distributed`'s messages: a token, a greeting and a few options.

use std::fmt;

use datafusion::common::config::ConfigOptions;
use datafusion::common::{Result, config_datafusion_err, config_err, exec_datafusion_err};
use subtle::ConstantTimeEq;
use tonic::codegen::http::header::AUTHORIZATION;
use tonic::codegen::http::{HeaderMap, HeaderValue};
use tonic::metadata::MetadataMap;
use url::form_urlencoded;

/// Steps are lowered from a decomposition on each worker, so all must be of one release.
const RELEASE: &str = concat!("RelGo ", env!("CARGO_PKG_VERSION"));
pub(super) const WRONG_TOKEN: &str = "the token is wrong or missing";
const OPTIONS_HEADER: &str = "relgo-options";
/// The coordinator's options that change what a plan gives, or in what pieces.
const OPTIONS: [&str; 3] = [
    "datafusion.execution.time_zone",
    "datafusion.execution.enable_ansi_mode",
    "datafusion.execution.batch_size",
];

/// The secret that a cluster's processes share. It travels only as a header.
#[derive(Clone)]
pub(super) struct Token(HeaderValue);

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token")
    }
}

impl Token {
    pub fn new(secret: &str) -> Result<Self> {
        let header = HeaderValue::try_from(format!("Bearer {secret}")).ok();
        match header
            .filter(|_| !secret.is_empty() && secret.bytes().all(|byte| byte.is_ascii_graphic()))
        {
            Some(mut header) => {
                header.set_sensitive(true);
                Ok(Self(header))
            }
            None => config_err!(
                "a worker token is one or more ASCII letters, digits or marks, with no spaces"
            ),
        }
    }

    pub fn add_to(&self, headers: &mut HeaderMap) {
        headers.insert(AUTHORIZATION, self.0.clone());
    }

    pub fn is_in(&self, metadata: &MetadataMap) -> bool {
        metadata
            .get(AUTHORIZATION.as_str())
            .is_some_and(|given| given.as_bytes().ct_eq(self.0.as_bytes()).into())
    }
}

/// What a worker with `memory` bytes gives as its version.
pub(super) fn greeting(memory: u64) -> String {
    format!("{RELEASE}; memory {memory}")
}

/// The memory of the worker that said `text`.
pub(super) fn read_greeting(text: &str) -> Result<u64> {
    let (release, memory) = text.split_once("; memory ").unwrap_or((text, ""));
    (memory.parse().ok().filter(|_| release == RELEASE)).ok_or_else(|| {
        exec_datafusion_err!("it runs \"{release}\", and this process runs {RELEASE}")
    })
}

pub(super) fn write_options(options: &ConfigOptions) -> Result<HeaderMap> {
    let entries = options.entries().into_iter().filter(|entry| OPTIONS.contains(&&*entry.key));
    let pairs = entries.filter_map(|entry| Some((entry.key, entry.value?)));
    let text = form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish();
    let mut headers = HeaderMap::new();
    headers.insert(OPTIONS_HEADER, text.parse().map_err(|why| config_datafusion_err!("{why}"))?);
    Ok(headers)
}

pub(super) fn read_options(headers: &HeaderMap, options: &mut ConfigOptions) -> Result<()> {
    options.execution.time_zone = None;
    let pairs =
        form_urlencoded::parse(headers.get(OPTIONS_HEADER).map_or(&[], HeaderValue::as_bytes));
    pairs
        .filter(|(key, _)| OPTIONS.contains(&&**key))
        .try_for_each(|(key, value)| options.set(&key, &value))
}
