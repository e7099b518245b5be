//! The second pass over actions: reads their secrets, and checks them against the levels.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
    time::Duration,
};

use base64::{
    Engine,
    engine::general_purpose::{STANDARD_NO_PAD, STANDARD_PAD_INDIFFERENT},
};
use http::Uri;
use ring::digest::{SHA256, digest};
use toml::Spanned;

use super::{
    file::{ActionEntry, AlertmanagerTable, CommandTable, WebhookTable},
    secret_file::read_secret,
    spanned_error::SpannedError,
    suggest::suggest,
};
use crate::{
    monitor::{Labels, LevelName, Rules},
    secret::Secret,
};

const DAY: Duration = Duration::from_secs(24 * 3600);

/// One place to deliver to. An entry that names several Alertmanagers makes one for each.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Action {
    /// Unique, and what ties it to its outbox across restarts.
    pub(crate) name: String,
    pub(crate) levels: BTreeSet<LevelName>,
    pub(crate) selector: Labels,
    /// Whether it is also told of events, such as a mass failure.
    pub(crate) events: bool,
    /// For one attempt.
    pub(crate) timeout: Duration,
    pub(crate) give_up_after: Duration,
    pub(crate) target: Target,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Target {
    /// A URL's path is often a secret too.
    Webhook {
        url: Secret,
        key: Option<SigningKey>,
    },
    Alertmanager {
        url: Secret,
        token: Option<Secret>,
    },
    Command {
        run: Vec<String>,
        folder: PathBuf,
        concurrency: usize,
    },
}

impl Action {
    /// Whether it is the same action as `other` with the same receiver, whatever else has changed.
    pub(crate) fn has_receiver_of(&self, other: &Self) -> bool {
        self.name == other.name && self.target == other.target
    }
}

impl Target {
    /// Tells one receiver from another. A URL is often a secret, so it is not stored itself.
    pub(crate) fn digest(&self) -> String {
        let address = match self {
            Self::Webhook { url, .. } | Self::Alertmanager { url, .. } => url.expose().to_owned(),
            Self::Command { run, .. } => run.join("\0"),
        };
        STANDARD_NO_PAD.encode(&digest(&SHA256, address.as_bytes()).as_ref()[..12])
    }
}

/// The key of a webhook's signature.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SigningKey(Secret);

impl SigningKey {
    /// Receivers' libraries take a secret as base64, with `whsec_` before it or without.
    pub(crate) fn new(secret: Secret) -> Option<Self> {
        Some(Self(secret)).filter(|key| !key.bytes().is_empty())
    }

    pub(crate) fn bytes(&self) -> Vec<u8> {
        let text = self.0.expose();
        STANDARD_PAD_INDIFFERENT
            .decode(text.strip_prefix("whsec_").unwrap_or(text))
            .unwrap_or_default()
    }
}

pub(super) fn actions(
    entries: &[Spanned<ActionEntry>],
    folder: &Path,
    rules: &Rules,
) -> Result<Vec<Action>, SpannedError> {
    let mut all: Vec<Action> = Vec::new();
    for (index, place) in entries.iter().enumerate() {
        let entry = place.get_ref();
        let (kind, targets) = match (&entry.webhook, &entry.alertmanager, &entry.command) {
            (Some(hook), None, None) => ("webhook", vec![webhook(hook, place, folder)?]),
            (None, Some(manager), None) => ("alertmanager", alertmanagers(manager, folder)?),
            (None, None, Some(run)) => ("command", vec![command(run, folder)?]),
            _ => {
                return Err(SpannedError::at(
                    place,
                    "give it one of webhook, alertmanager and command",
                ));
            }
        };
        let stem = entry.name.clone().map_or(format!("{kind}-{}", index + 1), Spanned::into_inner);
        for (nth, target) in targets.into_iter().enumerate() {
            let name = if nth == 0 { stem.clone() } else { format!("{stem}/{}", nth + 1) };
            if name.is_empty() || all.iter().any(|other| other.name == name) {
                return Err(SpannedError::at(
                    place,
                    format!("the name {name:?} is empty or taken"),
                ));
            }
            all.push(Action {
                name,
                levels: levels(&entry.levels, rules)?,
                selector: entry.labels.clone().map(|labels| labels.0).unwrap_or_default(),
                events: entry.events.unwrap_or(entry.command.is_none()),
                timeout: entry.timeout.as_ref().map_or(Duration::from_secs(15), |time| time.0),
                give_up_after: entry.give_up_after.as_ref().map_or(DAY, |time| time.0),
                target,
            });
        }
    }
    Ok(all)
}

