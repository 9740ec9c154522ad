//! The calls on a reader-writer lock that lock_api does not have.

use super::delegated;
use super::requests::{ask, expedite};
use crate::locks::raw;
use crate::locks::raw_lock::RawLock;
use crate::values::Access::{Read, Upgradable, Write};
use crate::values::{Error, Request, Snapshot};
#[cfg(feature = "arc_lock")]
use lock_api::{ArcRwLockReadGuard, ArcRwLockUpgradableReadGuard, ArcRwLockWriteGuard};
use lock_api::{
    GuardNoSend, RawRwLockUpgrade, RwLock, RwLockReadGuard, RwLockUpgradableReadGuard,
    RwLockWriteGuard,
};
#[cfg(feature = "arc_lock")]
use std::sync::Arc;

mod sealed {
    pub trait Sealed<T: ?Sized> {}
}

/// Calls that take a [`Request`], expedited requests, delegated sections and views of the queue, for
/// each reader-writer lock of this crate.
///
/// The trait is sealed: it cannot be implemented elsewhere, and may gain methods. It can be used as
/// `dyn`, without the `*_arc_with` and `*_delegated` calls, which need a sized value.
///
/// ```
/// use fifo_rwlock::{Request, RwLockExt};
///
/// fn peek(lock: &impl RwLockExt<u32>) -> Option<u32> {
///     lock.read_with(Request::poll()).ok().map(|value| *value)
/// }
///
/// assert_eq!(peek(&fifo_rwlock::RwLock::new(7)), Some(7));
/// ```
pub trait RwLockExt<T: ?Sized>: sealed::Sealed<T> {
    /// The raw lock, which names the guard types.
    type Raw: RawRwLockUpgrade;

    /// Asks to read. It is granted once nothing waits ahead of it and no writer holds.
    ///
    /// # Errors
    ///
    /// As the [`Request`] says. A `checked` lock also refuses a request that would deadlock, and a
    /// `ceiling` lock fails if it may not raise the thread's priority.
    ///
    /// # Panics
    ///
    /// If 16,777,216 read guards exist already.
    ///
    /// ```
    /// # use fifo_rwlock::{Request, RwLock, RwLockExt};
    /// let lock = RwLock::new(7);
    /// assert_eq!(*lock.read_with(Request::poll())?, 7);
    /// # Ok::<(), fifo_rwlock::Error>(())
    /// ```
    #[track_caller]
    fn read_with(&self, request: Request) -> Result<RwLockReadGuard<'_, Self::Raw, T>, Error>;

    /// Asks to write. It is granted once nothing waits ahead of it and nobody holds; while it
    /// waits, it holds back every later ordinary request. It does not panic.
    ///
    /// # Errors
    ///
    /// As the [`Request`] says. A `checked` lock also refuses a request that would deadlock, and a
    /// `ceiling` lock fails if it may not raise the thread's priority.
    ///
    /// ```
    /// # use fifo_rwlock::{Request, RwLock, RwLockExt};
    /// # use std::time::Duration;
    /// let lock = RwLock::new(7);
    /// *lock.write_with(Request::timeout(Duration::from_millis(5)))? += 1;
    /// assert_eq!(*lock.read(), 8);
    /// # Ok::<(), fifo_rwlock::Error>(())
    /// ```
    #[track_caller]
    fn write_with(&self, request: Request) -> Result<RwLockWriteGuard<'_, Self::Raw, T>, Error>;

