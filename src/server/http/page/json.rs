//! How the page's data is written.

use std::time::SystemTime;

use axum::{
    http::header,
    response::{IntoResponse, Response},
};
use serde::Serialize;

use crate::monitor::{LevelName, Rules};

pub(super) fn json(value: &impl Serialize) -> Response {
    let body = serde_json::to_vec(value).expect("every key is a string");
    ([(header::CONTENT_TYPE, "application/json")], body).into_response()
}

/// Seconds since the Unix epoch. The page takes every time and duration in seconds.
pub(super) fn unix(time: SystemTime) -> f64 {
    time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}

/// How far up its ladder a level is: 0 for healthy and departed, and 1 at the top. A name that
/// several policies use is as grave as the gravest makes it.
pub(super) fn gravity(rules: &Rules, name: &LevelName) -> f64 {
    let heights = rules.all_policies().filter_map(|policy| {
        let levels = policy.ladder.levels();
        let index = levels.iter().position(|level| level.name == *name)?;
        Some((index + 1) as f64 / levels.len() as f64)
    });
    heights.fold(0.0, f64::max)
}
