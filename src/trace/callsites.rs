//! The callsites of the events about requests and holds, and whether any subscriber wants them.
//!
//! tracing's global level is the most verbose one that is enabled for any target, so it is TRACE
//! under a filter of `myapp=trace` too. The answer for one event is the *interest* that tracing
//! caches in that event's *callsite*, and refreshes whenever a subscriber is added or a filter is
//! reloaded. The lock has to read that interest before it leaves its fast path, and
//! `tracing::event!` hides its callsite. So each event has a second callsite here, with the same
//! metadata, which is only read. `DefaultCallsite` and `metadata!` are documented by tracing-core.
//!
//! `tracing::enabled!` cannot take its place. That calls the subscriber, it cannot give the event's
//! name, and a per-layer filter of tracing-subscriber that rejects it loses the thread's next event.
//!
//! A callsite has no interest until it is *registered*, which calls the subscribers. That is user
//! code, which may allocate, panic or take a lock, so only `Tracer::report` registers.

#![forbid(unsafe_code)]

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use tracing::callsite::DefaultCallsite;
use tracing::dispatcher::get_default;
use tracing::level_filters::{LevelFilter, STATIC_MAX_LEVEL};
use tracing::metadata::Kind;
use tracing::subscriber::NoSubscriber;
use tracing::{Level, Metadata};

/// The values for an event. Each kind of event takes those that it has fields for.
#[derive(Default)]
pub(super) struct Fields {
    pub(super) lock: Option<&'static str>,
    pub(super) lock_id: u64,
    pub(super) access: &'static str,
    pub(super) from: Option<&'static str>,
    pub(super) expedited: bool,
    pub(super) ticket: Option<u64>,
    pub(super) waited_ns: Option<u64>,
}

/// One kind of event.
#[derive(Clone, Copy)]
pub(super) struct Callsite {
    level: Level,
    cache: &'static DefaultCallsite,
    dispatch: fn(&Fields),
}

/// The `Callsite` of the event whose name and message are `$name`.
macro_rules! callsite {
    ($level:ident, $name:literal) => {
        callsite!($level, $name, lock, lock_id, access, from, expedited, ticket, waited_ns)
    };
    ($level:ident, $name:literal, $($field:ident),+) => {{
        static CACHE: DefaultCallsite = DefaultCallsite::new(&METADATA);
        static METADATA: Metadata<'static> = tracing::metadata! {
            name: $name,
            target: "fifo_rwlock",
            level: Level::$level,
            fields: &["message", $(stringify!($field)),+],
            callsite: &CACHE,
            kind: Kind::EVENT,
        };
        Callsite {
            level: Level::$level,
            cache: &CACHE,
            dispatch: |fields| tracing::event!(
                name: $name,
                target: "fifo_rwlock",
                Level::$level,
                $($field = fields.$field,)+
                $name
            ),
        }
    }};
}

pub(super) const WAITED: Callsite = callsite!(DEBUG, "waited");
pub(super) const TIMED_OUT: Callsite = callsite!(DEBUG, "timed out");
pub(super) const CANCELLED: Callsite = callsite!(DEBUG, "cancelled");
pub(super) const ACQUIRED: Callsite = callsite!(TRACE, "acquired");
pub(super) const UPGRADED: Callsite = callsite!(TRACE, "upgraded");
pub(super) const RELEASED: Callsite = callsite!(TRACE, "released", lock, lock_id, access);
pub(super) const DOWNGRADED: Callsite = callsite!(TRACE, "downgraded", lock, lock_id, access, from);

const ALL: [Callsite; 7] = [
    WAITED, TIMED_OUT, CANCELLED, ACQUIRED, UPGRADED, RELEASED, DOWNGRADED,
];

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

fn register() {
    for callsite in ALL {
        callsite.cache.register();
    }
    // Pairs with the load in `are_registered`.
    REGISTERED.store(true, Release);
}

impl Callsite {
    /// False only if the cached interest says that no subscriber wants this event. It runs no user
    /// code.
    #[inline]
    pub(super) fn may_be_of_interest(self) -> bool {
        !(are_registered() && self.cache.interest().is_never())
    }

    /// Gives the event to this thread's subscriber, if that wants it.
    ///
    /// While a process has one subscriber, tracing asks only the registering thread's. If that
    /// thread had none, "never" would be cached, and another thread's scoped subscriber would lose
    /// its events. So such a thread, which has nobody to report to anyway, registers nothing.
    pub(super) fn emit(self, fields: &Fields) {
        if !is_level_enabled(self.level) || get_default(|current| current.is::<NoSubscriber>()) {
            return;
        }
        if !are_registered() {
            register();
        }
        (self.dispatch)(fields);
    }
}
