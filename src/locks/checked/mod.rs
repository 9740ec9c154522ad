//! A lock for development builds that knows its holders, and refuses to wait for itself.
//!
//! Swap it in by changing `use fifo_rwlock::RwLock` to `use fifo_rwlock::checked::RwLock`. The API
//! and the order are the plain lock's. It is slower, and **it allocates**: a record for each thread
//! that uses it, kept until the lock is dropped. So it does not suit a global allocator.

#![forbid(unsafe_code)]

mod record;
mod registry;
mod report;

pub use report::{Hold, Report, ThreadReport};

use super::aliases::guard_aliases;
use super::base::Base;
use super::faces::{constructors, debug_as_snapshot};
use super::own::OwnHolds;
use super::protocol::Protocol;
use crate::engine::admission::Claim;
use crate::engine::{Audience, Paced};
use crate::values::{Access, Error, Request};
use registry::Registry;

/// A [`RwLock`](crate::RwLock) that refuses a request which could only wait for its own thread.
///
/// It refuses at once, timed or not: a write or an upgrade over the thread's own read, anything
/// over its own write, a second upgradable read, and a request that would queue behind a waiter
/// which is waiting for this thread, even if that waiter may yet time out. A poll still fails with
/// [`Error::WouldBlock`]. A request that is already waiting is refused if such a waiter overtakes
/// it. It does not look for cycles through several threads or locks.
///
/// # Panics
///
/// On a refusal the `*_with` calls return [`Error::WouldDeadlock`] and the `try_` calls fail. The
/// others panic, naming the lock, the thread and what it holds. Inside `with_upgraded`, `bump` and
/// `unlocked`, lock_api turns that panic into an abort.
///
/// ```
/// use fifo_rwlock::checked::RwLock;
/// use fifo_rwlock::{Error, Request, RwLockExt};
///
/// static CACHE: RwLock<u32> = RwLock::new(0);
///
/// let _reading = CACHE.read();
/// assert_eq!(CACHE.write_with(Request::new()).err(), Some(Error::WouldDeadlock));
/// ```
pub type RwLock<T> = lock_api::RwLock<RawRwLock, T>;

guard_aliases!(RawRwLock, [], "fifo_rwlock::checked", "RwLock::new(7)");

/// The raw lock under [`RwLock`].
///
/// ```
/// use fifo_rwlock::{RwLockExt, checked};
///
/// let lock = checked::RwLock::from_raw(checked::RawRwLock::named("cache"), 0);
/// assert_eq!(lock.snapshot().to_string(), "cache: free");
/// ```
#[repr(C)]
pub struct RawRwLock {
    base: Base<Paced>,
    registry: Registry,
}

impl RawRwLock {
    const fn around(base: Base<Paced>) -> Self {
        Self {
            base,
            registry: Registry::new(),
        }
    }
}

constructors!(for RawRwLock, "fifo_rwlock::checked::RawRwLock", "RawRwLock");
debug_as_snapshot!(for RawRwLock, "RawRwLock");

impl Protocol for RawRwLock {
    type Kind = Paced;

    fn base(&self) -> &Base<Paced> {
        &self.base
    }

    fn request(&self, claim: Claim, request: &Request) -> Result<(), Error> {
        let record = self.registry.mine();
        let asking = record.ask(claim);
        let own = OwnHolds(asking.own);
        let outcome = self.base.acquire(claim, request, Audience::Watcher(&own));
        record.ended(claim, &outcome);
        outcome.result
    }

    #[cfg_attr(debug_assertions, track_caller)]
    fn weaken(&self, from: Access, to: Option<Access>) {
        self.registry.mine().weaken(from, to);
        self.base.weaken(from, to);
    }

    fn explain(&self, claim: Claim, error: Error) -> String {
        let me: ThreadReport = self.registry.mine().report();
        let wants: &str = match claim {
            Claim::New(access) => access.name(),
            Claim::Upgrade => "upgrade",
        };
        format!(
            "deadlock on {}: {error}: thread {} holds {} and asks for {wants} ({})",
            self.base.label(),
            me.label(),
            me.held(),
            self.base.snapshot(),
        )
    }
}

mod sealed {
    pub trait Sealed {}

    impl<T: ?Sized> Sealed for super::RwLock<T> {}
}

/// What a [`RwLock`] of this module knows beyond the plain one. The trait is sealed.
///
/// ```
/// use fifo_rwlock::checked::{CheckedExt, RwLock};
///
/// let lock = RwLock::new(0);
/// let _writing = lock.write();
/// assert!(lock.report().to_string().contains("holds write"));
/// ```
pub trait CheckedExt: sealed::Sealed {
    /// Who holds the lock, who is asking for it, and each thread's counts. Any thread may call it.
    /// It never queues, so a watchdog can print it for a stuck lock. It does not panic.
    ///
    /// ```
    /// # use fifo_rwlock::checked::{CheckedExt, RwLock};
    /// let lock = RwLock::new(0);
    /// let _reading = lock.read();
    /// let report = lock.report();
    /// let holder = report.holders().next().unwrap();
    /// assert_eq!(holder.id, std::thread::current().id());
    /// ```
    fn report(&self) -> Report;
}

impl<T: ?Sized> CheckedExt for RwLock<T> {
    fn report(&self) -> Report {
        let raw: &RawRwLock = crate::locks::raw(self);
        Report {
            snapshot: raw.base.snapshot(),
            threads: raw
                .registry
                .all()
                .iter()
                .map(|record| record.report())
                .collect(),
        }
    }
}
