//! Refuses a request that would wait for a hold that its own thread has on the same lock.
//!
//! That is a deadlock whether the request conflicts with the hold itself, or is queued behind
//! another request that does.

#![forbid(unsafe_code)]

use crate::engine::admission::{Claim, Holders, conflicts};
use crate::engine::options::WaitHook;
use crate::values::Error;
use std::time::Duration;

/// How often a waiting request looks at the queue again. An upgrade or an expedited request may
/// have overtaken it meanwhile, and be waiting for its thread's hold.
const REVIEW: Duration = Duration::from_millis(1);

/// The holds that the requesting thread has on the lock. Several reads count as one.
pub(crate) struct OwnHolds(pub(crate) Holders);

impl WaitHook for OwnHolds {
    fn should_abort(&self, claim: Claim) -> Option<Error> {
        conflicts(self.0, claim).then_some(Error::WouldDeadlock)
    }

    fn period(&self) -> Option<Duration> {
        (self.0 != Holders::NONE).then_some(REVIEW)
    }
}
