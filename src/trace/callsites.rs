//! The callsites of the events about requests and holds, and whether any subscriber wants them.
//!
//! tracing's global level is the most verbose one that is enabled for any target, so it is TRACE
//! under a filter of `myapp=trace` too. The answer for one event is the *interest* that tracing
//! caches in that event's *callsite*, and refreshes whenever a subscriber is added or a filter is
//! reloaded. `tracing::event!` hides its callsite, so these are declared by hand. The lock can then
//! read an interest before it leaves its fast path.
//!
//! A callsite has no interest until it is *registered*, which calls the subscribers. That is user
//! code, which may allocate, panic or take a lock, so only `Tracer::report` registers.

#![forbid(unsafe_code)]

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use tracing::callsite::{Callsite as _, DefaultCallsite};
use tracing::dispatcher::get_default;
use tracing::field::Value;
use tracing::level_filters::{LevelFilter, STATIC_MAX_LEVEL};
use tracing::metadata::Kind;
use tracing::subscriber::NoSubscriber;
use tracing::{Event, Level, Metadata};

/// One kind of event.
#[derive(Clone, Copy)]
pub(super) struct Callsite(&'static DefaultCallsite);

macro_rules! callsites {
    ($($constant:ident = $level:ident, $name:literal, $fields:expr;)*) => {
        $(pub(super) const $constant: Callsite = {
            static INNER: DefaultCallsite = DefaultCallsite::new(&METADATA);
            static METADATA: Metadata<'static> = tracing::metadata! {
                name: $name,
                target: "fifo_rwlock",
                level: Level::$level,
                fields: $fields,
                callsite: &INNER,
                kind: Kind::EVENT,
            };
            Callsite(&INNER)
        };)*

        const ALL: &[Callsite] = &[$($constant),*];
    };
}

const REQUEST_FIELDS: &[&str] = &[
    "message",
    "lock",
    "lock_id",
    "access",
    "from",
    "expedited",
    "ticket",
    "waited_ns",
];

callsites! {
    WAITED = DEBUG, "waited", REQUEST_FIELDS;
    TIMED_OUT = DEBUG, "timed out", REQUEST_FIELDS;
    CANCELLED = DEBUG, "cancelled", REQUEST_FIELDS;
    ACQUIRED = TRACE, "acquired", REQUEST_FIELDS;
    UPGRADED = TRACE, "upgraded", REQUEST_FIELDS;
    RELEASED = TRACE, "released", &["message", "lock", "lock_id", "access"];
    DOWNGRADED = TRACE, "downgraded", &["message", "lock", "lock_id", "access", "from"];
}

/// Whether every callsite has been registered.
static REGISTERED: AtomicBool = AtomicBool::new(false);

/// Whether `level` is enabled for any target. It is one relaxed load, and runs no user code.
#[inline]
pub(super) fn is_level_enabled(level: Level) -> bool {
    level <= STATIC_MAX_LEVEL && level <= LevelFilter::current()
}

#[inline]
fn are_registered() -> bool {
    // Pairs with the store in `register`, so that `DefaultCallsite::interest` does not register.
    REGISTERED.load(Acquire)
}

/// Registers the callsites if that is still to do, and says whether they are registered now.
///
/// While a process has one subscriber, tracing asks only the registering thread's. If that thread
/// had none, "never" would be cached, and another thread's scoped subscriber would lose its events.
/// So such a thread, which has nobody to report to anyway, does not register.
fn register() -> bool {
    if are_registered() {
        return true;
    }
    if get_default(|subscriber| subscriber.is::<NoSubscriber>()) {
        return false;
    }
    for callsite in ALL {
        callsite.0.register();
    }
    // Pairs with the load in `are_registered`.
    REGISTERED.store(true, Release);
    true
}

impl Callsite {
    /// False only if the cached interest says that no subscriber wants this event. It runs no user
    /// code.
    #[inline]
    pub(super) fn may_be_of_interest(self) -> bool {
        !(are_registered() && self.0.interest().is_never())
    }

    /// Gives the event to this thread's subscriber, if that wants it. The callsite's name is the
    /// message, and `values` are its other fields, in order.
    pub(super) fn emit<const FIELDS: usize>(self, values: [&dyn Value; FIELDS]) {
        let metadata = self.0.metadata();
        if !is_level_enabled(*metadata.level()) || !register() {
            return;
        }
        let interest = self.0.interest();
        let enabled = interest.is_always()
            || (interest.is_sometimes() && get_default(|subscriber| subscriber.enabled(metadata)));
        if !enabled {
            return;
        }
        let message = format_args!("{}", metadata.name());
        let mut all = [Some(&message as &dyn Value); REQUEST_FIELDS.len()];
        all[1..=FIELDS].copy_from_slice(&values.map(Some));
        Event::dispatch(metadata, &metadata.fields().value_set_all(&all[..=FIELDS]));
    }
}
