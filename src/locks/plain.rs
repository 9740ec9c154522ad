//! The plain locks, which the crate's root exports.

#![forbid(unsafe_code)]

use super::base::Base;
use super::declare::declare;
use super::raw_lock::RawLock;
use crate::engine::Adaptive;

/// A reader-writer lock that follows the [rules of order](crate#the-rules-of-order).
///
/// `read`, `write` and `upgradable_read` join the back of the queue, and the `_for` and `_until`
/// forms do so with a timeout. The other `try_` forms are *polls*, which fail rather than wait.
/// `{:?}` polls too, and so never queues. [`RwLockExt`](crate::RwLockExt) has the other requests.
/// A read panics if 16,777,216 read guards exist already.
///
/// ```
/// use fifo_rwlock::RwLock;
///
/// static LIMIT: RwLock<u32> = RwLock::new(10);
///
/// *LIMIT.write() += 1;
/// let (first, second) = (LIMIT.read(), LIMIT.read());
/// assert_eq!(*first + *second, 22);
/// assert!(LIMIT.try_write().is_none());
/// ```
pub type RwLock<T> = lock_api::RwLock<RawRwLock, T>;

/// The raw lock under [`RwLock`], which guards no data of its own.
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
pub struct RawRwLock(Base<Adaptive>);

impl RawRwLock {
    pub(super) const fn from_base(base: Base<Adaptive>) -> Self {
        Self(base)
    }
}

declare!(rwlock in "fifo_rwlock");

impl RawLock for RawRwLock {
    type Strategy = Adaptive;

    #[inline]
    fn base(&self) -> &Base<Adaptive> {
        &self.0
    }

    #[inline]
    fn delegating_base(&self) -> Option<&Base<Adaptive>> {
        Some(&self.0)
    }
}

/// A mutex that is granted in order of arrival: [`RwLock`] with writers only, under the same
/// [rules](crate#the-rules-of-order). [`MutexExt`](crate::MutexExt) has its other requests.
///
/// ```
/// use fifo_rwlock::Mutex;
///
/// static LOG: Mutex<Vec<&str>> = Mutex::new(Vec::new());
///
/// LOG.lock().push("started");
/// assert_eq!(*LOG.lock(), ["started"]);
/// ```
pub type Mutex<T> = lock_api::Mutex<RawMutex, T>;

/// The raw mutex under [`Mutex`]. It implements every `RawMutex*` trait of [`lock_api`].
///
/// ```
/// use fifo_rwlock::{Mutex, MutexExt, RawMutex};
///
/// let mutex = Mutex::from_raw(RawMutex::named("jobs"), 0);
/// assert_eq!(mutex.snapshot().to_string(), "jobs: free");
/// ```
pub struct RawMutex(Base<Adaptive>);

impl RawMutex {
    const fn from_base(base: Base<Adaptive>) -> Self {
        Self(base)
    }
}

declare!(mutex in "fifo_rwlock");

impl RawLock for RawMutex {
    type Strategy = Adaptive;

    #[inline]
    fn base(&self) -> &Base<Adaptive> {
        &self.0
    }

    #[inline]
    fn delegating_base(&self) -> Option<&Base<Adaptive>> {
        Some(&self.0)
    }
}

/// A condition variable for [`Mutex`], with no spurious wake-ups.
///
/// A notification gives the longest waiter its place in the mutex's queue there and then. So
/// notified threads get the mutex in the order in which they began to wait, before any ordinary
/// request made later, and each is woken only for its turn. A wait is notified or timed out, never
/// both, and the counts that the notify calls return are exact.
///
/// A waiter borrows the condition variable until its wait returns, and uses it after it has been
/// notified. Safe code cannot get this wrong. Unsafe code must not drop, move or free a `Condvar`
/// before every wait on it has returned, not even after `notify_all`, although POSIX allows that.
///
/// # Panics
///
/// A wait panics, with its guard still valid, if other threads are waiting with a different mutex.
///
/// ```
/// use fifo_rwlock::{Condvar, Mutex};
///
/// let (ready, changed) = (Mutex::new(false), Condvar::new());
/// std::thread::scope(|scope| {
///     scope.spawn(|| {
///         *ready.lock() = true;
///         changed.notify_one();
///     });
///     changed.wait_while(&mut ready.lock(), |ready| !*ready);
/// });
/// ```
pub type Condvar = lock_api::Condvar<RawCondvar>;

declare!(condvar in "fifo_rwlock");
