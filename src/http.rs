//! What both programs need to speak HTTP.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use reqwest::{Certificate, Client, ClientBuilder};
use serde_json::{Value, json};
use tokio::net::TcpListener;

#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but builds in a fraction of the time"
)]
fn choose_cryptography() {
    // An error says only that it was installed before.
    let _ = rustls::crypto::ring::default_provider().install_default();
}

/// Trusts only `roots`. Left to itself, reqwest fails on a host with no CA certificates.
fn builder(roots: Vec<Certificate>) -> ClientBuilder {
    choose_cryptography();
    Client::builder()
        .tls_certs_only(roots)
        .user_agent(concat!("stormvane/", env!("CARGO_PKG_VERSION")))
}

/// For messages between controller and agents, which no proxy or redirect may take elsewhere.
///
/// It keeps no connection open: one across a link that has since been dropped would hang.
pub fn mesh_client(timeout: Duration) -> Result<Client> {
    let builder = builder(Vec::new()).no_proxy().redirect(reqwest::redirect::Policy::none());
    builder.pool_max_idle_per_host(0).timeout(timeout).build().context("cannot make an HTTP client")
}

/// For services on the internet.
pub fn web_client(timeout: Duration) -> Result<Client> {
    let system = rustls_native_certs::load_native_certs().certs;
    let is_sound = |der: &&rustls::pki_types::CertificateDer| {
        rustls::RootCertStore::empty().add((*der).clone()).is_ok()
    };
    let roots =
        system.iter().filter(is_sound).filter_map(|der| Certificate::from_der(der).ok()).collect();
    let builder = builder(roots).connect_timeout(timeout.min(Duration::from_secs(10)));
    builder.timeout(timeout).build().context("cannot make an HTTP client")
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

pub async fn listen(address: SocketAddr) -> Result<TcpListener> {
    ensure!(
        address.ip().is_loopback(),
        "cannot listen on {address}: without tokens only a loopback address is safe"
    );
    TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))
}

/// Resolves on SIGINT or SIGTERM, which it catches from the moment that it is called.
pub fn shutdown_signal() -> Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

/// A refusal, in the shape of RFC 9457.
#[derive(Debug)]
pub struct Problem {
    pub status: StatusCode,
    pub detail: String,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl std::fmt::Display) -> Problem {
        // The alternate form of an error has its causes.
        Problem { status, detail: format!("{detail:#}") }
    }

    pub fn unavailable(detail: impl std::fmt::Display) -> Problem {
        Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail)
    }

    pub fn unprocessable(detail: impl std::fmt::Display) -> Problem {
        Problem::new(StatusCode::UNPROCESSABLE_ENTITY, detail)
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let body = json!({ "title": self.status.canonical_reason(), "status": self.status.as_u16(), "detail": self.detail });
        (self.status, [(header::CONTENT_TYPE, "application/problem+json")], body.to_string())
            .into_response()
    }
}

/// Gives the router's own refusals (no such route, a bad query, a long body) the same shape.
pub async fn as_problem(response: Response) -> Response {
    let is_json = response
        .headers()
        .get(header::CONTENT_TYPE)
        .is_some_and(|kind| kind.as_bytes().ends_with(b"json"));
    if response.status().as_u16() < 400 || is_json {
        return response;
    }
    let (mut head, body) = response.into_parts();
    let text = axum::body::to_bytes(body, 4096).await.unwrap_or_default();
    let detail = if text.is_empty() {
        head.status.to_string()
    } else {
        String::from_utf8_lossy(&text).into()
    };
    let mut problem = Problem::new(head.status, detail).into_response();
    problem
        .headers_mut()
        .extend(head.headers.remove(header::ALLOW).map(|allow| (header::ALLOW, allow)));
    problem
}

/// Reads a request's body as JSON, whatever its stated type.
pub fn parse_json<T: serde::de::DeserializeOwned>(body: &[u8]) -> Result<T, Problem> {
    crate::protocol::from_json(body).map_err(|error| {
        let status = if error.is_data() {
            StatusCode::UNPROCESSABLE_ENTITY
        } else {
            StatusCode::BAD_REQUEST
        };
        Problem::new(status, format!("the body is not the JSON expected: {error}"))
    })
}
