//! Flags and values that several subcommands take.

use std::collections::BTreeMap;

use clap::builder::FalseyValueParser;

use crate::api::Threshold;
pub(super) use crate::config::parse_duration;

#[derive(Clone, Copy, Debug, clap::Args)]
pub(super) struct OutputArgs {
    /// Print JSON
    #[arg(long, env = "PHIWATCH_JSON", value_parser = FalseyValueParser::new())]
    pub(super) json: bool,
}

/// Which clients to show, and by what levels.
#[derive(Debug, clap::Args)]
pub(super) struct ViewArgs {
    /// Only clients with this label (repeatable)
    #[arg(long, env = "PHIWATCH_LABEL", value_name = "KEY=VALUE", value_parser = parse_labels)]
    label: Vec<LabelPairs>,
    /// Judge by this threshold instead of the configured levels (repeatable)
    #[arg(
        long,
        env = "PHIWATCH_THRESHOLD",
        value_name = "NAME=PHI",
        value_delimiter = ',',
        value_parser = parse_threshold
    )]
    pub(super) threshold: Vec<Threshold>,
}

impl ViewArgs {
    pub(super) fn labels(&self) -> BTreeMap<String, String> {
        self.label.iter().flatten().cloned().collect()
    }
}

pub(super) type LabelPairs = Vec<(String, String)>;

/// Reads `key=value`, or several with commas between. A comma that no `key=` follows belongs to
/// the value.
pub(super) fn parse_labels(text: &str) -> Result<LabelPairs, String> {
    let mut pairs = LabelPairs::new();
    for part in text.split(',') {
        match (part.split_once('='), pairs.last_mut()) {
            (Some((key, value)), _) if !key.trim().is_empty() => {
                pairs.push((key.trim().to_owned(), value.to_owned()));
            }
            (None, Some((_, value))) => value.extend([",", part]),
            _ => return Err("write a key and a value, such as zone=eu-1".to_owned()),
        }
    }
    Ok(pairs)
}

fn parse_threshold(text: &str) -> Result<Threshold, &'static str> {
    let parsed = text.rsplit_once('=').and_then(|(name, phi)| {
        Some(Threshold { name: name.trim().to_owned(), phi: phi.trim().parse().ok()? })
    });
    parsed.ok_or("write a name and a phi, such as slow=3")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commas_separate_labels_only_before_a_key() {
        let pairs = parse_labels("a=1,2,b=x=y").unwrap();
        assert_eq!(pairs, [("a".into(), "1,2".into()), ("b".into(), "x=y".into())]);
        assert!(parse_labels("zone").is_err() && parse_labels("=1").is_err());
    }
}
