//! The rule, the limits and the writes.

mod accounts;
mod faults;
mod holds;
mod rule;
mod writes;
