//! Calls the subscriber, and keeps it from harming the lock.
//!
//! A subscriber is user code that runs while the lock is held, and may use locks of its own:
//!
//! - Its panics are caught, and cost only the event.
//! - A lock that it takes during one of our events belongs to it, and is not traced from then on.
//! - Until then we cannot know. So an event may be about the very lock that the subscriber needs,
//!   which its own thread holds. No guard exists while an acquisition or a release is reported, so
//!   that hold can be surrendered: released early, and for an acquisition asked for again.

use super::Hold;
use super::events::{self, Subject};
use crate::admission::{Access, Claim};
use crate::engine::Outcome;
use crate::request::Request;
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use tracing::Level;
use tracing::level_filters::{LevelFilter, STATIC_MAX_LEVEL};

/// The event that this thread is reporting.
#[derive(Clone, Copy)]
struct Report {
    lock_id: u64,
    /// The hold that may be surrendered.
    spare: Option<Access>,
}

thread_local!(static REPORT: Cell<Option<Report>> = const { Cell::new(None) });

/// One relaxed load, and no user code.
#[inline]
fn wants(level: Level) -> bool {
    level <= STATIC_MAX_LEVEL && level <= LevelFilter::current()
}

/// Whether even an uncontended call has to be reported.
#[inline]
pub(crate) fn wants_holds() -> bool {
    wants(Level::TRACE)
}

pub(crate) struct Tracer {
    pub(crate) name: Option<&'static str>,
    traced: AtomicBool,
}

impl Tracer {
    pub(crate) const fn new(name: Option<&'static str>, traced: bool) -> Self {
        Self { name, traced: AtomicBool::new(traced) }
    }

    /// For a request that may wait. If the subscriber is making it during an event about this
    /// lock, returns the hold that the caller must release first.
    pub(crate) fn surrender(&self) -> Option<Access> {
        let report: Report = REPORT.get().filter(|report| report.lock_id == self.id())?;
        REPORT.set(Some(Report { spare: None, ..report }));
        self.traced.store(false, Relaxed);
        report.spare
    }

    /// After a request was granted or failed.
    pub(crate) fn ended(&self, claim: Claim, request: &Request, outcome: &Outcome) -> Hold {
        let granted: bool = outcome.result.is_ok();
        if granted && REPORT.get().is_some() {
            self.traced.store(false, Relaxed);
        }
        let spare: Option<Access> = (granted && claim != Claim::Upgrade).then(|| claim.access());
        self.report(Level::DEBUG, spare, |lock| events::ended(lock, claim, request, outcome))
    }

    /// Before a hold is released or downgraded.
    pub(crate) fn weakening(&self, from: Access, to: Option<Access>) -> Hold {
        let spare: Option<Access> = to.is_none().then_some(from);
        self.report(Level::TRACE, spare, |lock| events::weakening(lock, from, to))
    }

    pub(crate) fn priority_denied(&self) {
        self.report(Level::WARN, None, events::priority_denied);
    }

    /// Calls `emit`, whose most severe event is at `level`.
    fn report(&self, level: Level, spare: Option<Access>, emit: impl FnOnce(Subject)) -> Hold {
        if !wants(level) || !self.traced.load(Relaxed) || REPORT.get().is_some() {
            return Hold::Kept;
        }
        let (name, lock_id) = (self.name, self.id());
        REPORT.set(Some(Report { lock_id, spare }));
        let mut result = catch_unwind(AssertUnwindSafe(|| emit(Subject { name, lock_id })));
        // The panic hook has told of it. Dropping the payload is user code too.
        while let Err(payload) = result {
            result = catch_unwind(AssertUnwindSafe(|| drop(payload)));
        }
        if REPORT.take().and_then(|report: Report| report.spare) == spare {
            Hold::Kept
        } else {
            Hold::Surrendered
        }
    }

    /// The address of the raw lock, which starts with its tracer.
    fn id(&self) -> u64 {
        std::ptr::from_ref(self).addr() as u64
    }
}
