//! The calls on a mutex that lock_api does not have.

use super::delegated;
use super::requests::{ask, expedite};
use crate::locks::raw_lock::RawLock;
use crate::locks::raw_mutex;
use crate::values::Access::Write;
use crate::values::{Error, Request, Snapshot};
use lock_api::{GuardNoSend, Mutex, MutexGuard, RawMutex, RawMutexTimed};
use std::time::Duration;
#[cfg(feature = "arc_lock")]
use {lock_api::ArcMutexGuard, std::sync::Arc};

mod sealed {
    pub trait Sealed<T: ?Sized> {}
}

/// Calls that take a [`Request`], expedited requests, delegated sections and views of the queue, for
/// each mutex of this crate. It is the counterpart of [`RwLockExt`](crate::RwLockExt).
///
/// The trait is sealed: it cannot be implemented elsewhere, and may gain methods. It can be used as
/// `dyn`, without `lock_arc_with` and the `lock_delegated` calls, which need a sized value.
///
/// ```
/// use fifo_rwlock::{MutexExt, Request};
///
/// fn peek(mutex: &impl MutexExt<u32>) -> Option<u32> {
///     mutex.lock_with(Request::poll()).ok().map(|value| *value)
/// }
///
/// assert_eq!(peek(&fifo_rwlock::Mutex::new(7)), Some(7));
/// ```
pub trait MutexExt<T: ?Sized>: sealed::Sealed<T> {
    /// The raw mutex, which names the guard types.
    type Raw: RawMutex;

    /// Asks for the mutex. It is granted once nothing waits ahead of it and nobody holds. It does
    /// not panic.
    ///
    /// # Errors
    ///
    /// As the [`Request`] says. A `checked` mutex also refuses a request that would deadlock.
    ///
    /// ```
    /// # use fifo_rwlock::{Mutex, MutexExt, Request};
    /// # use std::time::Duration;
    /// let mutex = Mutex::new(7);
    /// *mutex.lock_with(Request::timeout(Duration::from_millis(5)))? += 1;
    /// assert_eq!(*mutex.lock(), 8);
    /// # Ok::<(), fifo_rwlock::Error>(())
    /// ```
    #[track_caller]
    fn lock_with(&self, request: Request) -> Result<MutexGuard<'_, Self::Raw, T>, Error>;

    /// Locks ahead of every ordinary waiter, and behind earlier expedited requests. A steady stream
    /// of expedited requests starves the ordinary ones.
    ///
    /// # Panics
    ///
    /// If a `checked` mutex refuses the request, because it would deadlock.
    ///
    /// ```
    /// # use fifo_rwlock::{Mutex, MutexExt};
    /// let log = Mutex::new(Vec::new());
    /// std::thread::scope(|scope| {
    ///     let _holding = log.lock();
    ///     scope.spawn(|| log.lock().push("routine"));
    ///     while log.waiting() < 1 {}
    ///     scope.spawn(|| log.lock_expedited().push("stop"));
    ///     while log.waiting() < 2 {}
    /// });
    /// assert_eq!(*log.lock(), ["stop", "routine"]);
    /// ```
    #[track_caller]
    fn lock_expedited(&self) -> MutexGuard<'_, Self::Raw, T>;

    /// Runs `section` under the mutex, in its turn, and returns its result. With more busy threads
    /// than cores this is several times as fast as a guard, in the same strict order.
    #[doc = include_str!("delegated.md")]
    ///
    /// # Panics
    ///
    /// If the section panics, or a `checked` mutex refuses the request.
    ///
    /// ```
    /// # use fifo_rwlock::{Mutex, MutexExt};
    /// let log = Mutex::new(Vec::new());
    /// log.lock_delegated(|lines| lines.push("started"));
    /// assert_eq!(*log.lock(), ["started"]);
    /// ```
    #[track_caller]
    fn lock_delegated<R: Send>(&self, section: impl FnOnce(&mut T) -> R + Send) -> R
    where
        Self: Sized;

    /// As [`lock_delegated`](Self::lock_delegated), on the terms of `request`. The section may not
    /// assume its thread, its thread-locals, the size of its stack or its priority.
    ///
    /// A caller whose request has a timeout or a cancellation never runs another thread's section.
    /// Once its own has been granted it waits for that to end, even past its timeout.
    ///
    /// # Errors
    ///
    /// As for [`lock_with`](Self::lock_with). The section has then not run, and has been dropped on
    /// the calling thread.
    ///
    /// ```
    /// # use fifo_rwlock::{Request, Mutex, MutexExt};
    /// let mutex = Mutex::new(7);
    /// assert_eq!(mutex.lock_delegated_with(Request::poll(), |value| *value)?, 7);
    /// # Ok::<(), fifo_rwlock::Error>(())
    /// ```
    #[track_caller]
    fn lock_delegated_with<R: Send>(
        &self,
        request: Request,
        section: impl FnOnce(&mut T) -> R + Send,
    ) -> Result<R, Error>
    where
        Self: Sized;

