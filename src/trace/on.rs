//! The tracer, which calls the subscriber and keeps it from harming the lock.
//!
//! A subscriber is user code that runs while the lock is held, and may use locks of its own:
//!
//! - The tracer catches a subscriber's panic, which then costs only that event.
//! - If a subscriber takes a lock while it handles one of our events, that lock is taken to be the
//!   subscriber's own, and is not traced from then on.
//! - Until that has happened, an event may be about the very lock that the subscriber needs. The
//!   subscriber would wait for its own thread, so its request is refused as a deadlock.

#![forbid(unsafe_code)]

use super::callsites::{CANCELLED, Callsite, TIMED_OUT, WAITED, is_level_enabled};
use super::events::{self, Subject};
use super::name::Name;
use crate::engine::Outcome;
use crate::engine::admission::Claim;
use crate::values::Access;
use crate::values::Request;
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, Location, catch_unwind};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use tracing::Level;

/// The event that this thread is reporting.
#[derive(Clone, Copy)]
struct Report {
    lock_id: u64,
    /// The hold that this thread has on that lock while the subscriber runs.
    hold: Option<Access>,
}

thread_local!(static REPORT: Cell<Option<Report>> = const { Cell::new(None) });

/// A lock's name, and its source of events.
#[repr(C)]
pub(crate) struct Tracer {
    name: Name,
    /// `TRACED`, `SILENCED` or `UNTRACED`.
    mode: AtomicU8,
}

const TRACED: u8 = 2;
/// A subscriber has been seen to take the lock. It has no events, but is still recorded.
const SILENCED: u8 = 1;
/// It is zero, since the C library's initializer makes an untraced lock out of zeros.
const UNTRACED: u8 = 0;

impl Tracer {
    pub(crate) const fn new(name: Option<&'static str>, traced: bool) -> Self {
        Self {
            name: Name::new(name),
            mode: AtomicU8::new(if traced { TRACED } else { UNTRACED }),
        }
    }

