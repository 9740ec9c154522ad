//! The options of one wait, and the hook by which a layer above the engine can end it.

#![forbid(unsafe_code)]

use super::admission::Claim;
use crate::values::{CancelKey, Error, Request};
use std::time::{Duration, Instant};

/// Everything about a wait but its claim and its rank.
#[derive(Clone, Copy)]
pub(crate) struct WaitOptions<'a> {
    /// When the request times out. This and the next come from `with_limits_of`.
    pub(crate) deadline: Option<Instant>,
    pub(crate) cancellation: Option<CancelKey>,
    pub(crate) hook: Option<&'a dyn WaitHook>,
    /// The caller reports each wait, and needs a ticket for that.
    pub(crate) is_traced: bool,
    /// The program has set a time limit. There may still be no `deadline`: the limit may be too far
    /// off, or be that of the `Condvar` wait after which this request takes the mutex back.
    pub(crate) has_time_limit: bool,
}

impl<'a> WaitOptions<'a> {
    /// Waits for as long as it takes, unobserved.
    pub(crate) const NONE: Self = Self {
        deadline: None,
        cancellation: None,
        hook: None,
        is_traced: false,
        has_time_limit: false,
    };

    pub(crate) fn with_hook(hook: &'a dyn WaitHook) -> Self {
        Self {
            hook: Some(hook),
            ..Self::NONE
        }
    }

    /// With the deadline and the cancellation of `request`, whose timeout starts now.
    #[inline]
    pub(super) fn with_limits_of(self, request: &Request) -> Self {
        Self {
            deadline: request.expiry(),
            cancellation: request.cancellation(),
            has_time_limit: self.has_time_limit || request.has_time_limit(),
            ..self
        }
    }

    /// Whether the request may not be the pending request, which has no ticket and asks no hook.
    #[inline]
    pub(super) fn needs_token(&self) -> bool {
        self.is_traced || self.hook.is_some()
    }

    /// Whether the wait may end without a grant.
    #[inline]
    pub(super) fn can_fail(&self) -> bool {
        self.deadline.is_some() || self.cancellation.is_some() || self.hook.is_some()
    }

    /// The latest time at which the waiter has to make its next pass.
    pub(super) fn next_pass(&self) -> Option<Instant> {
        let period = self.hook.and_then(WaitHook::period);
        let review = period.map(|period| Instant::now() + period);
        review.into_iter().chain(self.deadline).min()
    }
}

/// Follows one request, and may make it fail. No method may unwind (I7).
///
/// The engine calls `should_abort` before the request is queued, and `on_queued` once it is. Then it
/// calls `should_abort` in each of the waiter's passes, and `period` before each of its sleeps.
pub(crate) trait WaitHook {
    /// The error with which the request has to fail, if it may not wait with `claim`, or behind
    /// another request that has `claim`. A hook that objects to any claim objects to a new write.
    ///
    /// This runs under the inner mutex, so it must not run user code or allocate. A thread that
    /// changes the answer calls `Engine::wake`, which makes the waiter ask again.
    fn should_abort(&self, claim: Claim) -> Option<Error>;

    /// The longest that the waiter may sleep before it asks `should_abort` again.
    fn period(&self) -> Option<Duration>;

    /// This runs outside the inner mutex, and may block and allocate.
    fn on_queued(&self, _request: &mut dyn Queued) {}
}

/// A queued request, as its hook sees it.
pub(crate) trait Queued {
    /// Makes a pass, and returns the request's ticket if it still waits. From then on the request is
    /// counted by `Engine::waiting`.
    fn ticket(&mut self) -> Option<u64>;
}
