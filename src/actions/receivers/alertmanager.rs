//! A request to Alertmanager's v2 API. Each level of each client is an alert of its own.

use std::time::{Duration, SystemTime};

use serde_json::{Map, Value, json};

use super::http_post::Message;
use crate::{
    actions::notice::{ClientNotice, FleetEvent, Notice, RecordedTransition, rfc3339},
    monitor::Labels,
    secret::Secret,
    text::label_names,
};

/// How long an alert stands without being repeated: long enough to outlast a restart.
const LIFETIME: Duration = Duration::from_secs(240);

/// Alertmanager takes an alert that ends in its own future to be firing. So an end is dated at least
/// this far back, which allows for a clock that is a minute ahead of Alertmanager's.
const MAX_SKEW: Duration = Duration::from_secs(65);

/// A sample is dated back, since a group whose first alert is older than `group_wait` is paged for
/// at once. In a group that is there already, it must outlast the default `group_interval`.
const SAMPLE_AGE: Duration = Duration::from_secs(600);
const SAMPLE_LIFETIME: Duration = Duration::from_secs(420);

pub(super) fn message(notices: &[Notice], token: Option<&Secret>, now: SystemTime) -> Message {
    request(notices.iter().flat_map(|notice| alerts(notice, now)).collect(), token)
}

/// An alert that is sure to page. A recovery would cancel it, so it is left to lapse.
pub(super) fn sample(
    entered: &RecordedTransition,
    token: Option<&Secret>,
    now: SystemTime,
) -> Message {
    let entered = RecordedTransition { time: now - SAMPLE_AGE, ..entered.clone() };
    let mut alert = client_alert(&entered, now + SAMPLE_LIFETIME);
    // Alertmanager would not page again for the same labels until `repeat_interval` has passed.
    alert["labels"]["test"] = entered.id.into();
    request(vec![alert], token)
}

pub(super) fn size_of(notice: &Notice) -> usize {
    Value::from(alerts(notice, SystemTime::UNIX_EPOCH + MAX_SKEW)).to_string().len()
}

fn request(alerts: Vec<Value>, token: Option<&Secret>) -> Message {
    let bearer = token.map(|token| ("authorization", format!("Bearer {}", token.expose())));
    Message { headers: bearer.into_iter().collect(), body: Value::from(alerts).to_string() }
}

fn alerts(notice: &Notice, now: SystemTime) -> Vec<Value> {
    let end =
        |ended: Option<SystemTime>| ended.map_or(now + LIFETIME, |time| time.min(now - MAX_SKEW));
    match notice {
        Notice::Event(event) => vec![event_alert(event, end(event.ended))],
        Notice::Transition(ClientNotice { transition, firing, ends, remaining, .. }) => {
            let ended =
                ends.iter().map(|entered| client_alert(entered, end(Some(transition.time))));
            let open = remaining.iter().chain(firing.then_some(transition));
            ended.chain(open.map(|entered| client_alert(entered, end(None)))).collect()
        }
    }
}

fn client_alert(entered: &RecordedTransition, end: SystemTime) -> Value {
    let client = entered.client.as_str();
    let level = entered.to.as_str();
    let fixed = [("alertname", "PhiwatchClient"), ("client", client), ("level", level)];
    let summary = format!("{client} is {level}, at phi {:.1}", entered.phi);
    let mut alert = alert(&fixed, &entered.labels, &summary, entered.time, end);
    if !entered.failure.is_empty() {
        alert["annotations"]["failure"] = entered.failure.as_str().into();
    }
    alert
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
        "startsAt": rfc3339(start.min(end)),
        "endsAt": rfc3339(end),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const MINUTE: Duration = Duration::from_secs(60);

    fn time(alert: &Value, field: &str) -> SystemTime {
        humantime::parse_rfc3339(alert[field].as_str().unwrap()).unwrap()
    }

    #[test]
    fn a_clock_that_is_a_minute_off_either_way_sees_what_is_firing_and_what_is_resolved() {
        let now = SystemTime::UNIX_EPOCH + 1000 * MINUTE;
        let [down, up] = Notice::samples("dead", &Labels::default(), now).map(Notice::Transition);
        let firing = &alerts(&down, now)[0];
        let resolved = &alerts(&up, now)[0];
        assert!(time(firing, "endsAt") > now + 2 * MINUTE, "it must last until its repeat");
        assert!(time(resolved, "endsAt") < now - MINUTE);
        assert!(time(resolved, "startsAt") <= time(resolved, "endsAt"));
        assert_eq!(time(&alerts(&up, now + 2 * MINUTE)[0], "endsAt"), now);
    }
}
