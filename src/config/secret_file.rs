//! The files with secrets that a config file names.

use std::path::{Path, PathBuf};

use toml::Spanned;

use super::spanned_error::SpannedError;
use crate::secret::Secret;

/// Reads the secret at `path`, which is relative to `folder`.
pub(super) fn read_secret(path: &Spanned<PathBuf>, folder: &Path) -> Result<Secret, SpannedError> {
    Secret::read(&folder.join(path.get_ref())).map_err(|error| SpannedError::at(path, error))
}
