//! The public types of `checked`. Each raw lock passes its calls on to a `Checker`.

use super::checker::Checker;
use super::report::Report;
use crate::engine::admission::Claim;
use crate::engine::{Adaptive, CondvarCore, Wakeup};
use crate::locks::base::Base;
use crate::locks::declare::declare;
use crate::locks::raw_lock::RawLock;
use crate::locks::{raw, raw_mutex};
use crate::values::{Access, Error, Request};
use std::panic::Location;

/// A [`RwLock`](crate::RwLock) that refuses a request which would deadlock.
///
/// # Panics
///
/// On a [refusal](crate::checked#what-is-refused), a call that cannot fail panics with a message
/// that describes the cycle.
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

/// The raw lock under [`RwLock`].
///
/// ```
/// use fifo_rwlock::{RwLockExt, checked};
///
/// let lock = checked::RwLock::from_raw(checked::RawRwLock::named("cache"), 0);
/// assert_eq!(lock.snapshot().to_string(), "cache: free");
/// ```
pub struct RawRwLock(Checker);

declare!(rwlock in "fifo_rwlock::checked");

/// A [`Mutex`](crate::Mutex) that refuses a request which would deadlock. Messages and reports show
/// its holds and requests as writes.
///
/// # Panics
///
/// As [`RwLock`] does.
///
/// ```
/// use fifo_rwlock::checked::Mutex;
/// use fifo_rwlock::{Error, MutexExt, Request};
///
/// let (a, b) = (Mutex::new(0), Mutex::new(0));
/// std::thread::scope(|scope| {
///     let _a = a.lock();
///     scope.spawn(|| drop((b.lock(), a.lock())));
///     while a.waiting() == 0 {}
///     assert_eq!(b.lock_with(Request::new()).err(), Some(Error::WouldDeadlock));
/// });
/// ```
pub type Mutex<T> = lock_api::Mutex<RawMutex, T>;

/// The raw mutex under [`Mutex`].
///
/// ```
/// use fifo_rwlock::{MutexExt, checked};
///
/// let mutex = checked::Mutex::from_raw(checked::RawMutex::named("jobs"), 0);
/// assert_eq!(mutex.snapshot().to_string(), "jobs: free");
/// ```
pub struct RawMutex(Checker);

declare!(mutex in "fifo_rwlock::checked");

/// A [`Condvar`](crate::Condvar) for [`Mutex`].
///
/// A wait always returns with its mutex. If taking it back closes a cycle, another request of that
/// cycle is refused. A wait for a notification is part of no cycle, since any thread might send
/// one.
///
/// ```
/// use fifo_rwlock::checked::{Condvar, Mutex};
/// use std::time::Duration;
///
/// let (mutex, changed) = (Mutex::new(0), Condvar::new());
/// assert!(changed.wait_for(&mut mutex.lock(), Duration::from_millis(1)).timed_out());
/// ```
pub type Condvar = lock_api::Condvar<RawCondvar>;

declare!(condvar in "fifo_rwlock::checked");

macro_rules! forward_to_the_checker {
    ($($raw:ident),*) => {$(
        impl $raw {
            #[inline]
            const fn from_base(base: Base<Adaptive>) -> Self {
                Self(Checker::new(base))
            }
        }

        impl RawLock for $raw {
            type Strategy = Adaptive;

            #[inline]
            fn base(&self) -> &Base<Adaptive> {
                &self.0.base
            }

            #[track_caller]
            #[inline]
            fn request(&self, claim: Claim, request: &Request) -> Result<(), Error> {
                self.0.request(claim, request, Location::caller())
            }

            #[cfg_attr(debug_assertions, track_caller)]
            #[inline]
            fn release(&self, access: Access) {
                self.0.release_or_downgrade(access, None);
            }

            #[cfg_attr(any(debug_assertions, feature = "record"), track_caller)]
            #[inline]
            fn downgrade(&self, from: Access, to: Access) {
                self.0.release_or_downgrade(from, Some(to));
            }

            #[inline]
            fn wait(&self, condition: &CondvarCore<Adaptive>, request: &Request) -> Wakeup {
                self.0.wait(condition, request)
            }

            #[inline]
            fn explain(&self, _: Claim, _: Error) -> String {
                self.0.explain()
            }
        }
    )*};
}

forward_to_the_checker!(RawRwLock, RawMutex);

mod sealed {
    pub trait Sealed {}

    impl<T: ?Sized> Sealed for super::RwLock<T> {}
    impl<T: ?Sized> Sealed for super::Mutex<T> {}
}

/// What a [`RwLock`] or a [`Mutex`] of this module can tell about its threads. The trait is sealed.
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
        raw(self).0.report()
    }
}

impl<T: ?Sized> CheckedExt for Mutex<T> {
    fn report(&self) -> Report {
        raw_mutex(self).0.report()
    }
}
