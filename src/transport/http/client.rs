//! HTTP clients for the mesh and for the internet.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use reqwest::{Certificate, Client, ClientBuilder};
use serde_json::Value;
use url::Url;

const NO_CLIENT: &str = "cannot make an HTTP client";

pub const MAX_REDIRECTS: usize = 10;
const MAX_CONNECT_TIME: Duration = Duration::from_secs(10);
const MAX_RESPONSE_BYTES: usize = 64 << 20;

/// A peer's error message ends up in logs and events, so it is cut to this length.
const MAX_DETAIL_CHARS: usize = 500;

/// The client trusts only `roots`. By default, reqwest fails on a host with no CA certificates.
fn builder(roots: Vec<Certificate>) -> ClientBuilder {
    // This fails only if a provider is already installed, which is fine.
    let _ = super::crypto_provider().install_default();
    Client::builder()
        .tls_certs_only(roots)
        .user_agent(concat!("stormvane/", env!("CARGO_PKG_VERSION")))
}

/// Builds the client for messages between the controller and the agents. It uses no proxy and
/// follows no redirect, so a message cannot be sent anywhere else.
///
/// It keeps no connection open, because one that ran over a since dropped link would hang.
pub fn mesh_client(timeout: Duration, authority: Option<&str>) -> Result<Client> {
    let roots = authority
        .map(|pem| Certificate::from_pem_bundle(pem.as_bytes()))
        .transpose()
        .context("the authority's certificate is not PEM")?;
    let builder =
        builder(roots.unwrap_or_default()).no_proxy().redirect(reqwest::redirect::Policy::none());
    builder.pool_max_idle_per_host(0).timeout(timeout).build().context(NO_CLIENT)
}

/// The builder for any server that is not stormvane's own. It trusts the system's authorities.
fn public_builder(timeout: Duration) -> ClientBuilder {
    let system = rustls_native_certs::load_native_certs().certs;
    let is_valid_root = |der: &&rustls::pki_types::CertificateDer| {
        rustls::RootCertStore::empty().add((*der).clone()).is_ok()
    };
    let roots = system
        .iter()
        .filter(is_valid_root)
        .filter_map(|der| Certificate::from_der(der).ok())
        .collect();
    builder(roots).connect_timeout(timeout.min(MAX_CONNECT_TIME)).timeout(timeout).referer(false)
}

/// Builds the client that polls `url` for link state.
///
/// A routing daemon is inside the mesh, where a proxy for the internet cannot reach. Only a name
/// behind HTTPS may be a public map server. Older olsrd answers with no status line or headers.
pub fn link_state_client(timeout: Duration, url: &Url) -> Result<Client> {
    let builder = public_builder(timeout).http09_responses().pool_max_idle_per_host(0);
    let may_be_public = url.scheme() == "https" && url.domain().is_some();
    if may_be_public { builder } else { builder.no_proxy() }.build().context(NO_CLIENT)
}

/// Builds a client that leaves redirects to its caller. The library would follow most of them with
/// a GET, and so drop what was posted.
pub fn webhook_client(timeout: Duration) -> Result<Client> {
    public_builder(timeout).redirect(reqwest::redirect::Policy::none()).build().context(NO_CLIENT)
}

/// Builds a client for services on the internet. If its requests carry a key, it follows no redirect to
/// another server, which would then learn the key.
pub fn web_client(timeout: Duration, has_key: bool) -> Result<Client> {
    let redirects = reqwest::redirect::Policy::custom(move |attempt| {
        let changes_origin = attempt
            .previous()
            .first()
            .is_some_and(|first| first.origin() != attempt.url().origin());
        if attempt.previous().len() > MAX_REDIRECTS || (has_key && changes_origin) {
            attempt.stop()
        } else {
            attempt.follow()
        }
    });
    public_builder(timeout).redirect(redirects).build().context(NO_CLIENT)
}

/// Reads a response's body, and fails if it is longer than `limit` bytes.
pub async fn body(mut response: reqwest::Response, limit: usize) -> Result<Vec<u8>> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(reqwest::Error::without_url)? {
        ensure!(body.len() + chunk.len() <= limit, "the answer is longer than {limit} bytes");
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

/// Sends a request to a controller or an agent, and returns the body of the response. An error
/// response becomes an error with its `detail`.
pub async fn exchange(request: reqwest::RequestBuilder) -> Result<Vec<u8>> {
    let response = request.send().await.map_err(reqwest::Error::without_url)?;
    let status = response.status();
    let body = body(response, MAX_RESPONSE_BYTES).await?;
    if !status.is_success() {
        let problem: Value = serde_json::from_slice(&body).unwrap_or_default();
        let detail: String = problem["detail"]
            .as_str()
            .unwrap_or("no reason given")
            .chars()
            .take(MAX_DETAIL_CHARS)
            .collect();
        bail!("{status}: {detail}");
    }
    Ok(body)
}
