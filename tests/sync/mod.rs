//! The rule, the limits and the writes.

mod accounts;
mod approvals;
mod external;
mod faults;
mod holds;
mod limits;
mod ordinary;
mod rule;
mod writes;
