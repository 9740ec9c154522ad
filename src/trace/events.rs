//! Every event and field. docs/debugging.md lists them for users.

#![forbid(unsafe_code)]

use crate::engine::Outcome;
use crate::engine::admission::Claim;
use crate::values::Access;
use crate::values::Error;
use crate::values::Request;
use std::panic::Location;
use tracing::Level;

/// The lock that an event is about.
#[derive(Clone, Copy)]
pub(super) struct Subject {
    pub(super) name: Option<&'static str>,
    pub(super) lock_id: u64,
}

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

pub(super) fn ended(lock: Subject, claim: Claim, request: &Request, outcome: &Outcome) {
    let upgrade: bool = claim == Claim::Upgrade;
    let ticket: Option<u64> = outcome.wait.map(|wait| wait.ticket);
    let waited_ns: Option<u64> = outcome
        .wait
        .map(|wait| wait.since.elapsed().as_nanos() as u64);
    macro_rules! emit_request {
        ($level:ident, $message:literal) => {
            emit!(
                $level,
                lock,
                $message,
                access = claim.access().name(),
                from = upgrade.then_some(Access::Upgradable.name()),
                expedited = request.is_expedited(),
                ticket = ticket,
                waited_ns = waited_ns
            )
        };
    }
    match outcome.result {
        Ok(()) => {
            if outcome.wait.is_some() {
                emit_request!(DEBUG, "waited");
            }
            if upgrade {
                emit_request!(TRACE, "upgraded");
            } else {
                emit_request!(TRACE, "acquired");
            }
        }
        Err(Error::TimedOut) => emit_request!(DEBUG, "timed out"),
        Err(_) => {}
    }
}

pub(super) fn weakening(lock: Subject, from: Access, to: Option<Access>) {
    match to {
        None => emit!(TRACE, lock, "released", access = from.name()),
        Some(to) => emit!(
            TRACE,
            lock,
            "downgraded",
            access = to.name(),
            from = from.name()
        ),
    }
}

pub(super) fn priority_denied(lock: Subject) {
    emit!(
        WARN,
        lock,
        "priority denied: a ceiling needs CAP_SYS_NICE or RLIMIT_RTPRIO, \
         and a cgroup and sandbox that allow real-time scheduling"
    );
}

pub(super) fn deadlock(lock: Subject, story: &str) {
    tracing::warn!(
        name: "deadlock",
        target: "fifo_rwlock",
        lock = lock.name,
        lock_id = lock.lock_id,
        "{story}"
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
