//! The seam by which a layer above ends a wait, for reasons that the engine does not know.

#![forbid(unsafe_code)]

use super::admission::Claim;
use crate::values::Error;
use std::time::Duration;

/// Watches over one request. Nothing here may unwind (I7).
pub(crate) trait WaitHook {
    /// Why the request may not wait with `claim`, or behind another request that has it. It is
    /// asked before the request takes a place, and under the mutex at each visit, so it runs no
    /// user code and does not allocate. If the answer changes, `Engine::wake` brings on a visit.
    fn should_abort(&self, claim: Claim) -> Option<Error>;

    /// How long the request may sleep between visits. Others can overtake it meanwhile.
    fn period(&self) -> Option<Duration>;

    /// Called once, outside the mutex, when the request has its place. It may block and allocate.
    fn placed(&self, _request: &mut dyn Placed) {}
}

/// A request that has its place, in its owner's hands.
pub(crate) trait Placed {
    /// Visits the mutex, and gives the request's ticket if it still waits. From then on it is
    /// counted among the waiters.
    fn ticket(&mut self) -> Option<u64>;
}
