//! The observation point: every request and every release, of every family, is reported from here.
//!
//! A request opens an [`Observation`] before it touches the engine, and ends it once it has been
//! granted or has failed. A release calls [`Base::observe_release`] while it still has its hold. So
//! holds that conflict are reported in their true order.
//!
//! A request may go round this file only if `wants_grant` or `wants_waits` says that nothing would
//! be reported. That is what keeps the fast paths short.

#![forbid(unsafe_code)]

use super::base::{Base, WRITE};
use crate::engine::admission::Claim;
use crate::engine::{Outcome, WaitStrategy};
use crate::trace::Tracer;
use crate::values::{Access, Error, Request};

/// One request, from just before it is made until it is granted or fails.
#[must_use = "the request is reported by `end`"]
pub(crate) struct Observation<'a> {
    tracer: &'a Tracer,
    claim: Claim,
    request: &'a Request,
}

impl Observation<'_> {
    /// Reports the grant or the failure.
    #[inline]
    pub(crate) fn end(self, outcome: &Outcome) {
        self.tracer.ended(self.claim, self.request, outcome);
    }

    /// Ends a delegated request whose section a helper has run and released. It has no events, since
    /// a section is left to a helper only while no subscriber wants them.
    #[inline]
    pub(crate) fn end_helped(self) {}
}

impl<S: WaitStrategy> Base<S> {
    /// Whether a request for `claim` has to be observed even if the lock is free.
    #[inline]
    pub(crate) fn wants_grant(&self, claim: Claim) -> bool {
        self.tracer.wants_grant(claim)
    }

    /// Whether a request has to be observed if the lock is not free.
    #[inline]
    pub(crate) fn wants_waits(&self) -> bool {
        !self.tracer.is_idle()
    }

    /// Starts to observe a request that the calling thread is about to make.
    #[inline]
    pub(crate) fn observe<'a>(&'a self, claim: Claim, request: &'a Request) -> Observation<'a> {
        Observation {
            tracer: &self.tracer,
            claim,
            request,
        }
    }

    /// Reports a request that fails with `error` before it reaches the engine, and returns `error`.
    #[cold]
    pub(crate) fn refuse(&self, claim: Claim, request: &Request, error: Error) -> Error {
        let outcome = Outcome::at_once(Err(error));
        self.observe(claim, request).end(&outcome);
        error
    }

    /// Reports the release with which a `Condvar` wait begins, and starts to observe the request that
    /// takes the mutex back.
    pub(crate) fn observe_condvar_wait(&self) -> Observation<'_> {
        self.observe_release(Access::Write, None);
        self.observe(WRITE, &const { Request::new() })
    }

    /// Reports that the hold `from` is about to be released, or downgraded to `to`.
    #[inline(always)]
    #[cfg_attr(debug_assertions, track_caller)]
    pub(crate) fn observe_release(&self, from: Access, to: Option<Access>) {
        debug_assert!(
            self.engine.holders().has(from),
            "unbalanced release: {} is not held for {}",
            self.label(),
            from.name()
        );
        if self.tracer.wants_release(to) {
            self.tracer.releasing(from, to);
        }
    }
}
