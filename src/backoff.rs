//! How long to leave something alone that keeps failing.

use std::time::Duration;

/// A pause that grows with each failure in a row.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Backoff {
    pub first: Duration,
    pub factor: u32,
    /// It has no effect if it is shorter than `first`.
    pub longest: Duration,
}

impl Backoff {
    pub(crate) const fn doubling(first: Duration, longest: Duration) -> Self {
        Self { first, factor: 2, longest }
    }

    /// The pause after so many failures in a row.
    pub(crate) fn after(self, failures: u32) -> Duration {
        let grown =
            self.first.saturating_mul(self.factor.saturating_pow(failures.saturating_sub(1)));
        grown.min(self.longest.max(self.first))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pause_doubles_up_to_its_limit() {
        let backoff = Backoff::doubling(Duration::from_secs(2), Duration::from_secs(60));
        let seconds = [1, 2, 3, 6, 999].map(|failures| backoff.after(failures).as_secs());
        assert_eq!(seconds, [2, 4, 8, 60, 60]);
    }
}
