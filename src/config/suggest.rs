//! "Did you mean" for a misspelt name.

/// Names the choice that `unknown` most resembles, or else all of them.
pub(super) fn suggest(unknown: &str, choices: &[&str]) -> String {
    let unknown = unknown.to_lowercase();
    let scored = choices.iter().map(|choice| (strsim::jaro_winkler(&unknown, choice), choice));
    match scored.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((likeness, choice)) if likeness > 0.8 => format!("did you mean `{choice}`?"),
        _ => format!("use one of {}", choices.join(", ")),
    }
}
