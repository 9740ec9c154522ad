//! The core of every raw lock: the engine, which grants, and the tracer, which reports what it did.

#![forbid(unsafe_code)]

use super::own::OwnHolds;
use crate::engine::admission::Claim;
use crate::engine::{CondvarCore, Engine, Outcome, WaitOptions, WaitStrategy, Wakeup};
use crate::trace::Tracer;
use crate::values::{Access, Request, Snapshot};
use std::time::Instant;

pub(crate) const WRITE: Claim = Claim::New(Access::Write);

/// The tracer is the first field, because events use its address as the lock's `lock_id`.
#[repr(C)]
pub(crate) struct Base<S: WaitStrategy> {
    pub(crate) tracer: Tracer,
    pub(crate) engine: Engine<S>,
}

impl<S: WaitStrategy> Base<S> {
    pub(crate) const fn new(name: Option<&'static str>, traced: bool) -> Self {
        Self {
            tracer: Tracer::new(name, traced),
            engine: Engine::new(),
        }
    }

    pub(crate) fn snapshot(&self) -> Snapshot {
        self.engine.snapshot(self.tracer.name())
    }

    /// How messages refer to this lock.
    pub(crate) fn label(&self) -> String {
        match self.tracer.name() {
            Some(name) => format!("lock `{name}`"),
            None => format!("the unnamed lock at {self:p}"),
        }
    }

    /// Makes a request, and reports it.
    ///
    /// This is the fast path, for a lock that is free and an event that nobody wants.
    #[inline]
    pub(crate) fn acquire(&self, claim: Claim, request: &Request) -> Outcome {
        let granted = self.engine.try_uncontended(claim);
        if granted && !self.tracer.wants_grant(claim) {
            return Outcome::at_once(Ok(()));
        }
        self.acquire_slowly(granted, claim, request)
    }

    /// `granted` says that the fast path has the hold already, and only the event is left to emit.
    ///
    /// Most contention is between two threads and ends in tens of nanoseconds. So a request with no
    /// options and no events first tries a short path, which skips the tracer and the clock.
    #[cold]
    fn acquire_slowly(&self, granted: bool, claim: Claim, request: &Request) -> Outcome {
        let usual = !granted && request.has_no_options();
        if usual && self.tracer.is_idle() && S::try_without_options(&self.engine, claim) {
            return Outcome::at_once(Ok(()));
        }
        self.acquire_and_report(granted, claim, request)
    }

    /// The general path. If the caller is a subscriber that is handling an event about this same
    /// lock, its thread may have a hold already, and `OwnHolds` keeps it from waiting for that.
    #[inline(never)]
    fn acquire_and_report(&self, granted: bool, claim: Claim, request: &Request) -> Outcome {
        let reported = self
            .tracer
            .reported_hold()
            .map(|hold| OwnHolds(hold.hold()));
        let options = match &reported {
            Some(own) => WaitOptions::with_hook(own),
            None => WaitOptions {
                is_traced: self.tracer.wants_waits(),
                ..WaitOptions::NONE
            },
        };
        let outcome = if granted {
            Outcome::at_once(Ok(()))
        } else {
            self.engine.acquire(claim, request, options)
        };
        self.tracer.ended(claim, request, &outcome);
        outcome
    }

    /// Releases the hold `from`, or downgrades it to `to`.
    #[inline(always)]
    #[cfg_attr(debug_assertions, track_caller)]
    pub(crate) fn release(&self, from: Access, to: Option<Access>) {
        self.report_release(from, to);
        self.engine.release(from, to);
    }

    /// The first half of `release`: the caller still has its hold afterwards.
    #[inline(always)]
    #[cfg_attr(debug_assertions, track_caller)]
    pub(crate) fn report_release(&self, from: Access, to: Option<Access>) {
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

    /// Gives up the caller's write until `condition` is notified or `deadline` passes, and takes it
    /// again.
    pub(crate) fn wait(&self, condition: &CondvarCore<S>, deadline: Option<Instant>) -> Wakeup {
        self.report_release(Access::Write, None);
        let (wakeup, outcome) = self.wait_unreported(condition, deadline, WaitOptions::NONE);
        self.tracer.ended(WRITE, &Request::new(), &outcome);
        wakeup
    }

    /// `wait` without its events. `relock` has the options of the request that takes the write
    /// again, and must never make that request fail.
    pub(crate) fn wait_unreported(
        &self,
        condition: &CondvarCore<S>,
        deadline: Option<Instant>,
        mut relock: WaitOptions<'_>,
    ) -> (Wakeup, Outcome) {
        relock.is_traced = true;
        relock.follows_timed_wait = deadline.is_some();
        let wakeup = condition.wait(&self.engine, deadline, relock);
        let outcome = match wakeup {
            Wakeup::Notified(outcome) => outcome,
            Wakeup::OtherMutex => Outcome::at_once(Ok(())),
            Wakeup::TimedOut => self.engine.acquire(WRITE, &Request::new(), relock),
        };
        (wakeup, outcome)
    }
}
