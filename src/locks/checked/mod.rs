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

use crate::engine::Outcome;
use crate::engine::admission::Claim;
use crate::locks::protocol::Protocol;
use crate::values::Access;
use crate::values::Error;
use crate::values::Request;
use registry::Registry;
use std::fmt;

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

crate::locks::aliases::guard_aliases!(RawRwLock, [], "fifo_rwlock::checked", "RwLock::new(7)");

/// The raw lock under [`RwLock`].
///
/// ```
/// use fifo_rwlock::{RwLockExt, checked};
///
/// let lock = checked::RwLock::from_raw(checked::RawRwLock::named("cache"), 0);
/// assert_eq!(lock.snapshot().to_string(), "cache: free");
/// ```
pub struct RawRwLock {
    plain: crate::RawRwLock,
    registry: Registry,
}

impl RawRwLock {
    crate::locks::aliases::wrapper_constructors!("fifo_rwlock::checked::RawRwLock");

    const fn around(plain: crate::RawRwLock) -> Self {
        Self {
            plain,
            registry: Registry::new(),
        }
    }
}

impl Default for RawRwLock {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for RawRwLock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.plain.fmt(f)
    }
}

impl Protocol for RawRwLock {
    fn plain(&self) -> &crate::RawRwLock {
        &self.plain
    }

    fn request(&self, claim: Claim, request: &Request) -> Result<(), Error> {
        let record = self.registry.mine();
        let asking = record.ask(claim);
        let outcome: Outcome = self.plain.acquire(claim, request, Some(asking.own));
        record.ended(claim, &outcome);
        outcome.result
    }

    fn release(&self, access: Access) {
        self.registry.mine().weaken(access, None);
        self.plain.release(access);
    }

    fn downgrade(&self, from: Access, to: Access) {
        self.registry.mine().weaken(from, Some(to));
        self.plain.downgrade(from, to);
    }

    fn explain(&self, claim: Claim, error: Error) -> String {
        let me: ThreadReport = self.registry.mine().report();
        let wants: &str = match claim {
            Claim::New(access) => access.name(),
            Claim::Upgrade => "upgrade",
        };
        format!(
            "deadlock on {}: {error}: thread {} holds {} and asks for {wants} ({})",
            self.plain.label(),
            me.label(),
            me.held(),
            self.plain.snapshot(),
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
            snapshot: raw.plain.snapshot(),
            threads: raw
                .registry
                .all()
                .iter()
                .map(|record| record.report())
                .collect(),
        }
    }
}