    /// Asks for an upgradable read. It is granted once nothing waits ahead of it and neither a
    /// writer nor another upgradable reader holds. While it waits, later readers wait behind it,
    /// since passing it would break the order of arrival. It does not panic.
    ///
    /// # Errors
    ///
    /// As the [`Request`] says. A `checked` lock also refuses a request that would deadlock, and a
    /// `ceiling` lock fails if it may not raise the thread's priority.
    ///
    /// ```
    /// # use fifo_rwlock::{Request, RwLock, RwLockExt, RwLockUpgradableReadGuard};
    /// let lock = RwLock::new(7);
    /// let seen = lock.upgradable_read_with(Request::poll())?;
    /// if *seen == 7 {
    ///     *RwLockUpgradableReadGuard::upgrade(seen) = 8;
    /// }
    /// # assert_eq!(*lock.read(), 8);
    /// # Ok::<(), fifo_rwlock::Error>(())
    /// ```
    #[track_caller]
    fn upgradable_read_with(
        &self,
        request: Request,
    ) -> Result<RwLockUpgradableReadGuard<'_, Self::Raw, T>, Error>;

    /// Reads ahead of every ordinary waiter, so it joins active readers at once though writers
    /// wait. It stays behind a waiting upgrade and earlier expedited requests. A steady stream of
    /// expedited requests starves the ordinary ones.
    ///
    /// # Panics
    ///
    /// If 16,777,216 read guards exist already, a `checked` lock refuses the request, or a
    /// `ceiling` lock may not raise the thread's priority.
    ///
    /// ```
    /// # use fifo_rwlock::{RwLock, RwLockExt};
    /// let lock = RwLock::new(0);
    /// std::thread::scope(|scope| {
    ///     let _outer = lock.read();
    ///     scope.spawn(|| *lock.write() += 1);
    ///     while lock.waiting() == 0 {}
    ///     // An ordinary nested read would wait for the writer, which waits for `_outer`.
    ///     assert_eq!(*lock.read_expedited(), 0);
    /// });
    /// ```
    #[track_caller]
    fn read_expedited(&self) -> RwLockReadGuard<'_, Self::Raw, T>;

    /// Writes ahead of every ordinary waiter, as soon as the holders have left. It stays behind a
    /// waiting upgrade and earlier expedited requests. A steady stream of expedited requests
    /// starves the ordinary ones.
    ///
    /// # Panics
    ///
    /// If a `checked` lock refuses the request, or a `ceiling` lock may not raise the thread's
    /// priority.
    ///
    /// ```
    /// # use fifo_rwlock::{RwLock, RwLockExt};
    /// let log = RwLock::new(Vec::new());
    /// std::thread::scope(|scope| {
    ///     let _reading = log.read();
    ///     scope.spawn(|| log.write().push("routine"));
    ///     while log.waiting() < 1 {}
    ///     scope.spawn(|| log.write_expedited().push("stop"));
    ///     while log.waiting() < 2 {}
    /// });
    /// assert_eq!(*log.read(), ["stop", "routine"]);
    /// ```
    #[track_caller]
    fn write_expedited(&self) -> RwLockWriteGuard<'_, Self::Raw, T>;

    /// Runs `section` under a read, in its turn, and returns its result. With more busy threads than
    /// cores this is several times as fast as a guard, in the same strict order.
    #[doc = include_str!("delegated.md")]
    ///
    /// # Panics
    ///
    /// If the section panics, and where [`read_expedited`](Self::read_expedited) does.
    ///
    /// ```
    /// # use fifo_rwlock::{RwLock, RwLockExt};
    /// let lock = RwLock::new(vec![3, 4]);
    /// assert_eq!(lock.read_delegated(|all| all.len()), 2);
    /// ```
    #[track_caller]
    fn read_delegated<R: Send>(&self, section: impl FnOnce(&T) -> R + Send) -> R
    where
        Self: Sized;

