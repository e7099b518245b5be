//! Errors that point into the text of a config file.

use std::{ops::Range, path::Path};

use toml::Spanned;

use super::{error::ConfigError, suggest::suggest};

/// An error at a range of bytes of the text.
#[derive(Debug)]
pub(super) struct SpannedError {
    span: Range<usize>,
    message: String,
    /// Whether the parser found it, and not a check of ours.
    is_syntax: bool,
}

impl SpannedError {
    pub(super) fn at<T>(place: &Spanned<T>, message: impl ToString) -> Self {
        Self { span: place.span(), message: message.to_string(), is_syntax: false }
    }

    /// Finds the line in `text`, and the key or table header that the line begins with.
    pub(super) fn locate(self, path: &Path, text: &str) -> ConfigError {
        let before = text.get(..self.span.start).unwrap_or_default();
        let start = before.rfind('\n').map_or(0, |newline| newline + 1);
        let source = text[start..].lines().next().unwrap_or_default();
        let key = source.split(['=', '#']).next().unwrap_or_default().trim();
        let problem =
            paste_artefact(source).filter(|_| self.is_syntax).map_or(self.message, str::to_owned);
        let message = match key.len() {
            1..=60 => format!("{key}: {problem}"),
            _ => problem,
        };
        ConfigError::Invalid { path: path.to_owned(), line: before.split('\n').count(), message }
    }
}

impl From<toml::de::Error> for SpannedError {
    fn from(error: toml::de::Error) -> Self {
        let message = error.message().trim();
        Self { span: error.span().unwrap_or(0..0), message: explain(message), is_syntax: true }
    }
}

/// What copying from a web page or a word processor has left on a line, if anything.
fn paste_artefact(line: &str) -> Option<&'static str> {
    let code = line.split('#').next().unwrap_or_default();
    if code.starts_with("```") {
        Some("this is Markdown's fence around the file: remove the line")
    } else if code.contains('\u{a0}') {
        Some("the line has a no-break space: type a plain one")
    } else {
        code.contains(['“', '”', '‘', '’'])
            .then_some("the line has curly quotes: type straight ones")
    }
}

/// Puts serde's and the parser's messages in the words of someone who is editing the file.
fn explain(message: &str) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    if message.starts_with("unknown field") {
        let unknown = quoted.next().unwrap_or_default();
        format!("unknown key `{unknown}`: {}", suggest(unknown, &quoted.collect::<Vec<_>>()))
    } else if message.starts_with("missing field") {
        format!("the key `{}` is missing: add it", quoted.next().unwrap_or_default())
    } else if message == "invalid type: map, expected a sequence" {
        "this is a list: write each entry's header in double brackets, as in [[level]]".to_owned()
    } else {
        message.replace('\n', ": ")
    }
}
