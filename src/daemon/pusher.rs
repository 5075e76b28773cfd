//! Carries pushes and hellos to the agents, each by itself so that a dead site delays no other.

use anyhow::{Context, Result};
use reqwest::header::CONTENT_TYPE;
use reqwest::{Method, RequestBuilder};
use tokio::task::JoinSet;

use super::reconfigure::Setup;
use crate::control::protocol::{self, AgentStatus};
use crate::control::{Delivery, Message};
use crate::transport::http;

#[derive(Default)]
pub struct Pusher {
    in_flight: JoinSet<Box<Delivery>>,
}

impl Pusher {
    pub fn send(&mut self, message: Message, setup: &Setup) {
        let request = request(&message, setup);
        self.in_flight.spawn(async move {
            let answer = exchange(request, message.push.is_some()).await;
            Box::new(Delivery { message, answer: answer.map_err(|error| format!("{error:#}")) })
        });
    }

    pub async fn next(&mut self) -> Box<Delivery> {
        match self.in_flight.join_next().await {
            Some(Ok(delivery)) => delivery,
            _ => std::future::pending().await,
        }
    }

    pub fn try_next(&mut self) -> Option<Box<Delivery>> {
        self.in_flight.try_join_next()?.ok()
    }
}

fn request(message: &Message, setup: &Setup) -> Result<RequestBuilder> {
    let network = &setup.deployment.network;
    let url = network.find(&message.site).and_then(|site| network.sites()[site].url.as_ref());
    let (method, route, body) = match &message.push {
        Some(push) => (Method::PUT, protocol::CONFIG_ROUTE, serde_json::to_string(push)?),
        None => (Method::POST, protocol::HELLO_ROUTE, String::new()),
    };
    let url = protocol::route(url.context("the site has no url")?, route);
    let mut request = setup.client.request(method, url).header(CONTENT_TYPE, "application/json");
    if let Some(key) = setup.keys.as_ref().and_then(|keys| keys.site(&message.site)) {
        request = request.header(protocol::SIGNATURE_HEADER, key.sign(route, body.as_bytes()));
    }
    Ok(request.body(body))
}

async fn exchange(request: Result<RequestBuilder>, is_push: bool) -> Result<Option<AgentStatus>> {
    let body = http::exchange(request?).await?;
    Ok(is_push.then(|| protocol::from_json(&body)).transpose()?)
}
