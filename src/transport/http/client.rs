//! Making requests.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use reqwest::{Certificate, Client, ClientBuilder};
use serde_json::Value;

/// Trusts only `roots`. Left to itself, reqwest fails on a host with no CA certificates.
fn builder(roots: Vec<Certificate>) -> ClientBuilder {
    // An error says only that it was installed before.
    let _ = super::cryptography().install_default();
    Client::builder()
        .tls_certs_only(roots)
        .user_agent(concat!("stormvane/", env!("CARGO_PKG_VERSION")))
}

/// For messages between controller and agents, which no proxy or redirect may take elsewhere.
///
/// It keeps no connection open: one across a link that has since been dropped would hang.
pub fn mesh_client(timeout: Duration, authority: Option<&str>) -> Result<Client> {
    let roots = authority
        .map(|pem| Certificate::from_pem_bundle(pem.as_bytes()))
        .transpose()
        .context("the authority's certificate is not PEM")?;
    let builder =
        builder(roots.unwrap_or_default()).no_proxy().redirect(reqwest::redirect::Policy::none());
    builder.pool_max_idle_per_host(0).timeout(timeout).build().context("cannot make an HTTP client")
}

/// For services on the internet. A request that `has_key` follows no redirect to another server.
pub fn web_client(timeout: Duration, has_key: bool) -> Result<Client> {
    let system = rustls_native_certs::load_native_certs().certs;
    let is_sound = |der: &&rustls::pki_types::CertificateDer| {
        rustls::RootCertStore::empty().add((*der).clone()).is_ok()
    };
    let roots =
        system.iter().filter(is_sound).filter_map(|der| Certificate::from_der(der).ok()).collect();
    let builder = builder(roots).connect_timeout(timeout.min(Duration::from_secs(10)));
    let redirects = reqwest::redirect::Policy::custom(move |attempt| {
        let leaves = attempt
            .previous()
            .first()
            .is_some_and(|first| first.origin() != attempt.url().origin());
        if attempt.previous().len() > 10 || (has_key && leaves) {
            attempt.stop()
        } else {
            attempt.follow()
        }
    });
    builder
        .redirect(redirects)
        .referer(false)
        .timeout(timeout)
        .build()
        .context("cannot make an HTTP client")
}

/// A response's body, unless it is longer than `limit` bytes.
pub async fn body(mut response: reqwest::Response, limit: usize) -> Result<Vec<u8>> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(reqwest::Error::without_url)? {
        ensure!(body.len() + chunk.len() <= limit, "the answer is longer than {limit} bytes");
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

/// Sends a request to a controller or an agent, and returns the body of its answer or its refusal.
pub async fn exchange(request: reqwest::RequestBuilder) -> Result<Vec<u8>> {
    let response = request.send().await.map_err(reqwest::Error::without_url)?;
    let status = response.status();
    let body = body(response, 64 << 20).await?;
    if !status.is_success() {
        let problem: Value = serde_json::from_slice(&body).unwrap_or_default();
        let detail: String =
            problem["detail"].as_str().unwrap_or("no reason given").chars().take(500).collect();
        bail!("{status}: {detail}");
    }
    Ok(body)
}
