//! The HTTP clients, server and error responses that the controller and the agent share.

mod client;
mod problem;
mod server;

pub use client::{
    MAX_REDIRECTS, body, exchange, link_state_client, mesh_client, web_client, webhook_client,
};
pub use problem::{ApiError, ProblemBody, as_problem, parse_json};
pub use server::{Server, refuse_foreign_pages, shutdown_signal};

#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but builds in a fraction of the time"
)]
fn crypto_provider() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}
