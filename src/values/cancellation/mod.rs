//! `Cancellation`, and the key by which a `Request` refers to one.
//!
//! A `Request` is `Copy` and has no lifetime, so it cannot borrow a `Cancellation` or count a
//! reference to it. The shared state is therefore a *record* that is never freed, only reused. Each
//! use of a record has its own *generation*, and a [`CancelKey`] is a record and a generation. To
//! cancel is to move the record on to the next generation, which cancels every copy of the key.

#[expect(unsafe_code)]
mod listeners;

use crate::sys::{AtomicU32, Mutex};
use listeners::Listeners;
use std::panic::RefUnwindSafe;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::{fmt, ptr};

/// Ends the waits of the requests that name it, through [`Request::cancel_on`](crate::Request::cancel_on).
///
/// One `Cancellation` serves any number of threads and locks. A request that names it keeps its
/// place in the queue until it is granted, times out or is cancelled, and exactly one of those
/// happens. Cancelling is for good, and takes no hold away. **Dropping a `Cancellation` cancels it.**
///
/// Only [`new`](Self::new) may allocate. Its few dozen bytes are reused by a later `Cancellation`,
/// and are never freed.
///
/// ```
/// use fifo_rwlock::{Cancellation, Error, Request, RwLock, RwLockExt};
///
/// let (lock, shutdown) = (RwLock::new(0), Cancellation::new());
/// let _writing = lock.write();
/// std::thread::scope(|scope| {
///     let reader = scope.spawn(|| lock.read_with(Request::new().cancel_on(&shutdown)).err());
///     shutdown.cancel();
///     assert_eq!(reader.join().unwrap(), Some(Error::Cancelled));
/// });
/// ```
pub struct Cancellation(CancelKey);

/// The records that no `Cancellation` is using, as a stack.
static UNUSED: Mutex<Option<&'static Record>> = Mutex::new(None);

impl Cancellation {
    /// A `Cancellation` that has not been cancelled.
    ///
    /// ```
    /// assert!(!fifo_rwlock::Cancellation::new().is_cancelled());
    /// ```
    #[must_use = "dropping a `Cancellation` cancels it"]
    pub fn new() -> Self {
        let reused = {
            let mut top = UNUSED.lock();
            top.inspect(|record| *top = *record.next_unused.lock())
        };
        Self(reused.map_or_else(CancelKey::with_a_new_record, CancelKey::current))
    }

    /// Makes every request that names this fail with [`Error::Cancelled`](crate::Error::Cancelled),
    /// those that are waiting and those to come. A second call changes nothing.
    ///
    /// It never waits for a holder, or for the waiters to return. A request for an `inherit` lock
    /// [looks for itself](crate::manual::real_time#timeouts-and-relays): a real-time one every
    /// millisecond, and any other at least every 100 ms. Every other waiter is woken at once, a
    /// `Condvar`'s too. A thread that sees the cancellation also sees whatever the cancelling thread
    /// wrote before.
    ///
    /// It locks the inner mutex of each waiter's lock for a moment, so a signal handler must not
    /// call it.
    ///
    /// ```
    /// let job = fifo_rwlock::Cancellation::new();
    /// job.cancel();
    /// assert!(job.is_cancelled());
    /// ```
    pub fn cancel(&self) {
        self.0.cancel();
    }

    /// Whether [`cancel`](Self::cancel) has been called. It is one atomic load.
    ///
    /// ```
    /// assert!(!fifo_rwlock::Cancellation::default().is_cancelled());
    /// ```
    #[inline]
    #[must_use]
    pub fn is_cancelled(&self) -> bool {
        self.0.is_cancelled()
    }

    pub(super) fn key(&self) -> CancelKey {
        self.0
    }
}

impl Drop for Cancellation {
    fn drop(&mut self) {
        let CancelKey { record, generation } = self.0;
        self.cancel();
        // A record is retired before its generation wraps, so that an old key stays cancelled.
        if generation + 1 < u32::MAX {
            let mut top = UNUSED.lock();
            *record.next_unused.lock() = *top;
            *top = Some(record);
        }
    }
}

impl Default for Cancellation {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Cancellation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

struct Record {
    generation: AtomicU32,
    listeners: Listeners,
    /// The record below this one, while it is in `UNUSED`.
    next_unused: Mutex<Option<&'static Record>>,
}

// No user code runs under a record's mutexes, so no panic leaves one half changed.
impl RefUnwindSafe for Record {}

/// One use of a record. It stays valid, and cancelled, after its `Cancellation` has been dropped.
#[derive(Clone, Copy)]
pub(crate) struct CancelKey {
    record: &'static Record,
    generation: u32,
}

impl CancelKey {
    pub(crate) fn with_a_new_record() -> Self {
        Self::current(Box::leak(Box::new(Record {
            generation: AtomicU32::new(0),
            listeners: Listeners::new(),
            next_unused: Mutex::new(None),
        })))
    }

    fn current(record: &'static Record) -> Self {
        let generation = record.generation.load(Relaxed);
        Self { record, generation }
    }

    #[inline]
    pub(crate) fn is_cancelled(self) -> bool {
        // Acquire pairs with `cancel`.
        self.record.generation.load(Acquire) != self.generation
    }

    pub(crate) fn cancel(self) {
        let (now, next) = (self.generation, self.generation + 1);
        // Release pairs with `is_cancelled`.
        _ = (self.record.generation).compare_exchange(now, next, Release, Relaxed);
        // A second caller does this too, in case the first has been pre-empted.
        self.record.listeners.wake_all();
    }

    /// Runs `wait`. If the key is cancelled meanwhile, the cancelling thread calls `wake`.
    ///
    /// `wait` has to look at `is_cancelled` before each sleep, under a mutex that `wake`
    /// also locks. Then either `wait` sees the cancellation, or `wake` sees it asleep.
    pub(crate) fn while_listening<R>(
        self,
        wake: &(dyn Fn() + Sync),
        wait: impl FnOnce() -> R,
    ) -> R {
        self.record.listeners.with_listener(wake, wait)
    }

    #[cfg(all(test, feature = "_internal", target_os = "linux"))]
    #[cfg(not(any(fifo_rwlock_loom, fifo_rwlock_portable)))]
    pub(crate) fn mutex_owner(self) -> u32 {
        self.record.listeners.mutex_owner()
    }
}

impl PartialEq for CancelKey {
    fn eq(&self, other: &Self) -> bool {
        ptr::eq(self.record, other.record) && self.generation == other.generation
    }
}

impl Eq for CancelKey {}

impl fmt::Debug for CancelKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("Cancellation"))
            .field("is_cancelled", &self.is_cancelled())
            .finish()
    }
}

#[cfg(all(test, not(fifo_rwlock_loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_record_is_reused_until_its_generation_would_wrap() {
        let after_a_use_in = |generation| {
            let record = CancelKey::with_a_new_record().record;
            record.generation.store(generation, Relaxed);
            drop(Cancellation(CancelKey::current(record)));
            let later = Vec::from_iter(std::iter::repeat_with(Cancellation::new).take(100));
            later.iter().any(|new| ptr::eq(new.0.record, record))
        };
        assert!(after_a_use_in(u32::MAX - 2));
        assert!(!after_a_use_in(u32::MAX - 1));
    }
}
