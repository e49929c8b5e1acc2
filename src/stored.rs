//! Marks the values that are kept from one run to the next. It does no I/O, so any layer may use it.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

/// A value that has a file in the state directory.
pub(crate) trait Stored: Serialize + DeserializeOwned + Default {
    const FILE: &str;
    const FORMAT: u32 = 1;

    /// For a value whose format is higher now. `status` is the data of `status.json` beside it, in
    /// which format 1 kept a part of each hold and of each failure.
    fn from_format_1(data: Value, _status: Option<Value>) -> serde_json::Result<Self> {
        Self::deserialize(data)
    }
}
