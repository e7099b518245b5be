//! Writes Prometheus's text format.
//!
//! The exporter crate cannot remove a series, so those that come and go are written here.

use std::fmt::Write;

#[derive(Debug, Default)]
pub(crate) struct Exposition {
    /// What comes before `text`. Long parts are not copied into one.
    parts: Vec<String>,
    text: String,
}

impl Exposition {
    pub(super) fn append(&mut self, other: Self) {
        self.parts.push(std::mem::take(&mut self.text));
        self.parts.extend(other.into_parts());
    }

    pub(super) fn into_parts(mut self) -> Vec<String> {
        self.parts.push(self.text);
        self.parts
    }

    /// Writes a gauge that has no labels.
    pub(super) fn gauge(&mut self, name: &'static str, help: &str, value: impl Into<f64>) {
        self.family("gauge", name, help).series([], value.into());
    }

    /// Begins a family of series, of which `kind` is the type.
    pub(super) fn family(&mut self, kind: &str, name: &'static str, help: &str) -> Family<'_> {
        let _ = write!(self.text, "# HELP {name} {help}\n# TYPE {name} {kind}\n");
        Family { text: &mut self.text, name }
    }
}

pub(super) struct Family<'a> {
    text: &'a mut String,
    name: &'static str,
}

impl Family<'_> {
    /// Writes a series. The names of the `labels` must be valid, and `value` finite.
    pub(super) fn series<'l>(
        &mut self,
        labels: impl IntoIterator<Item = (&'l str, &'l str)>,
        value: f64,
    ) {
        self.part("", labels, value);
    }

    /// Writes a series of a histogram, whose name ends in `suffix`.
    pub(super) fn part<'l>(
        &mut self,
        suffix: &str,
        labels: impl IntoIterator<Item = (&'l str, &'l str)>,
        value: f64,
    ) {
        self.text.push_str(self.name);
        self.text.push_str(suffix);
        write_labels(labels, self.text);
        self.finish(value);
    }

    /// Writes a series whose labels have been through [`write_labels`] already.
    pub(super) fn series_with(&mut self, labels: &str, value: f64) {
        self.text.push_str(self.name);
        self.text.push_str(labels);
        self.finish(value);
    }

    fn finish(&mut self, value: f64) {
        self.text.push(' ');
        if value == value as u32 as f64 {
            self.text.push_str(itoa::Buffer::new().format(value as u32));
        } else {
            self.text.push_str(ryu::Buffer::new().format(value));
        }
        self.text.push('\n');
    }
}

pub(super) fn write_labels<'l>(
    labels: impl IntoIterator<Item = (&'l str, &'l str)>,
    text: &mut String,
) {
    let mut separator = '{';
    for (name, value) in labels {
        text.push(separator);
        separator = ',';
        text.push_str(name);
        text.push_str("=\"");
        escape(value, text);
        text.push('"');
    }
    if separator == ',' {
        text.push('}');
    }
}

fn escape(value: &str, text: &mut String) {
    if !value.bytes().any(|byte| matches!(byte, b'\\' | b'"' | b'\n')) {
        return text.push_str(value);
    }
    for c in value.chars() {
        match c {
            '\\' => text.push_str(r"\\"),
            '"' => text.push_str("\\\""),
            '\n' => text.push_str(r"\n"),
            _ => text.push(c),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_value_cannot_break_out_of_its_quotes() {
        let mut out = Exposition::default();
        let mut family = out.family("gauge", "m", "Help.");
        family.series([("a", "\"} 1\n\\"), ("b", "é")], 0.5);
        family.series([], 3.0);
        let series: Vec<&str> = out.text.lines().skip(2).collect();
        assert_eq!(series, [r#"m{a="\"} 1\n\\",b="é"} 0.5"#, "m 3"]);
    }
}
