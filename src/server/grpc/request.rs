//! From what callers send to the monitor's types, or to an error that names the field.

use std::{collections::BTreeMap, fmt::Display, sync::Arc, time::Duration, time::SystemTime};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use tonic::Status;

use crate::{
    api::{BeatRequest, ReportFailureRequest, Threshold},
    detector::Phi,
    limits::{ABSENCES, INTERVALS},
    monitor::{Beat, ClientId, FailureReport, InstanceId, Labels, Ladder, Level, Link},
    server::telemetry::Rejection,
    store::Position,
};

const MAX_THRESHOLDS: usize = 16;

/// Marks a page token as ours, and leaves room for another format.
const PAGE_TOKEN_PREFIX: &str = "after:";

pub(super) fn invalid(field: &str, problem: impl Display) -> Status {
    Rejection::Invalid.count();
    Status::invalid_argument(format!("{field} {problem}"))
}

pub(super) fn client_id(id: &str) -> Result<ClientId, Status> {
    ClientId::new(id).map_err(|error| invalid("client_id", error))
}

/// `None` if it was left out.
pub(super) fn any_client_id(id: &str) -> Result<Option<ClientId>, Status> {
    Some(id).filter(|id| !id.is_empty()).map(client_id).transpose()
}

pub(super) fn labels(pairs: BTreeMap<String, String>) -> Result<Labels, Status> {
    Labels::new(pairs).map_err(|error| invalid("labels", error))
}

/// The beat that `request` describes. Its `client_id` is not read: that is `client`.
pub(super) fn beat(
    request: BeatRequest,
    client: ClientId,
    link: &Arc<Link>,
    wall_time: SystemTime,
) -> Result<Beat<'_>, Status> {
    let instance = Some(&request.instance_id).filter(|id| !id.is_empty());
    let instance = instance.map(|id| InstanceId::new(id)).transpose();
    let back_within = request.back_within.map(back_within).transpose()?.flatten();
    if back_within.is_some() && !request.goodbye {
        return Err(invalid("back_within", "is only for a goodbye: set goodbye, or leave it out"));
    }
    Ok(Beat {
        client,
        sequence: request.sequence,
        interval: request.interval.map(interval).transpose()?.flatten(),
        is_punctual: request.punctual,
        instance: instance.map_err(|error| invalid("instance_id", error))?,
        labels: Some(request.labels).filter(|pairs| !pairs.is_empty()).map(labels).transpose()?,
        pid: Some(request.pid).filter(|&pid| pid != 0),
        goodbye: request.goodbye,
        back_within,
        failure: None,
        link,
        stream: link.id(),
        continues_stream: false,
        grace: None,
        excused: Duration::ZERO,
        wall_time,
    })
}

/// Refuses a promise to be punctual that says nothing of when.
pub(super) fn check_promise(beat: &Beat<'_>) -> Result<(), Status> {
    if beat.is_punctual && beat.interval.is_none() {
        return Err(invalid("punctual", "needs an interval: send one with it"));
    }
    Ok(())
}

/// The beat that a failure stands in the place of, and the failure.
pub(super) fn failure(sent: ReportFailureRequest) -> Result<(BeatRequest, FailureReport), Status> {
    let problem = r#"is missing: name the client, as in {"beat": {"client_id": "a"}}"#;
    let beat = sent.beat.ok_or_else(|| invalid("beat", problem))?;
    if beat.goodbye {
        return Err(invalid("goodbye", "cannot go with a failure: send one or the other"));
    }
    Ok((beat, FailureReport { reason: sent.reason.into(), is_fatal: sent.fatal }))
}

/// How long a beat has waited on its way here.
pub(super) fn age(sent: Option<prost_types::Duration>) -> Result<Duration, Status> {
    match sent.map(duration) {
        None => Ok(Duration::ZERO),
        Some(Some(age)) if age <= *INTERVALS.end() => Ok(age),
        _ => Err(invalid("age", "is out of range: use 0 to 24 h, or leave it out")),
    }
}

/// `None` if it is negative. Prost's own conversion overflows on the most negative of all.
pub(super) fn duration(sent: prost_types::Duration) -> Option<Duration> {
    let seconds = Duration::from_secs(sent.seconds.try_into().ok()?);
    seconds.checked_add(Duration::from_nanos(sent.nanos.try_into().ok()?))
}