    /// As [`read_delegated`](Self::read_delegated), on the terms of `request`. The section may not
    /// assume its thread, its thread-locals, the size of its stack or its priority.
    ///
    /// A caller whose request has a timeout or a cancellation never runs another thread's section.
    /// Once its own has been granted it waits for that to end, even past its timeout.
    ///
    /// # Errors
    ///
    /// As for [`read_with`](Self::read_with). The section has then not run, and has been dropped on
    /// the calling thread.
    ///
    /// ```
    /// # use fifo_rwlock::{Request, RwLock, RwLockExt};
    /// let lock = RwLock::new(7);
    /// assert_eq!(lock.read_delegated_with(Request::poll(), |value| *value)?, 7);
    /// # Ok::<(), fifo_rwlock::Error>(())
    /// ```
    #[track_caller]
    fn read_delegated_with<R: Send>(
        &self,
        request: Request,
        section: impl FnOnce(&T) -> R + Send,
    ) -> Result<R, Error>
    where
        Self: Sized;

    /// Runs `section` under a write, in its turn, and returns its result. With more busy threads than
    /// cores this is several times as fast as a guard, in the same strict order.
    #[doc = include_str!("delegated.md")]
    ///
    /// # Panics
    ///
    /// If the section panics, and where [`write_expedited`](Self::write_expedited) does.
    ///
    /// ```
    /// # use fifo_rwlock::{RwLock, RwLockExt};
    /// let log = RwLock::new(Vec::new());
    /// log.write_delegated(|lines| lines.push("started"));
    /// assert_eq!(*log.read(), ["started"]);
    /// ```
    #[track_caller]
    fn write_delegated<R: Send>(&self, section: impl FnOnce(&mut T) -> R + Send) -> R
    where
        Self: Sized;

    /// As [`write_delegated`](Self::write_delegated), on the terms of `request`. The section may not
    /// assume its thread, its thread-locals, the size of its stack or its priority.
    ///
    /// A caller whose request has a timeout or a cancellation never runs another thread's section.
    /// Once its own has been granted it waits for that to end, even past its timeout.
    ///
    /// # Errors
    ///
    /// As for [`write_with`](Self::write_with). The section has then not run, and has been dropped on
    /// the calling thread.
    ///
    /// ```
    /// # use fifo_rwlock::{Request, RwLock, RwLockExt};
    /// let lock = RwLock::new(7);
    /// lock.write_delegated_with(Request::new().expedited(), |value| *value += 1)?;
    /// assert_eq!(*lock.read(), 8);
    /// # Ok::<(), fifo_rwlock::Error>(())
    /// ```
    #[track_caller]
    fn write_delegated_with<R: Send>(
        &self,
        request: Request,
        section: impl FnOnce(&mut T) -> R + Send,
    ) -> Result<R, Error>
    where
        Self: Sized;

    /// How many requests have a fixed place in the queue, a waiting upgrade included. It never
    /// waits, delays no request and does not panic.
    ///
    /// ```
    /// # use fifo_rwlock::{RwLock, RwLockExt};
    /// let lock = RwLock::new(0);
    /// let _holding = lock.write();
    /// assert_eq!(lock.waiting(), 0);
    /// ```
    fn waiting(&self) -> usize;

    /// The longest that the queue has been since the last call, which resets the figure to the
    /// queue's length now. It never waits, delays no request and does not panic.
    ///
    /// ```
    /// # use fifo_rwlock::{RwLock, RwLockExt};
    /// # use std::time::Duration;
    /// let lock = RwLock::new(0);
    /// let _holding = lock.write();
    /// assert!(lock.try_read_for(Duration::from_millis(50)).is_none());
    /// assert_eq!(lock.take_peak_waiting(), 1);
    /// assert_eq!(lock.take_peak_waiting(), 0);
    /// ```
    fn take_peak_waiting(&self) -> usize;

    /// One consistent view of the holders and the queue. It never queues, changes no order and
    /// does not panic. If anyone waits it allocates, and takes the *inner mutex* that guards the
    /// queue, so hand-offs wait while it copies the queue.
    ///
    /// ```
    /// # use fifo_rwlock::{RwLock, RwLockExt};
    /// let lock = RwLock::new(0);
    /// let _holding = (lock.read(), lock.upgradable_read());
    /// let view = lock.snapshot();
    /// assert_eq!((view.readers, view.upgradable, view.writer), (1, true, false));
    /// ```
    fn snapshot(&self) -> Snapshot;

