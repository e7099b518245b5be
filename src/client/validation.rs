//! Refuses at the start what a monitor would refuse for ever.

use std::{collections::BTreeMap, fmt};

use super::error::Error;
use crate::limits;

pub(super) fn check_client(id: &str, labels: &BTreeMap<String, String>) -> Result<(), Error> {
    limits::check_id(id).map_err(|error| invalid("the client id", &error))?;
    limits::check_labels(labels).map_err(|error| invalid("the set of labels", &error))
}

pub(super) fn invalid(field: &str, problem: &dyn fmt::Display) -> Error {
    Error::Invalid(format!("{field} {problem}"))
}
