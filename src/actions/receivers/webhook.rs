//! A webhook's request, signed by the Standard Webhooks scheme.

use std::time::SystemTime;

use base64::{
    Engine,
    engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD},
};
use ring::{digest, hmac};
use serde_json::json;

use super::http_post::Message;
use crate::{actions::notice::Notice, config::SigningKey};

/// The scheme advises bodies under 20 kB. This leaves room for what is around the notices.
pub(super) const MAX_NOTICE_BYTES: usize = 19_900;

pub(super) fn message(notices: &[Notice], key: Option<&SigningKey>) -> Message {
    let list = |of_clients| {
        let chosen = notices.iter().filter(|notice| notice.client().is_some() == of_clients);
        chosen.map(Notice::to_json).collect::<Vec<_>>()
    };
    let body = json!({ "transitions": list(true), "events": list(false) }).to_string();
    let id = message_id(notices);
    let timestamp = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs().to_string();
    let signature = key.map(|key| ("webhook-signature", sign(key, &id, &timestamp, &body)));
    let headers = [("webhook-id", id), ("webhook-timestamp", timestamp)];
    Message { headers: headers.into_iter().chain(signature).collect(), body }
}

/// The same notices get the same id however often they are sent, and no others get it.
fn message_id(notices: &[Notice]) -> String {
    let ids: Vec<_> = notices.iter().map(Notice::id).collect();
    let id = format!("{}_{}", ids.first().unwrap_or(&""), ids.len());
    if ids.len() < 2 {
        return id;
    }
    let digest = digest::digest(&digest::SHA256, ids.join(" ").as_bytes());
    format!("{id}_{}", URL_SAFE_NO_PAD.encode(&digest.as_ref()[..9]))
}

fn sign(key: &SigningKey, id: &str, timestamp: &str, body: &str) -> String {
    let key = hmac::Key::new(hmac::HMAC_SHA256, &key.bytes());
    format!(
        "v1,{}",
        STANDARD.encode(hmac::sign(&key, format!("{id}.{timestamp}.{body}").as_bytes()))
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::secret::Secret;

    /// The example in the scheme's own test suites.
    #[test]
    fn the_signature_is_the_published_one() {
        let key = SigningKey::new(Secret::new("whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw".into()));
        let (id, body) = ("msg_p5jXN8AQM9LWM0D4loKWxJek", r#"{"test": 2432232314}"#);
        let signature = sign(&key.unwrap(), id, "1614265330", body);
        assert_eq!(signature, "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE=");
    }
}
