//! Locking that ignores poison.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Nothing under the SDK's locks can be left half done, and the SDK must not panic its host.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
