//! A request to Alertmanager's v2 API. Each level of each client is an alert of its own.

use std::time::{Duration, SystemTime};

use serde_json::{Map, Value, json};

use super::http_post::Message;
use crate::{
    actions::notice::{FleetEvent, Notice, RecordedTransition, rfc3339},
    monitor::Labels,
    secret::Secret,
    text::label_names,
};

/// How long an alert stands without being repeated: long enough to outlast a restart.
const LIFETIME: Duration = Duration::from_secs(240);

pub(super) fn message(notices: &[Notice], token: Option<&Secret>) -> Message {
    let lapse = SystemTime::now() + LIFETIME;
    let mut alerts = Vec::new();
    for notice in notices {
        match notice {
            Notice::Event(event) => alerts.push(event_alert(event, event.ended.unwrap_or(lapse))),
            Notice::Transition { transition, firing, ends } => {
                alerts.extend(ends.iter().map(|ended| client_alert(ended, transition.time)));
                alerts.extend(firing.then(|| client_alert(transition, lapse)));
            }
        }
    }
    let bearer = token.map(|token| ("authorization", format!("Bearer {}", token.expose())));
    Message { headers: bearer.into_iter().collect(), body: Value::from(alerts).to_string() }
}

fn client_alert(entered: &RecordedTransition, end: SystemTime) -> Value {
    let client = entered.client.as_str();
    let level = entered.to.as_str();
    let fixed = [("alertname", "PhiwatchClient"), ("client", client), ("level", level)];
    let summary = format!("{client} is {level}, at phi {:.1}", entered.phi);
    alert(&fixed, &entered.labels, &summary, entered.time, end)
}

fn event_alert(event: &FleetEvent, end: SystemTime) -> Value {
    let fixed = [("alertname", "PhiwatchEvent"), ("kind", &*event.kind)];
    alert(&fixed, &event.labels, &event.summary, event.began, end)
}

/// The client's own labels are named as in `phiwatch_client_info`, so one route serves both.
fn alert(
    fixed: &[(&str, &str)],
    own: &Labels,
    summary: &str,
    start: SystemTime,
    end: SystemTime,
) -> Value {
    let names = label_names(own.iter().map(|(key, _)| key));
    let own = names.iter().map(String::as_str).zip(own.iter().map(|(_, value)| value));
    let labels = fixed.iter().copied().chain(own).map(|(name, value)| (name.into(), value.into()));
    json!({
        "labels": labels.collect::<Map<_, _>>(),
        "annotations": { "summary": summary },
        "startsAt": rfc3339(start),
        "endsAt": rfc3339(end.max(start)),
    })
}
