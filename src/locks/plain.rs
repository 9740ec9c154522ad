//! The plain raw lock: the engine, with a name and a report of what it does.

#![forbid(unsafe_code)]

use crate::engine::admission::Claim;
use crate::engine::state::Holders;
use crate::engine::{Engine, Outcome};
use crate::locks::protocol::Protocol;
use crate::trace::{self, Tracer};
use crate::values::Access;
use crate::values::Error;
use crate::values::Request;
use crate::values::Snapshot;
use std::fmt;

/// The raw lock under [`RwLock`](crate::RwLock), which guards no data of its own.
///
/// It implements every `RawRwLock*` trait of [`lock_api`], and follows the
/// [rules of order](crate#the-rules-of-order). Every release is fair, so the `*_fair` calls are the
/// same as the others. `bump` releases, and joins the back of the queue.
///
/// ```
/// use fifo_rwlock::{RawRwLock, RwLock};
///
/// static ROUTES: RwLock<Vec<u32>> = RwLock::from_raw(RawRwLock::named("routes"), Vec::new());
///
/// ROUTES.write().push(7);
/// assert_eq!(*ROUTES.read(), [7]);
/// ```
#[repr(C)]
pub struct RawRwLock {
    tracer: Tracer,
    engine: Engine,
}

impl RawRwLock {
    /// An unlocked lock without a name.
    ///
    /// ```
    /// use fifo_rwlock::{RawRwLock, lock_api::RawRwLock as _};
    ///
    /// assert!(!RawRwLock::new().is_locked());
    /// ```
    #[must_use]
    pub const fn new() -> Self {
        Self::with(Tracer::new(None, true))
    }

    /// An unlocked lock whose name appears in snapshots, events and panic messages.
    ///
    /// ```
    /// use fifo_rwlock::{RawRwLock, RwLock, RwLockExt};
    ///
    /// let lock = RwLock::from_raw(RawRwLock::named("config"), 0);
    /// assert_eq!(lock.snapshot().to_string(), "config: free");
    /// ```
    #[must_use]
    pub const fn named(name: &'static str) -> Self {
        Self::with(Tracer::new(Some(name), true))
    }

    /// An unlocked lock that never emits an event. Use it in a global allocator or a tracing
    /// subscriber, which an event would call back into.
    ///
    /// ```
    /// use fifo_rwlock::{RawRwLock, RwLock};
    ///
    /// static LOG: RwLock<String> = RwLock::from_raw(RawRwLock::untraced(), String::new());
    ///
    /// LOG.write().push_str("started");
    /// assert_eq!(*LOG.read(), "started");
    /// ```
    #[must_use]
    pub const fn untraced() -> Self {
        Self::with(Tracer::new(None, false))
    }

    const fn with(tracer: Tracer) -> Self {
        Self {
            tracer,
            engine: Engine::new(),
        }
    }

    #[inline]
    pub(crate) fn engine(&self) -> &Engine {
        &self.engine
    }

    pub(crate) fn snapshot(&self) -> Snapshot {
        self.engine.snapshot(self.tracer.name)
    }

    /// How messages refer to this lock.
    pub(crate) fn label(&self) -> String {
        match self.tracer.name {
            Some(name) => format!("lock `{name}`"),
            None => format!("the unnamed lock at {self:p}"),
        }
    }

    /// Makes a request. `own` is what the thread holds already, from a caller that keeps track.
    #[inline]
    pub(crate) fn acquire(&self, claim: Claim, request: &Request, own: Option<Holders>) -> Outcome {
        let granted: bool = self.engine.try_alone(claim);
        if granted && !trace::wants_holds() {
            return Outcome::at_once(Ok(()));
        }
        self.acquire_slowly(granted, claim, request, own)
    }

    #[cold]
    fn acquire_slowly(
        &self,
        granted: bool,
        claim: Claim,
        request: &Request,
        own: Option<Holders>,
    ) -> Outcome {
        let outcome: Outcome = if granted {
            Outcome::at_once(Ok(()))
        } else {
            let reported: Option<Holders> = self.tracer.reported_hold().map(Access::hold);
            self.engine.request(claim, request, reported.or(own))
        };
        self.tracer.ended(claim, request, &outcome);
        outcome
    }

    /// Releases the hold `from`, or downgrades it to `to`.
    #[inline]
    pub(crate) fn weaken(&self, from: Access, to: Option<Access>) {
        if trace::wants_holds() {
            self.tracer.weakening(from, to);
        }
        self.engine
            .leave(from.hold(), to.map_or(Holders::NONE, Access::hold));
    }

    pub(crate) fn warn_priority_denied(&self) {
        self.tracer.priority_denied();
    }
}

impl Protocol for RawRwLock {
    #[inline]
    fn plain(&self) -> &RawRwLock {
        self
    }

    #[inline]
    fn request(&self, claim: Claim, request: &Request) -> Result<(), Error> {
        self.acquire(claim, request, None).result
    }

    #[inline]
    fn release(&self, access: Access) {
        self.weaken(access, None);
    }

    /// The plain lock refuses nobody else.
    fn explain(&self, _: Claim, _: Error) -> String {
        format!(
            "a tracing subscriber asked for {} during an event about it, and would wait for \
             itself: make a subscriber's locks with `RawRwLock::untraced`",
            self.label()
        )
    }
}

impl Default for RawRwLock {
    fn default() -> Self {
        Self::new()
    }
}

/// Prints the lock's [`Snapshot`], and never queues.
impl fmt::Debug for RawRwLock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "RawRwLock({})", self.snapshot())
    }
}
