//! A line chart as SVG.

use std::fmt::{self, Formatter};

use super::axis::{Axis, Quantity};
use crate::text::printable;

const WIDTH: f64 = 560.0;
const HEIGHT: f64 = 320.0;

/// The edges of the area that holds the lines. The legend stands to its right.
const LEFT: f64 = 76.0;
const RIGHT: f64 = 430.0;
const TOP: f64 = 36.0;
const BOTTOM: f64 = 272.0;

/// Okabe and Ito's, which stay apart to the colour-blind.
const COLOURS: [&str; 8] =
    ["#0072b2", "#d55e00", "#cc79a7", "#56b4e9", "#777777", "#009e73", "#e69f00", "#000000"];

#[derive(Debug)]
pub(super) struct Series {
    pub(super) name: String,
    /// Picks the colour. A series without one is a dashed line to compare with.
    pub(super) colour: Option<usize>,
    pub(super) points: Vec<(f64, f64)>,
}

#[derive(Debug)]
pub(super) struct Chart {
    pub(super) title: String,
    pub(super) x: Quantity,
    pub(super) y: Quantity,
    pub(super) series: Vec<Series>,
}

impl fmt::Display for Chart {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (xs, ys): (Vec<_>, Vec<_>) =
            self.series.iter().flat_map(|series| series.points.iter().copied()).unzip();
        let plane = Plane { x: Axis::new(self.x, &xs), y: Axis::new(self.y, &ys) };
        let title = escape(&self.title);
        let x_title = self.x.title();
        let y_title = self.y.title();
        let centre = (LEFT + RIGHT) / 2.0;
        let middle = (TOP + BOTTOM) / 2.0;
        writeln!(
            f,
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{HEIGHT}" viewBox="0 0 {WIDTH} {HEIGHT}" font-family="sans-serif" font-size="12">
<title>{title}: {y_title} against {x_title}</title>
<rect width="{WIDTH}" height="{HEIGHT}" fill="white"/>
<text x="{LEFT}" y="22" font-size="14" font-weight="bold">{title}</text>
<text x="{centre}" y="310" text-anchor="middle">{x_title}</text>
<text transform="translate(16 {middle}) rotate(-90)" text-anchor="middle">{y_title}</text>"#
        )?;
        plane.grid(f)?;
        for (row, series) in self.series.iter().enumerate().rev() {
            plane.series(f, series, TOP + 8.0 + 18.0 * row as f64)?;
        }
        writeln!(f, "</svg>")
    }
}

struct Plane {
    x: Axis,
    y: Axis,
}

impl Plane {
    fn across(&self, x: f64) -> f64 {
        (LEFT + self.x.share(x) * (RIGHT - LEFT)).round()
    }

    fn down(&self, y: f64) -> f64 {
        (BOTTOM - self.y.share(y) * (BOTTOM - TOP)).round()
    }

    fn grid(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut lines = String::new();
        for (value, label) in &self.x.ticks {
            let x = self.across(*value);
            let y = BOTTOM + 18.0;
            lines += &format!("M{x} {TOP}V{BOTTOM}");
            writeln!(f, r#"<text x="{x}" y="{y}" text-anchor="middle">{label}</text>"#)?;
        }
        for (value, label) in &self.y.ticks {
            let x = LEFT - 8.0;
            let y = self.down(*value);
            lines += &format!("M{LEFT} {y}H{RIGHT}");
            writeln!(f, r#"<text x="{x}" y="{y}" dy="4" text-anchor="end">{label}</text>"#)?;
        }
        writeln!(f, r#"<path d="{lines}" stroke="gainsboro"/>"#)
    }

    /// Draws `series`, and its entry in the legend at the height `entry`.
    fn series(&self, f: &mut Formatter<'_>, series: &Series, entry: f64) -> fmt::Result {
        let points = series.points.iter().map(|&(x, y)| (self.across(x), self.down(y)));
        let places: Vec<_> = points.map(|(x, y)| format!("{x} {y}")).collect();
        let key = RIGHT + 14.0;
        let name = escape(&series.name);
        let line = format!(r#"<path d="M{key} {entry}h18M{}" fill="none""#, places.join("L"));
        match series.colour.map(|index| COLOURS[index % COLOURS.len()]) {
            None => writeln!(f, r#"{line} stroke="black" stroke-dasharray="4 3"/>"#)?,
            Some(colour) => {
                writeln!(f, r#"{line} stroke="{colour}" stroke-width="2"/>"#)?;
                // A line of no length with round ends is a dot. A lone one must stand out.
                let dots = places.join("h0M");
                let size = if places.len() > 1 { 6 } else { 10 };
                writeln!(
                    f,
                    r#"<path d="M{dots}h0" stroke="{colour}" stroke-width="{size}" stroke-linecap="round"/>"#
                )?;
            }
        }
        writeln!(f, r#"<text x="{}" y="{entry}" dy="4">{name}</text>"#, key + 24.0)
    }
}

fn escape(text: &str) -> String {
    printable(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