    /// As [`read_with`](Self::read_with), for a guard that owns an `Arc` of the lock.
    ///
    /// # Errors
    ///
    /// The same.
    ///
    /// ```
    /// # use fifo_rwlock::{Request, RwLock, RwLockExt};
    /// let lock = std::sync::Arc::new(RwLock::new(7));
    /// assert_eq!(*lock.read_arc_with(Request::poll())?, 7);
    /// # Ok::<(), fifo_rwlock::Error>(())
    /// ```
    #[cfg(feature = "arc_lock")]
    fn read_arc_with(
        self: &Arc<Self>,
        request: Request,
    ) -> Result<ArcRwLockReadGuard<Self::Raw, T>, Error>
    where
        Self: Sized;

    /// As [`write_with`](Self::write_with), for a guard that owns an `Arc` of the lock.
    ///
    /// # Errors
    ///
    /// The same.
    ///
    /// ```
    /// # use fifo_rwlock::{Request, RwLock, RwLockExt};
    /// let lock = std::sync::Arc::new(RwLock::new(7));
    /// assert_eq!(*lock.write_arc_with(Request::poll())?, 7);
    /// # Ok::<(), fifo_rwlock::Error>(())
    /// ```
    #[cfg(feature = "arc_lock")]
    fn write_arc_with(
        self: &Arc<Self>,
        request: Request,
    ) -> Result<ArcRwLockWriteGuard<Self::Raw, T>, Error>
    where
        Self: Sized;

    /// As [`upgradable_read_with`](Self::upgradable_read_with), for a guard that owns an `Arc` of
    /// the lock.
    ///
    /// # Errors
    ///
    /// The same.
    ///
    /// ```
    /// # use fifo_rwlock::{Request, RwLock, RwLockExt};
    /// let lock = std::sync::Arc::new(RwLock::new(7));
    /// assert_eq!(*lock.upgradable_read_arc_with(Request::poll())?, 7);
    /// # Ok::<(), fifo_rwlock::Error>(())
    /// ```
    #[cfg(feature = "arc_lock")]
    fn upgradable_read_arc_with(
        self: &Arc<Self>,
        request: Request,
    ) -> Result<ArcRwLockUpgradableReadGuard<Self::Raw, T>, Error>
    where
        Self: Sized;
}

impl<R: RawLock, T: ?Sized> sealed::Sealed<T> for RwLock<R, T> {}