    /// As [`RwLockExt::waiting`](crate::RwLockExt::waiting). A thread that waits on a condition
    /// variable counts once it has been notified.
    ///
    /// ```
    /// # use fifo_rwlock::{Mutex, MutexExt};
    /// assert_eq!(Mutex::new(0).waiting(), 0);
    /// ```
    fn waiting(&self) -> usize;

    /// As [`RwLockExt::take_peak_waiting`](crate::RwLockExt::take_peak_waiting).
    ///
    /// ```
    /// # use fifo_rwlock::{Mutex, MutexExt};
    /// # use std::time::Duration;
    /// let mutex = Mutex::new(0);
    /// let _holding = mutex.lock();
    /// assert!(mutex.try_lock_for(Duration::from_millis(50)).is_none());
    /// assert_eq!(mutex.take_peak_waiting(), 1);
    /// ```
    fn take_peak_waiting(&self) -> usize;

    /// As [`RwLockExt::snapshot`](crate::RwLockExt::snapshot). The holder and the waiters show as
    /// writers.
    ///
    /// ```
    /// # use fifo_rwlock::{Mutex, MutexExt};
    /// let mutex = Mutex::new(0);
    /// let _holding = mutex.lock();
    /// assert!(mutex.snapshot().writer);
    /// ```
    fn snapshot(&self) -> Snapshot;

    /// As [`lock_with`](Self::lock_with), for a guard that owns an `Arc` of the mutex.
    ///
    /// # Errors
    ///
    /// The same.
    ///
    /// ```
    /// # use fifo_rwlock::{Mutex, MutexExt, Request};
    /// let mutex = std::sync::Arc::new(Mutex::new(7));
    /// assert_eq!(*mutex.lock_arc_with(Request::poll())?, 7);
    /// # Ok::<(), fifo_rwlock::Error>(())
    /// ```
    #[cfg(feature = "arc_lock")]
    fn lock_arc_with(
        self: &Arc<Self>,
        request: Request,
    ) -> Result<ArcMutexGuard<Self::Raw, T>, Error>
    where
        Self: Sized;
}

impl<R: RawLock, T: ?Sized> sealed::Sealed<T> for Mutex<R, T> {}

// The delegated calls are sound for three reasons. The closure that dereferences the value runs only
// under a hold of the right access. The section and its result are `Send`, and cannot keep the borrow.
// And another thread runs the section only if it is borrowing this same lock, so the lock is `Sync`,
// and that thread could have reached the value through a guard.
impl<R, T: ?Sized> MutexExt<T> for Mutex<R, T>
where
    R: RawLock + RawMutexTimed<Guard = GuardNoSend, Duration = Duration>,
{
    type Raw = R;

    #[inline]
    #[track_caller]
    fn lock_with(&self, request: Request) -> Result<MutexGuard<'_, R, T>, Error> {
        let hold = ask(raw_mutex(self), Write, request)?;
        // SAFETY: this thread has just been granted the mutex.
        Ok(unsafe { self.make_guard_unchecked(hold) })
    }

    #[inline]
    #[track_caller]
    fn lock_expedited(&self) -> MutexGuard<'_, R, T> {
        let hold = expedite(raw_mutex(self), Write);
        // SAFETY: this thread has just been granted the mutex.
        unsafe { self.make_guard_unchecked(hold) }
    }

    #[inline]
    #[track_caller]
    fn lock_delegated<U: Send>(&self, section: impl FnOnce(&mut T) -> U + Send) -> U {
        let value = self.data_ptr();
        // SAFETY: see the comment on this `impl`.
        unsafe { delegated::run(raw_mutex(self), Write, move || section(&mut *value)) }
    }

    #[inline]
    #[track_caller]
    fn lock_delegated_with<U: Send>(
        &self,
        request: Request,
        section: impl FnOnce(&mut T) -> U + Send,
    ) -> Result<U, Error> {
        let value = self.data_ptr();
        // SAFETY: see the comment on this `impl`.
        unsafe {
            delegated::try_run(raw_mutex(self), Write, &request, move || {
                section(&mut *value)
            })
        }
    }

    fn waiting(&self) -> usize {
        raw_mutex(self).base().engine.waiting()
    }

    fn take_peak_waiting(&self) -> usize {
        raw_mutex(self).base().engine.take_peak_waiting()
    }

    fn snapshot(&self) -> Snapshot {
        raw_mutex(self).base().snapshot()
    }

    #[cfg(feature = "arc_lock")]
    #[inline]
    #[track_caller]
    fn lock_arc_with(self: &Arc<Self>, request: Request) -> Result<ArcMutexGuard<R, T>, Error> {
        let hold = ask(raw_mutex(self), Write, request)?;
        Ok(super::prepaid::arc_guard(self, hold))
    }
}
