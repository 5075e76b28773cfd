//! Posts events to a URL. It follows the stored log, so each arrives in order and at least once, even across restarts.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use reqwest::{StatusCode, header};
use serde_json::{Value, json};
use tokio::time::sleep;
use url::Url;

use super::Handle;
use crate::control::Event;
use crate::files::config::Webhook;
use crate::transport::http;

const MAX_WAIT: Duration = Duration::from_secs(300);

/// Discord refuses a longer `content`. It counts in units of UTF-16.
const MAX_DISCORD_LENGTH: usize = 2000;

/// Chat services read these in `text` as markup, with which a site's name could ping everyone.
fn as_chat_text(message: &str) -> String {
    message
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('@', "@\u{200b}")
}

/// Discord reads `content` as Markdown, in which a backslash makes any sign plain.
fn as_discord_content(message: &str) -> String {
    let (mut content, mut length) = (String::new(), 0);
    for letter in message.chars() {
        let plain = match letter {
            '\\' | '*' | '_' | '~' | '`' | '|' | '<' | '>' | '[' | ']' | '#' => {
                format!("\\{letter}")
            }
            '@' => "@\u{200b}".into(),
            _ => letter.into(),
        };
        length += plain.encode_utf16().count();
        if length >= MAX_DISCORD_LENGTH {
            return content + "…";
        }
        content += &plain;
    }
    content
}

/// Posts the event again wherever a redirect on the same host leads, and returns the last status.
async fn post(client: &reqwest::Client, url: &Url, event: &Value) -> Result<StatusCode> {
    let mut url = url.clone();
    for _ in 0..=http::MAX_REDIRECTS {
        let sent = client.post(url.clone()).json(event).send().await;
        let answer = sent.map_err(reqwest::Error::without_url)?;
        let status = answer.status();
        if !status.is_redirection() || status == StatusCode::SEE_OTHER {
            return Ok(status);
        }
        let location = answer.headers().get(header::LOCATION).and_then(|it| it.to_str().ok());
        let is_as_safe = |next: &Url| {
            next.host() == url.host() && [url.scheme(), "https"].contains(&next.scheme())
        };
        url = (location.and_then(|location| url.join(location).ok()).filter(is_as_safe))
            .with_context(|| format!("it answers {status}, and has moved to another server; put its new url in the settings"))?;
    }
    bail!("it redirects without end")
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
        let client = http::webhook_client(Duration::from_secs(15))?;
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
        let message = event["message"].as_str().unwrap_or_default().to_owned();
        event["text"] = as_chat_text(&message).into();
        event["content"] = as_discord_content(&message).into();
        event["allowed_mentions"] = json!({"parse": []});
        let host = hook.url.host_str().unwrap_or_default();
        // News of a webhook's own trouble must not make more of the same.
        let is_about_webhooks =
            event["kind"].as_str().is_some_and(|kind| kind.starts_with("webhook"));
        for failures in 0u32.. {
            let sent = post(client, &hook.url, &event).await;
            let status = sent.as_ref().ok().copied();
            // "See other" says that the post was taken, and where to read its result.
            if status.is_some_and(|status| status.is_success() || status == StatusCode::SEE_OTHER) {
                if failures > 0 && !is_about_webhooks {
                    self.record(Event::WebhookRecovered { host: host.into() }).await;
                }
                return;
            }
            if failures == 0 && !is_about_webhooks {
                let cause = sent.map_or_else(
                    |error| format!("{error:#}"),
                    |status| format!("it answers {status}"),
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_no_markup_in_discord_and_a_long_message_fits() {
        assert_eq!(as_discord_content("[a](b) *c* <@1>"), "\\[a\\](b) \\*c\\* \\<@\u{200b}1\\>");
        let length = as_discord_content(&"📡_".repeat(900)).encode_utf16().count();
        assert!((1990..=2000).contains(&length), "{length}");
    }
}