/// Zero is how some languages say unset.
fn interval(sent: prost_types::Duration) -> Result<Option<Duration>, Status> {
    match duration(sent) {
        Some(Duration::ZERO) => Ok(None),
        Some(interval) if INTERVALS.contains(&interval) => Ok(Some(interval)),
        _ => {
            let seconds = sent.seconds as f64 + f64::from(sent.nanos) / 1e9;
            Err(invalid("interval", format!("is {seconds} s: use 1 ms to 24 h, or leave it out")))
        }
    }
}

/// The same goes for this.
fn back_within(sent: prost_types::Duration) -> Result<Option<Duration>, Status> {
    match duration(sent) {
        Some(Duration::ZERO) => Ok(None),
        Some(time) if ABSENCES.contains(&time) => Ok(Some(time)),
        _ => Err(invalid("back_within", "is out of range: use 1 ms to 35 days, or leave it out")),
    }
}

pub(super) fn min_phi(phi: f64) -> Result<Phi, Status> {
    Phi::new(phi).map_err(|error| invalid("min_phi", format!("is wrong: {error}")))
}

/// A caller's thresholds, in any order, as a ladder. None, if it brought none.
pub(super) fn thresholds(sent: &[Threshold]) -> Result<Option<Arc<Ladder>>, Status> {
    if sent.len() > MAX_THRESHOLDS {
        let problem = format!("has {} entries: keep to at most {MAX_THRESHOLDS}", sent.len());
        return Err(invalid("thresholds", problem));
    }
    let wrong = |index: usize, error: &dyn Display| {
        invalid(&format!("thresholds[{index}]"), format!("is wrong: {error}"))
    };
    let mut levels = Vec::new();
    for (index, threshold) in sent.iter().enumerate() {
        let phi = Phi::new(threshold.phi).map_err(|error| wrong(index, &error))?;
        levels.push((index, Level::new(&threshold.name, Some(phi))));
    }
    levels.sort_by_key(|(_, level)| level.phi);
    let (indices, levels): (Vec<_>, Vec<_>) = levels.into_iter().unzip();
    let ladder = Ladder::new(levels).map_err(|(rank, error)| wrong(indices[rank], &error))?;
    Ok((!sent.is_empty()).then(|| Arc::new(ladder.into_custom())))
}

pub(super) fn page_size(size: i32) -> Result<usize, Status> {
    match usize::try_from(size) {
        Ok(0) => Ok(100),
        Ok(size) => Ok(size.min(1000)),
        Err(_) => Err(invalid("page_size", format!("is {size}: use 0 to 1000"))),
    }
}

/// The token of the page that follows the id `last`. With none, it is empty: there is no such page.
pub(super) fn to_page_token(last: Option<&str>) -> String {
    last.map(|last| URL_SAFE_NO_PAD.encode(format!("{PAGE_TOKEN_PREFIX}{last}")))
        .unwrap_or_default()
}

/// The id after which the page begins; none for the first page.
pub(super) fn page_token(token: &str) -> Result<Option<ClientId>, Status> {
    token_of("page_token", token, |token| ClientId::new(&from_page_token(token)?).ok())
}

/// The token of the page of silences that follows the one with this end and id.
pub(super) fn to_silence_token(expires: SystemTime, id: &str) -> String {
    let since_epoch = expires.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    to_page_token(Some(&format!("{} {id}", since_epoch.as_nanos())))
}

/// The end and the id of the silence after which the page begins; none for the first page.
pub(super) fn silence_token(token: &str) -> Result<Option<(SystemTime, String)>, Status> {
    token_of("page_token", token, |token| {
        let text = from_page_token(token)?;
        let (nanos, id) = text.split_once(' ')?;
        Some((SystemTime::UNIX_EPOCH + Duration::from_nanos(nanos.parse().ok()?), id.to_owned()))
    })
}

fn from_page_token(token: &str) -> Option<String> {
    let text = String::from_utf8(URL_SAFE_NO_PAD.decode(token).ok()?).ok()?;
    text.strip_prefix(PAGE_TOKEN_PREFIX).map(String::from)
}

pub(super) fn position(field: &str, token: &str) -> Result<Option<Position>, Status> {
    token_of(field, token, |token| token.parse().ok())
}

fn token_of<T>(
    field: &str,
    token: &str,
    parse: impl FnOnce(&str) -> Option<T>,
) -> Result<Option<T>, Status> {
    if token.is_empty() {
        return Ok(None);
    }
    let problem = "is not one that this API gave out: pass it on unchanged, or leave it out";
    parse(token).map(Some).ok_or_else(|| invalid(field, problem))
}
