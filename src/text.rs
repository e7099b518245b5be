//! Text as people save it, and as it is safe to show.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// A file that is in no Unicode encoding. Code pages cannot be told apart, so none is guessed.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the text is not valid {encoding}: save the file as UTF-8")]
pub(crate) struct DecodeError {
    /// The first line with a bad byte, from 1.
    pub(crate) line: usize,
    encoding: &'static str,
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and ends every line with `\n`.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, DecodeError> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if malformed {
        let good = text.split(char::REPLACEMENT_CHARACTER).next().unwrap_or_default();
        return Err(DecodeError { line: good.split('\n').count(), encoding: encoding.name() });
    }
    Ok(text)
}

/// `text` with escapes in place of whatever a terminal would act on: control characters, and the
/// marks that reorder or break a line.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    let is_active =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(is_active) {
        return text.into();
    }
    let mut shown = String::new();
    for c in text.chars() {
        if is_active(c) {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown.into()
}

/// A Prometheus label name for each of `keys`, in order: `label_` and the key, with `_` for what a
/// name may not hold. Keys that then collide are told apart by a number.
pub(crate) fn label_names<'a>(keys: impl IntoIterator<Item = &'a str>) -> Vec<String> {
    let mut names: Vec<String> = Vec::new();
    for key in keys {
        let stem = format!("label_{}", key.replace(|c: char| !c.is_ascii_alphanumeric(), "_"));
        let mut name = stem.clone();
        let mut copy = 1;
        while names.contains(&name) {
            copy += 1;
            name = format!("{stem}_{copy}");
        }
        names.push(name);
    }
    names
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unicode_files_read_alike() {
        let units = || "a\r\né".encode_utf16();
        let little: Vec<u8> = units().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = [0xfeff].into_iter().chain(units()).flat_map(u16::to_be_bytes).collect();
        for bytes in ["\u{feff}a\ré".as_bytes(), &little, &big] {
            assert_eq!(decode(bytes).unwrap(), "a\né");
        }
    }

    #[test]
    fn a_code_page_is_refused_by_line() {
        assert_eq!(decode(b"a\nb\ncaf\xe9").unwrap_err().line, 3);
    }

    #[test]
    fn keys_that_collide_keep_distinct_names() {
        let names = label_names(["a.b", "a_b", "a_b_2", "区"]);
        assert_eq!(names, ["label_a_b", "label_a_b_2", "label_a_b_2_2", "label__"]);
    }

    #[test]
    fn only_what_a_terminal_acts_on_is_escaped() {
        assert_eq!(printable("\x1b[2J\n\u{202e}"), r"\u{1b}[2J\n\u{202e}");
        assert_eq!(printable("支払い \"नमस्ते\""), "支払い \"नमस्ते\"");
    }
}
