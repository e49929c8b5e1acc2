//! The rule, the limits and the writes.

mod accounts;
mod external;
mod faults;
mod holds;
mod limits;
mod rule;
mod writes;
