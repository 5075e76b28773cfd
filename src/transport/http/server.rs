//! The HTTP server, with or without TLS.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use axum::Router;
use axum::http::{HeaderMap, StatusCode, header, uri::Authority};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tracing::{debug, warn};

use super::ApiError;
use crate::transport::keys::Secret;

/// A connection is closed if its TLS handshake or a request's headers take longer than this.
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);

/// Further connections wait in the kernel's queue.
const MAX_CONNECTIONS: usize = 16_384;

pub struct Server {
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
    pub url: String,
}

impl Server {
    /// Refuses to listen beyond loopback without keys.
    pub fn check(address: SocketAddr, has_keys: bool) -> Result<()> {
        ensure!(
            has_keys || address.ip().is_loopback(),
            "cannot listen on {address} without keys and tokens: \
             anyone who could connect could turn the antennas; `stormvane keys` makes them"
        );
        Ok(())
    }

    /// Listens without TLS, which is allowed only on loopback.
    pub async fn local(address: SocketAddr) -> Result<Server> {
        Server::check(address, false)?;
        Server::bind(address, None).await
    }

    /// `identity` is a certificate chain and its private key, as PEM.
    pub async fn bind(address: SocketAddr, identity: Option<&Secret>) -> Result<Server> {
        let tls = identity
            .map(tls_acceptor)
            .transpose()
            .context("the TLS certificate or its key cannot be used")?;
        let listen = || {
            let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
            socket.set_reuseaddr(true)?;
            socket.bind(address)?;
            // The backlog is long because all agents reconnect within a second of a restart.
            socket.listen(4096)
        };
        let listener = listen().with_context(|| format!("cannot listen on {address}"))?;
        let scheme = if tls.is_some() { "https" } else { "http" };
        let url = format!("{scheme}://{}", listener.local_addr()?);
        Ok(Server { listener, tls, url })
    }

    /// Accepts connections until the future is dropped.
    pub async fn serve(self, routes: Router) {
        let connection_slots = Arc::new(Semaphore::new(MAX_CONNECTIONS));
        while let Ok(slot) = connection_slots.clone().acquire_owned().await {
            let stream = match self.listener.accept().await {
                Ok((stream, _)) => stream,
                Err(error) => {
                    // Most likely out of file descriptors, until some connection ends.
                    warn!("cannot take a connection: {error}");
                    sleep(Duration::from_millis(500)).await;
                    continue;
                }
            };
            let (tls, routes) = (self.tls.clone(), routes.clone());
            tokio::spawn(async move {
                if let Err(error) = serve_connection(stream, tls, routes).await {
                    debug!("a connection failed: {error:#}");
                }
                drop(slot);
            });
        }
    }
}

async fn serve_connection(
    stream: TcpStream,
    tls: Option<TlsAcceptor>,
    routes: Router,
) -> Result<()> {
    stream.set_nodelay(true)?;
    match tls {
        Some(tls) => serve_http(timeout(IDLE_TIMEOUT, tls.accept(stream)).await??, routes).await,
        None => serve_http(stream, routes).await,
    }
}

async fn serve_http(stream: impl AsyncRead + AsyncWrite + Unpin, routes: Router) -> Result<()> {
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(IDLE_TIMEOUT);
    Ok(http.serve_connection(TokioIo::new(stream), TowerToHyperService::new(routes)).await?)
}

fn tls_acceptor(identity: &Secret) -> Result<TlsAcceptor> {
    let pem = identity.expose().as_bytes();
    // The parser's own messages could quote the key.
    let chain = CertificateDer::pem_slice_iter(pem)
        .collect::<Result<_, _>>()
        .ok()
        .context("it is not PEM")?;
    let key = PrivateKeyDer::from_pem_slice(pem).ok().context("it holds no private key")?;
    let builder = rustls::ServerConfig::builder_with_provider(super::crypto_provider().into())
        .with_safe_default_protocol_versions()?;
    Ok(Arc::new(builder.with_no_client_auth().with_single_cert(chain, key)?).into())
}

/// This is the only protection that a program without keys has. Any web page can make a browser
/// send requests to loopback, but the browser then names that page in `Origin`. A page that has
/// pointed its own host name at loopback (DNS rebinding) shows that name in `Host`.
pub fn refuse_foreign_pages(headers: &HeaderMap) -> Result<(), ApiError> {
    let text = |name| headers.get(name).map(|value| value.to_str().unwrap_or_default());
    let host = text(header::HOST).unwrap_or("localhost");
    let is_local = host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost")
            || name.parse().is_ok_and(|address: IpAddr| address.is_loopback())
    });
    let is_own_page =
        text(header::ORIGIN).is_none_or(|origin| origin.strip_prefix("http://") == Some(host));
    match is_local && is_own_page {
        true => Ok(()),
        false => Err(ApiError::new(
            StatusCode::FORBIDDEN,
            "without keys, only requests to a loopback address are served, \
             and none from another site's page",
        )),
    }
}

/// Returns a future that resolves on SIGINT or SIGTERM. The signals are caught from this call on,
/// even before the future is polled.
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
