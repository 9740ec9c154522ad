//! The core of every raw lock: the engine, which grants, and the tracer, which reports what it did.
//! `observation` has the methods that call the tracer and the recorder.

#![forbid(unsafe_code)]

use super::observation::Observation;
use super::own::OwnHolds;
use crate::engine::admission::Claim;
use crate::engine::{CondvarCore, Engine, Outcome, WaitOptions, WaitStrategy, Wakeup};
use crate::trace::Tracer;
use crate::values::{Access, Error, Request, Snapshot};
use std::panic::Location;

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

    /// Makes a request. This is the fast path, for a lock that is free and is not being observed.
    #[inline]
    #[cfg_attr(feature = "record", track_caller)]
    pub(crate) fn acquire(&self, claim: Claim, request: &Request) -> Result<(), Error> {
        if self.try_unobserved(claim) {
            return Ok(());
        }
        self.acquire_slowly(claim, request)
    }

    /// Grants `claim` if the lock is free and the grant need not be observed.
    #[inline]
    pub(crate) fn try_unobserved(&self, claim: Claim) -> bool {
        !self.wants_grant(claim) && self.engine.try_uncontended(claim)
    }

    /// Most contention is between two threads and ends in tens of nanoseconds. So a request that has
    /// no options and need not be observed first tries a short path, which does not read the clock.
    #[cold]
    #[cfg_attr(feature = "record", track_caller)]
    fn acquire_slowly(&self, claim: Claim, request: &Request) -> Result<(), Error> {
        let is_usual = request.has_no_options() && !self.wants_waits(claim);
        if is_usual && self.engine.acquire_without_options(claim) {
            return Ok(());
        }
        self.acquire_in_general(claim, request)
    }

    /// The general path.
    #[inline(never)]
    #[cfg_attr(feature = "record", track_caller)]
    fn acquire_in_general(&self, claim: Claim, request: &Request) -> Result<(), Error> {
        let mut observation = self.observe(claim, request, Location::caller());
        if self.wants_grant(claim) && self.engine.try_uncontended(claim) {
            observation.end(&Outcome::at_once(Ok(())));
            return Ok(());
        }
        observation.may_wait();
        let outcome = self.acquire_contended(claim, request);
        observation.end(&outcome);
        outcome.result
    }

    /// If the caller is a subscriber that is handling an event about this same lock, its thread may
    /// have a hold already, and `OwnHolds` keeps it from waiting for that.
    #[inline]
    fn acquire_contended(&self, claim: Claim, request: &Request) -> Outcome {
        let reported = self.tracer.reported_hold();
        let own_holds = reported.map(|hold| OwnHolds(hold.hold()));
        let options = match &own_holds {
            Some(own_holds) => WaitOptions::with_hook(own_holds),
            None => WaitOptions {
                is_traced: self.tracer.wants_waits(),
                ..WaitOptions::NONE
            },
        };
        self.engine.acquire(claim, request, options)
    }

    /// Releases the hold `from`, or downgrades it to `to`.
    #[inline(always)]
    #[cfg_attr(any(debug_assertions, feature = "record"), track_caller)]
    pub(crate) fn release(&self, from: Access, to: Option<Access>) {
        let released = self.observe_release(from, to);
        self.engine.release(from, to);
        released.close();
    }

    /// Gives up the caller's write until `condition` is notified or `request` fails, and takes it
    /// again.
    pub(crate) fn wait(&self, condition: &CondvarCore<S>, request: &Request) -> Wakeup {
        let at = self.observe_condvar_wait();
        let (wakeup, outcome, relock) =
            self.wait_in_engine(condition, request, WaitOptions::NONE, at);
        relock.end(&outcome);
        wakeup
    }

    /// The middle of `wait`. `options` are those of the request that takes the write again, and must
    /// never make that request fail. The caller ends that request's observation.
    pub(crate) fn wait_in_engine(
        &self,
        condition: &CondvarCore<S>,
        request: &Request,
        mut options: WaitOptions<'_>,
        at: &'static Location<'static>,
    ) -> (Wakeup, Outcome, Observation<'_>) {
        options.is_traced = true;
        options.has_time_limit = request.has_time_limit();
        let wakeup = condition.wait(&self.engine, request, options);
        let mut relock = self.observe(WRITE, request.without_limits(), at);
        let outcome = match wakeup {
            Wakeup::Notified(outcome) => outcome,
            Wakeup::OtherMutex => Outcome::at_once(Ok(())),
            Wakeup::Failed(_) => {
                relock.may_wait();
                self.engine
                    .acquire(WRITE, request.without_limits(), options)
            }
        };
        (wakeup, outcome, relock)
    }
}
