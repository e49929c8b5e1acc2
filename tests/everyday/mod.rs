//! Directories as they are really installed, read by an ordinary account.

mod installations;