// The delegated calls are sound for three reasons. The closure that dereferences the value runs only
// under a hold of the right access. The section and its result are `Send`, and cannot keep the borrow.
// And another thread runs the section only if it is borrowing this same lock, so the lock is `Sync`,
// and that thread could have reached the value through a guard.
impl<R, T: ?Sized> RwLockExt<T> for RwLock<R, T>
where
    R: RawLock
        + RawRwLockUpgrade<
            SharedGuard = GuardNoSend,
            ExclusiveGuard = GuardNoSend,
            UpgradableGuard = GuardNoSend,
        >,
{
    type Raw = R;

    #[inline]
    #[track_caller]
    fn read_with(&self, request: Request) -> Result<RwLockReadGuard<'_, R, T>, Error> {
        let hold = ask(raw(self), Read, request)?;
        // SAFETY: this thread has just been granted a read.
        Ok(unsafe { self.make_read_guard_unchecked(hold) })
    }

    #[inline]
    #[track_caller]
    fn read_expedited(&self) -> RwLockReadGuard<'_, R, T> {
        let hold = expedite(raw(self), Read);
        // SAFETY: this thread has just been granted a read.
        unsafe { self.make_read_guard_unchecked(hold) }
    }

    #[inline]
    #[track_caller]
    fn write_with(&self, request: Request) -> Result<RwLockWriteGuard<'_, R, T>, Error> {
        let hold = ask(raw(self), Write, request)?;
        // SAFETY: this thread has just been granted a write.
        Ok(unsafe { self.make_write_guard_unchecked(hold) })
    }

    #[inline]
    #[track_caller]
    fn write_expedited(&self) -> RwLockWriteGuard<'_, R, T> {
        let hold = expedite(raw(self), Write);
        // SAFETY: this thread has just been granted a write.
        unsafe { self.make_write_guard_unchecked(hold) }
    }

    #[inline]
    #[track_caller]
    fn upgradable_read_with(
        &self,
        request: Request,
    ) -> Result<RwLockUpgradableReadGuard<'_, R, T>, Error> {
        let hold = ask(raw(self), Upgradable, request)?;
        // SAFETY: this thread has just been granted an upgradable read.
        Ok(unsafe { self.make_upgradable_guard_unchecked(hold) })
    }

    #[cfg(feature = "arc_lock")]
    #[inline]
    #[track_caller]
    fn read_arc_with(
        self: &Arc<Self>,
        request: Request,
    ) -> Result<ArcRwLockReadGuard<R, T>, Error> {
        let hold = ask(raw(self), Read, request)?;
        // SAFETY: this thread has just been granted a read.
        Ok(unsafe { self.make_arc_read_guard_unchecked(hold) })
    }

    #[cfg(feature = "arc_lock")]
    #[inline]
    #[track_caller]
    fn write_arc_with(
        self: &Arc<Self>,
        request: Request,
    ) -> Result<ArcRwLockWriteGuard<R, T>, Error> {
        let hold = ask(raw(self), Write, request)?;
        // SAFETY: this thread has just been granted a write.
        Ok(unsafe { self.make_arc_write_guard_unchecked(hold) })
    }

    #[cfg(feature = "arc_lock")]
    #[inline]
    #[track_caller]
    fn upgradable_read_arc_with(
        self: &Arc<Self>,
        request: Request,
    ) -> Result<ArcRwLockUpgradableReadGuard<R, T>, Error> {
        let hold = ask(raw(self), Upgradable, request)?;
        // SAFETY: this thread has just been granted an upgradable read.
        Ok(unsafe { self.make_upgradable_arc_guard_unchecked(hold) })
    }

    #[inline]
    #[track_caller]
    fn read_delegated<U: Send>(&self, section: impl FnOnce(&T) -> U + Send) -> U {
        let value = self.data_ptr();
        // SAFETY: see the comment on this `impl`.
        unsafe { delegated::run(raw(self), Read, move || section(&*value)) }
    }

    #[inline]
    #[track_caller]
    fn read_delegated_with<U: Send>(
        &self,
        request: Request,
        section: impl FnOnce(&T) -> U + Send,
    ) -> Result<U, Error> {
        let value = self.data_ptr();
        // SAFETY: see the comment on this `impl`.
        unsafe { delegated::try_run(raw(self), Read, &request, move || section(&*value)) }
    }

    #[inline]
    #[track_caller]
    fn write_delegated<U: Send>(&self, section: impl FnOnce(&mut T) -> U + Send) -> U {
        let value = self.data_ptr();
        // SAFETY: see the comment on this `impl`.
        unsafe { delegated::run(raw(self), Write, move || section(&mut *value)) }
    }

    #[inline]
    #[track_caller]
    fn write_delegated_with<U: Send>(
        &self,
        request: Request,
        section: impl FnOnce(&mut T) -> U + Send,
    ) -> Result<U, Error> {
        let value = self.data_ptr();
        // SAFETY: see the comment on this `impl`.
        unsafe { delegated::try_run(raw(self), Write, &request, move || section(&mut *value)) }
    }

    fn waiting(&self) -> usize {
        raw(self).base().engine.waiting()
    }

    fn take_peak_waiting(&self) -> usize {
        raw(self).base().engine.take_peak_waiting()
    }

    fn snapshot(&self) -> Snapshot {
        raw(self).base().snapshot()
    }
}
