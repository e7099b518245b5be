//! What was typed into the search box, and whom it finds.

use serde::{Deserialize, Serialize};

use crate::monitor::{ClientId, Labels, LevelName};

/// Each is looked for in every client, under the lock that its beats need.
const MAX_WORDS: usize = 16;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Search {
    #[serde(rename = "q")]
    words: Words,
    /// Any level, if it is empty.
    level: String,
}

/// In lower case. Each must be part of the id or of a label's `key=value`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
struct Words(Vec<String>);

impl TryFrom<String> for Words {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match text.split_whitespace().count() {
            0..=MAX_WORDS => Ok(Self(text.split_whitespace().map(lower_case).collect())),
            count => Err(format!("the search has {count} words: keep to at most {MAX_WORDS}")),
        }
    }
}

impl From<Words> for String {
    fn from(words: Words) -> Self {
        words.0.join(" ")
    }
}

impl Search {
    /// Tells whether a client fits.
    pub(super) fn matcher(&self) -> impl FnMut(&ClientId, &Labels, &LevelName) -> bool {
        let Words(words) = &self.words;
        let mut text = String::new();
        move |id, labels, level| {
            let is_at_level = self.level.is_empty() || self.level == level.as_str();
            if !is_at_level || words.is_empty() {
                return is_at_level;
            }
            text.clear();
            text.push_str(id.as_str());
            text.extend(labels.iter().flat_map(|(key, value)| [" ", key, "=", value]));
            if text.is_ascii() {
                text.make_ascii_lowercase();
            } else {
                text = lower_case(&text);
            }
            words.iter().all(|word| text.contains(word))
        }
    }
}

/// Letter by letter, so that part of a word comes out as it does in the whole.
fn lower_case(text: &str) -> String {
    text.chars().flat_map(char::to_lowercase).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_word_must_be_in_the_id_or_a_label_in_any_letter_case() {
        let id = ClientId::new("Zürich/API-7").unwrap();
        let labels = Labels::new([("zone".to_owned(), "EU-1".to_owned())].into()).unwrap();
        for (text, level, fits) in [
            ("", "", true),
            ("  ZÜRICH api ", "", true),
            ("zone=eu -7", "healthy", true),
            ("api", "dead", false),
            ("", "dead", false),
            ("api us-1", "", false),
            ("7zone", "", false),
        ] {
            let search = Search { words: text.to_owned().try_into().unwrap(), level: level.into() };
            assert_eq!(search.matcher()(&id, &labels, &LevelName::Healthy), fits, "{text:?}");
        }
    }
}