    #[inline]
    pub(crate) fn name(&self) -> Option<&'static str> {
        self.name.get()
    }

    /// Whether the lock was made with `untraced`.
    #[cfg(feature = "record")]
    #[inline]
    pub(crate) fn is_untraced(&self) -> bool {
        self.mode.load(Relaxed) == UNTRACED
    }

    #[inline]
    fn has_events(&self) -> bool {
        self.mode.load(Relaxed) == TRACED
    }

    /// Whether this lock may have to emit the event of `callsite`, once its level is enabled. It
    /// runs no user code. It has to be inline: a call here misses the target of the `logging`
    /// benchmark.
    #[inline]
    fn wants(&self, callsite: Callsite) -> bool {
        callsite.may_be_of_interest() && self.has_events()
    }

    /// Whether a grant of `claim` has to be reported, even one that did not wait.
    #[inline]
    pub(crate) fn wants_grant(&self, claim: Claim) -> bool {
        is_level_enabled(Level::TRACE) && self.wants(events::of_grant(claim))
    }

    /// Whether a release, or a downgrade to `to`, has to be reported.
    #[inline]
    pub(crate) fn wants_release(&self, to: Option<Access>) -> bool {
        is_level_enabled(Level::TRACE) && self.wants(events::of_release(to))
    }

    /// Whether a request that waits has to be reported, and so needs a ticket and a start time.
    #[inline]
    pub(crate) fn wants_waits(&self) -> bool {
        // `acquired` and `upgraded` carry the ticket and the wait too.
        is_level_enabled(Level::DEBUG)
            && (self.wants(WAITED)
                || self.wants(TIMED_OUT)
                || self.wants(CANCELLED)
                || self.wants_grant(Claim::New(Access::Write))
                || self.wants_grant(Claim::Upgrade))
    }

    /// Whether a request may wait without the tracer: no event is wanted, and the calling thread is
    /// not a subscriber that is handling one.
    #[inline]
    pub(crate) fn is_idle(&self) -> bool {
        !self.wants_waits() && REPORT.get().is_none()
    }

    /// The calling thread's hold on this lock, if the thread is handling an event about this lock.
    #[inline]
    pub(crate) fn reported_hold(&self) -> Option<Access> {
        REPORT
            .get()
            .filter(|report| report.lock_id == self.id() as u64)?
            .hold
    }

    /// Reports a request that has just been granted, or has failed.
    #[inline]
    pub(crate) fn ended(&self, claim: Claim, request: &Request, outcome: &Outcome) {
        // A request made during an event is the subscriber's. A poll does not make the lock the
        // subscriber's own, because merely printing a lock with `{:?}` polls it.
        if REPORT.get().is_some() && !request.is_poll() && self.has_events() {
            self.mode.store(SILENCED, Relaxed);
        }
        let lent_nothing = outcome.wait.is_some_and(|wait| wait.lent_nothing);
        if !self.wants_waits() && !lent_nothing {
            return;
        }
        let hold = match outcome.result {
            Ok(()) => Some(claim.access()),
            Err(_) => (claim == Claim::Upgrade).then_some(Access::Upgradable),
        };
        self.report(Level::WARN, hold, |lock| {
            if lent_nothing {
                events::first_wait_that_lent_nothing(lock);
            }
            if self.wants_waits() {
                events::ended(lock, claim, request, outcome);
            }
        });
    }

    /// Reports a hold that is about to be released, or downgraded to `to`.
    #[cold]
    pub(crate) fn releasing(&self, from: Access, to: Option<Access>) {
        self.report(Level::TRACE, Some(from), |lock| {
            events::releasing(lock, from, to)
        });
    }

    /// Warns that a ceiling lock was not allowed to raise the thread.
    pub(crate) fn priority_denied(&self) {
        self.report(Level::WARN, None, events::priority_denied);
    }

    /// Warns that a checked lock has refused a request, which may also have closed an `inversion`.
    pub(crate) fn deadlock(&self, message: &str, inversion: Option<&str>) {
        self.report(Level::WARN, None, |lock| {
            events::deadlock(lock, message, inversion)
        });
    }

    /// Warns that a request for this checked lock has closed a cycle in the order of locks.
    pub(crate) fn inversion(&self, message: &str) {
        self.report(Level::WARN, None, |lock| events::inversion(lock, message));
    }

    /// Warns that a checked lock has granted a read inside a read, if `first_seen` says that these
    /// two locations are new. `first_seen` is called only if warnings are enabled.
    pub(crate) fn nested_read(
        &self,
        outer: &Location<'_>,
        inner: &Location<'_>,
        first_seen: impl FnOnce() -> bool,
    ) {
        self.report(Level::WARN, None, |lock| {
            if first_seen() {
                events::nested_read(lock, outer, inner);
            }
        });
    }

    /// Calls `emit` with the protections that the top of this file lists. `level` is that of its
    /// most severe event, and `hold` is what the thread has on this lock meanwhile.
    fn report(&self, level: Level, hold: Option<Access>, emit: impl FnOnce(Subject)) {
        if !is_level_enabled(level) || !self.has_events() || REPORT.get().is_some() {
            return;
        }
        let (name, lock_id) = (self.name(), self.id() as u64);
        REPORT.set(Some(Report { lock_id, hold }));
        let mut result = catch_unwind(AssertUnwindSafe(|| emit(Subject { name, lock_id })));
        // The panic hook has reported the panic already. The payload's `Drop` may panic in turn.
        while let Err(payload) = result {
            result = catch_unwind(AssertUnwindSafe(|| drop(payload)));
        }
        REPORT.set(None);
    }
}

#[cfg(all(test, not(fifo_rwlock_loom)))]
mod tests {
    #[test]
    fn without_a_subscriber_the_fast_path_reports_nothing() {
        let tracer = super::Tracer::new(None, true);
        assert!(!tracer.wants_grant(super::Claim::Upgrade) && !tracer.wants_release(None));
        assert!(tracer.is_idle());
    }
}
