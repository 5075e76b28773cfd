//! Posts events to a URL. It follows the stored log, so each arrives in order and at least once, even across restarts.

use std::time::Duration;

use anyhow::Result;
use reqwest::StatusCode;
use serde_json::Value;
use tokio::time::sleep;

use super::Handle;
use crate::control::Event;
use crate::files::config::Webhook;
use crate::transport::http;

const MAX_WAIT: Duration = Duration::from_secs(300);

/// Chat services read these in `text` as markup, with which a site's name could ping everyone.
fn as_chat_text(message: &str) -> String {
    message
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('@', "@\u{200b}")
}

impl Handle {
    /// A webhook that is new gets the events after `first`.
    pub(super) async fn call_webhook(self, hook: Webhook, first: i64) {
        // The URL is a secret, so the database gets only a digest of it.
        let digest = ring::digest::digest(&ring::digest::SHA256, hook.url.as_str().as_bytes());
        let key = format!("webhook {}", hex::encode(&digest.as_ref()[..8]));
        while let Err(error) = self.follow_events(&hook, &key, first).await {
            tracing::warn!("a webhook cannot go on for now: {error:#}");
            sleep(Duration::from_secs(10)).await;
        }
    }

    async fn follow_events(&self, hook: &Webhook, key: &str, first: i64) -> Result<()> {
        let client = http::web_client(Duration::from_secs(15), true)?;
        // If this is lost, an event is sent twice.
        let save = async |after: i64| drop(self.store.save_state(key, &after).await);
        let mut after = self.store.state(key).await?.unwrap_or(first);
        save(after).await;
        loop {
            for event in self.events_after(after).await? {
                after = event["id"].as_i64().unwrap_or(after);
                let is_told_by_another = event["reported_with"].is_string();
                if hook.kinds.iter().any(|kind| event["kind"] == **kind) && !is_told_by_another {
                    self.deliver(&client, hook, event).await;
                    save(after).await;
                }
            }
        }
    }

    /// Tries until it is taken, or refused for what it is.
    async fn deliver(&self, client: &reqwest::Client, hook: &Webhook, mut event: Value) {
        event["text"] = as_chat_text(event["message"].as_str().unwrap_or_default()).into();
        let host = hook.url.host_str().unwrap_or_default();
        // News of a webhook's own trouble must not make more of the same.
        let is_about_webhooks =
            event["kind"].as_str().is_some_and(|kind| kind.starts_with("webhook"));
        for failures in 0u32.. {
            let sent = client.post(hook.url.clone()).json(&event).send().await;
            let status = sent.as_ref().ok().map(reqwest::Response::status);
            if status.is_some_and(|status| status.is_success()) {
                if failures > 0 && !is_about_webhooks {
                    self.record(Event::WebhookRecovered { host: host.into() }).await;
                }
                return;
            }
            if failures == 0 && !is_about_webhooks {
                let cause = sent.map_or_else(
                    |error| format!("{:#}", anyhow::Error::from(error.without_url())),
                    |answer| format!("it answers {}", answer.status()),
                );
                self.record(Event::WebhookFailed { host: host.into(), cause }).await;
            }
            if matches!(
                status,
                Some(
                    StatusCode::BAD_REQUEST
                        | StatusCode::PAYLOAD_TOO_LARGE
                        | StatusCode::UNPROCESSABLE_ENTITY
                )
            ) {
                return;
            }
            sleep(Duration::from_secs(1 << failures.min(9)).min(MAX_WAIT)).await;
        }
    }
}
