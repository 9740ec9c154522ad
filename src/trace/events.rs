//! Fills in the fields of each event, and emits it. docs/debugging.md lists the events for users.
//!
//! These functions call the subscriber, so they are called only through `Tracer::report`.

#![forbid(unsafe_code)]

use super::callsites::{
    ACQUIRED, CANCELLED, Callsite, DOWNGRADED, Fields, RELEASED, TIMED_OUT, UPGRADED, WAITED,
};
use crate::engine::Outcome;
use crate::engine::admission::Claim;
use crate::values::Access;
use crate::values::Error;
use crate::values::Request;
use std::panic::Location;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use tracing::Level;

/// The lock that an event is about.
#[derive(Clone, Copy)]
pub(super) struct Subject {
    pub(super) name: Option<&'static str>,
    pub(super) lock_id: u64,
}

/// Emits a warning. Those are off the fast path, and so need no entry in `callsites`.
macro_rules! emit {
    ($level:ident, $lock:expr, $message:literal $(, $field:ident = $value:expr)*) => {
        tracing::event!(
            name: $message,
            target: "fifo_rwlock",
            Level::$level,
            lock = $lock.name,
            lock_id = $lock.lock_id,
            $($field = $value,)*
            $message
        )
    };
}

/// The event for a grant of `claim`.
#[inline]
pub(super) fn of_grant(claim: Claim) -> Callsite {
    match claim {
        Claim::Upgrade => UPGRADED,
        Claim::New(_) => ACQUIRED,
    }
}

/// The event for a release, or for a downgrade to `to`.
#[inline]
pub(super) fn of_release(to: Option<Access>) -> Callsite {
    if to.is_some() { DOWNGRADED } else { RELEASED }
}

pub(super) fn ended(lock: Subject, claim: Claim, request: &Request, outcome: &Outcome) {
    let fields = Fields {
        lock: lock.name,
        lock_id: lock.lock_id,
        access: claim.access().name(),
        from: (claim == Claim::Upgrade).then_some(Access::Upgradable.name()),
        expedited: request.is_expedited(),
        ticket: outcome.wait.map(|wait| wait.ticket),
        waited_ns: (outcome.wait).map(|wait| wait.since.elapsed().as_nanos() as u64),
    };
    match outcome.result {
        Ok(()) => {
            if outcome.wait.is_some() {
                WAITED.emit(&fields);
            }
            of_grant(claim).emit(&fields);
        }
        Err(Error::TimedOut) => TIMED_OUT.emit(&fields),
        Err(Error::Cancelled) => CANCELLED.emit(&fields),
        Err(_) => {}
    }
}

pub(super) fn releasing(lock: Subject, from: Access, to: Option<Access>) {
    of_release(to).emit(&Fields {
        lock: lock.name,
        lock_id: lock.lock_id,
        access: to.unwrap_or(from).name(),
        from: Some(from.name()),
        ..Fields::default()
    });
}

pub(super) fn priority_denied(lock: Subject) {
    emit!(
        WARN,
        lock,
        "priority denied: a ceiling needs CAP_SYS_NICE or RLIMIT_RTPRIO, \
         and a cgroup and sandbox that allow real-time scheduling"
    );
}

/// It warns once in a process.
pub(super) fn first_wait_that_lent_nothing(lock: Subject) {
    static HAS_WARNED: AtomicBool = AtomicBool::new(false);
    if !HAS_WARNED.swap(true, Relaxed) {
        emit!(
            WARN,
            lock,
            "a SCHED_DEADLINE waiter lent no priority: call inherit::start_relays with enough \
             relays, in a process that may use SCHED_FIFO 99"
        );
    }
}

pub(super) fn deadlock(lock: Subject, message: &str, inversion: Option<&str>) {
    tracing::warn!(
        name: "deadlock",
        target: "fifo_rwlock",
        lock = lock.name,
        lock_id = lock.lock_id,
        inversion,
        "{message}"
    );
}

pub(super) fn inversion(lock: Subject, message: &str) {
    tracing::warn!(
        name: "lock-order inversion",
        target: "fifo_rwlock",
        lock = lock.name,
        lock_id = lock.lock_id,
        "{message}"
    );
}

pub(super) fn nested_read(lock: Subject, outer: &Location<'_>, inner: &Location<'_>) {
    emit!(
        WARN,
        lock,
        "nested read: it deadlocks if a writer asks between the two",
        outer = tracing::field::display(outer),
        inner = tracing::field::display(inner)
    );
}
