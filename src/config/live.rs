//! The settings that are in force, which a reload replaces.

use std::sync::Arc;

use parking_lot::RwLock;

use super::Config;

/// Its clones share the settings.
#[derive(Clone, Debug)]
pub(crate) struct LiveConfig(Arc<RwLock<Arc<Config>>>);

impl LiveConfig {
    pub(crate) fn new(config: Config) -> Self {
        Self(Arc::new(RwLock::new(Arc::new(config))))
    }

    pub(crate) fn get(&self) -> Arc<Config> {
        self.0.read().clone()
    }

    pub(crate) fn set(&self, config: Arc<Config>) {
        *self.0.write() = config;
    }

    /// Sets `new` unless `old` has been replaced meanwhile, and says whether it did.
    pub(crate) fn replace(&self, old: &Arc<Config>, new: Config) -> bool {
        let mut current = self.0.write();
        let is_unchanged = Arc::ptr_eq(&current, old);
        if is_unchanged {
            *current = Arc::new(new);
        }
        is_unchanged
    }
}
