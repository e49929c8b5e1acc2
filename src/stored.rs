//! Marks the values that are kept from one run to the next. It does no I/O, so any layer may use it.

use serde::Serialize;
use serde::de::DeserializeOwned;

/// A value that has a file in the state directory.
pub(crate) trait Stored: Serialize + DeserializeOwned + Default {
    const FILE: &str;
}
