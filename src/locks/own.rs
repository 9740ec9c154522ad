//! Refuses a request that would wait for its own thread.

#![forbid(unsafe_code)]

use crate::engine::admission::{Claim, Holders, conflicts};
use crate::engine::watch::Watch;
use crate::values::Error;
use std::time::Duration;

/// How soon a waiter notices that it has been overtaken by a request that is waiting for it.
const REVIEW: Duration = Duration::from_millis(1);

/// One of each access that the requester holds of the same lock.
pub(crate) struct OwnHolds(pub(crate) Holders);

impl Watch for OwnHolds {
    fn objection(&self, claim: Claim) -> Option<Error> {
        conflicts(self.0, claim).then_some(Error::WouldDeadlock)
    }

    fn period(&self) -> Option<Duration> {
        (self.0 != Holders::NONE).then_some(REVIEW)
    }
}
