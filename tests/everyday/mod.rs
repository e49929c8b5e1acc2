//! Directories as they are really installed, read by an ordinary account.

mod events;
mod expected;
mod installations;
mod random;
mod table;
mod variants;
