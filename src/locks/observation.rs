//! The observation point: every request and every release, of every family, is reported from here, to
//! the tracer and to the recorder.
//!
//! A request opens an [`Observation`] before it touches the engine, and ends it once it has been
//! granted or has failed. A release calls [`Base::observe_release`] while it still has its hold. So
//! holds that conflict are reported in their true order. The recorder hears of a grant first and of a
//! release last, so a subscriber's time counts as part of the hold.
//!
//! A request may go round this file only if `wants_grant` or `wants_waits` says that nothing would
//! be reported. That is what keeps the fast paths short.
//!
//! Only the recorder needs to know where a call was made. So the functions that lead here have
//! `track_caller` only with the feature `record`.

#![forbid(unsafe_code)]

use super::base::Base;
use crate::engine::admission::Claim;
use crate::engine::{Outcome, WaitStrategy};
use crate::record::observer::{self as recorder, Recorded, Released};
use crate::trace::Tracer;
use crate::values::{Access, Error, Request};
use std::panic::Location;

/// One request, from just before it is made until it is granted or fails.
#[must_use = "the request is reported by `end`"]
pub(crate) struct Observation<'a> {
    tracer: &'a Tracer,
    claim: Claim,
    request: &'a Request,
    recorded: Recorded,
}

impl Observation<'_> {
    /// Reports that the request did not find the lock free, and is about to go to the engine.
    #[inline]
    pub(crate) fn may_wait(&mut self) {
        self.recorded.may_wait();
    }

    /// Reports the grant or the failure.
    #[inline(always)]
    pub(crate) fn end(mut self, outcome: &Outcome) {
        self.recorded.end(outcome);
        self.tracer.ended(self.claim, self.request, outcome);
    }

    /// Wraps the section of a delegated request that `may_wait`, for a helper to run.
    #[inline]
    pub(crate) fn for_a_helper<F: FnMut()>(&self, section: F) -> impl FnMut() + use<F> {
        self.recorded.for_a_helper(section)
    }

    /// Ends a delegated request whose section a helper has run and released. It has no events, since
    /// a section is left to a helper only while no subscriber wants them.
    #[inline]
    pub(crate) fn end_helped(mut self) {
        self.recorded.end_helped();
    }
}

impl<S: WaitStrategy> Base<S> {
    /// Whether a request for `claim` has to be observed even if the lock is free.
    #[inline]
    pub(crate) fn wants_grant(&self, claim: Claim) -> bool {
        recorder::wants_request(&self.tracer, claim) || self.tracer.wants_grant(claim)
    }

    /// Whether a request for `claim` has to be observed if the lock is not free.
    #[inline]
    pub(crate) fn wants_waits(&self, claim: Claim) -> bool {
        recorder::wants_request(&self.tracer, claim) || !self.tracer.is_idle()
    }

    /// Starts to observe a request that the calling thread is about to make, for a call at `at`.
    #[inline]
    pub(crate) fn observe<'a>(
        &'a self,
        claim: Claim,
        request: &'a Request,
        at: &'static Location<'static>,
    ) -> Observation<'a> {
        Observation {
            tracer: &self.tracer,
            claim,
            request,
            recorded: Recorded::new(&self.tracer, claim, request, at),
        }
    }

    /// Reports a request that fails with `error` before it reaches the engine, and returns `error`.
    #[cold]
    #[cfg_attr(feature = "record", track_caller)]
    pub(crate) fn refuse(&self, claim: Claim, request: &Request, error: Error) -> Error {
        let outcome = Outcome::at_once(Err(error));
        self.observe(claim, request, Location::caller())
            .end(&outcome);
        error
    }

    /// Reports the release with which a `Condvar` wait begins. Returns the location for the request
    /// that takes the mutex back, which is observed only after the wait: a recording may start meanwhile.
    pub(crate) fn observe_condvar_wait(&self) -> &'static Location<'static> {
        // lock_api's `Condvar::wait` does not pass on its caller's location.
        let released = self.observe_release(Access::Write, None);
        let at = released.asked_at().unwrap_or(Location::caller());
        released.close();
        at
    }

    /// Reports that the hold `from` is about to be released, or downgraded to `to`. The caller closes
    /// the result afterwards, so that the next holder does not wait for the recorder's work.
    #[inline(always)]
    #[cfg_attr(any(debug_assertions, feature = "record"), track_caller)]
    pub(crate) fn observe_release(&self, from: Access, to: Option<Access>) -> Released {
        debug_assert!(
            self.engine.holders().has(from),
            "unbalanced release: {} is not held for {}",
            self.label(),
            from.name()
        );
        if self.tracer.wants_release(to) {
            self.tracer.releasing(from, to);
        }
        Released::new(&self.tracer, from, to, Location::caller())
    }
}