fn levels(
    names: &Spanned<Vec<String>>,
    rules: &Rules,
) -> Result<BTreeSet<LevelName>, SpannedError> {
    let mut known = rules.level_names();
    known.remove(&LevelName::Healthy);
    let levels: BTreeSet<_> = names.get_ref().iter().map(|name| name.as_str().into()).collect();
    let problem = match levels.difference(&known).next() {
        None if levels.is_empty() => r#"is empty: name a level, as in ["critical"]"#.to_owned(),
        None => return Ok(levels),
        Some(LevelName::Healthy) => "recoveries are sent by themselves: remove healthy".to_owned(),
        Some(unknown) => {
            let choices: Vec<_> = known.iter().map(LevelName::as_str).collect();
            format!(
                "no level is called {:?}: {}",
                unknown.as_str(),
                suggest(unknown.as_str(), &choices)
            )
        }
    };
    Err(SpannedError::at(names, problem))
}

fn webhook<T>(
    hook: &WebhookTable,
    place: &Spanned<T>,
    folder: &Path,
) -> Result<Target, SpannedError> {
    let url = match (&hook.url, &hook.url_file) {
        (Some(text), None) => url(Secret::new(text.get_ref().clone()), text)?,
        (None, Some(path)) => url(read_secret(path, folder)?, path)?,
        _ => return Err(SpannedError::at(place, "give the webhook either a url or a url_file")),
    };
    let key = |path| {
        let fix = "the secret is not base64: make one with `echo whsec_$(openssl rand -base64 32)`";
        SigningKey::new(read_secret(path, folder)?).ok_or_else(|| SpannedError::at(path, fix))
    };
    Ok(Target::Webhook { url, key: hook.secret_file.as_ref().map(key).transpose()? })
}

fn alertmanagers(entry: &AlertmanagerTable, folder: &Path) -> Result<Vec<Target>, SpannedError> {
    if entry.urls.get_ref().is_empty() {
        return Err(SpannedError::at(&entry.urls, "name each Alertmanager in urls"));
    }
    let token = entry.token_file.as_ref().map(|path| read_secret(path, folder)).transpose()?;
    let target = |base: &String| {
        let base = base.trim().trim_end_matches('/').trim_end_matches("/api/v2/alerts");
        let url = url(Secret::new(format!("{base}/api/v2/alerts")), &entry.urls)?;
        Ok(Target::Alertmanager { url, token: token.clone() })
    };
    entry.urls.get_ref().iter().map(target).collect()
}

fn command(entry: &CommandTable, folder: &Path) -> Result<Target, SpannedError> {
    let run = entry.run.get_ref().clone();
    if run.first().is_none_or(String::is_empty) || run.iter().any(|word| word.contains('\0')) {
        return Err(SpannedError::at(
            &entry.run,
            r#"name a program, as in ["./page", "--urgent"]"#,
        ));
    }
    let concurrency = entry.concurrency.as_ref().map_or(4, |count| count.0 as usize);
    Ok(Target::Command { run, folder: Path::new(".").join(folder), concurrency })
}

fn url<T>(text: Secret, place: &Spanned<T>) -> Result<Secret, SpannedError> {
    let uri = text.expose().parse::<Uri>().ok();
    let web = uri.filter(|uri| matches!(uri.scheme_str(), Some("http" | "https")));
    match web.as_ref().and_then(Uri::authority) {
        Some(host) if host.as_str().contains('@') => {
            Err(SpannedError::at(place, "a password in a URL is not sent: take it out"))
        }
        Some(host) if !host.host().is_empty() => Ok(text),
        _ => {
            Err(SpannedError::at(place, "that is not a URL: write one like http://host:8080/path"))
        }
    }
}
