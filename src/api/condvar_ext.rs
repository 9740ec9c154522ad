//! The calls on a condition variable that lock_api does not have.

use super::mutex_traits::wait;
use crate::locks::raw_lock::{RawCondition, RawLock};
use crate::locks::raw_mutex;
use crate::values::{CancelKey, Error, Request};
use lock_api::{Condvar, MutexGuard, RawCondvar, RawMutex};

mod sealed {
    pub trait Sealed {}
}

/// Waits that take a [`Request`], for each condition variable of this crate. `R` is the raw mutex.
///
/// The trait is sealed: it cannot be implemented elsewhere, and may gain methods.
///
/// ```
/// use fifo_rwlock::{Cancellation, Condvar, CondvarExt, Error, Mutex, Request};
///
/// let (jobs, posted) = (Mutex::new(Vec::<u32>::new()), Condvar::new());
/// let shutdown = Cancellation::new();
/// std::thread::scope(|scope| {
///     let worker = scope.spawn(|| {
///         let until_shutdown = Request::new().cancel_on(&shutdown);
///         posted.wait_while_with(&mut jobs.lock(), |jobs| jobs.is_empty(), until_shutdown)
///     });
///     shutdown.cancel();
///     assert_eq!(worker.join().unwrap(), Err(Error::Cancelled));
/// });
/// ```
pub trait CondvarExt<R: RawMutex>: sealed::Sealed {
    /// Releases the mutex, and waits until it is notified, times out or is cancelled: exactly one of
    /// those. It returns with the mutex in every case, and the request does not limit the wait for
    /// that. An expedited request takes the mutex back expedited.
    ///
    /// A cancellation wakes the thread at once, on `inherit` too. A wait that fails has used up no
    /// notification.
    ///
    /// # Errors
    ///
    /// [`Error::TimedOut`] or [`Error::Cancelled`]. A poll fails with [`Error::WouldBlock`]. Neither a
    /// poll nor a request that is cancelled already releases the mutex.
    ///
    /// # Panics
    ///
    /// If other threads are waiting on this condition variable with a different mutex.
    ///
    /// ```
    /// # use fifo_rwlock::{Condvar, CondvarExt, Error, Mutex, Request};
    /// # use std::time::Duration;
    /// let (mutex, changed) = (Mutex::new(0), Condvar::new());
    /// let brief = Request::timeout(Duration::from_millis(1));
    /// assert_eq!(changed.wait_with(&mut mutex.lock(), brief), Err(Error::TimedOut));
    /// ```
    fn wait_with<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, R, T>,
        request: Request,
    ) -> Result<(), Error>;

    /// Calls [`wait_with`](Self::wait_with) for as long as `condition` is true. A timeout counts
    /// once, from this call, and not from each wait.
    ///
    /// # Errors
    ///
    /// The error of the last wait, if `condition` is still true after it. So `Ok` always means that
    /// `condition` is false, even if the request has expired or been cancelled by then.
    ///
    /// ```
    /// # use fifo_rwlock::{Condvar, CondvarExt, Error, Mutex, Request};
    /// let (count, changed) = (Mutex::new(3), Condvar::new());
    /// let reaches = |n| changed.wait_while_with(&mut count.lock(), |it| *it < n, Request::poll());
    /// assert_eq!((reaches(3), reaches(4)), (Ok(()), Err(Error::WouldBlock)));
    /// ```
    fn wait_while_with<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, R, T>,
        mut condition: impl FnMut(&mut T) -> bool,
        request: Request,
    ) -> Result<(), Error> {
        let (request, mut result) = (request.starting_now(), Ok(()));
        while condition(guard) {
            result?;
            result = self.wait_with(guard, request);
        }
        Ok(())
    }
}

impl<C: RawCondition> sealed::Sealed for Condvar<C> {}

impl<R, C> CondvarExt<R> for Condvar<C>
where
    R: RawMutex + RawLock,
    C: RawCondvar<RawMutex = R> + RawCondition<Strategy = R::Strategy>,
{
    fn wait_with<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, R, T>,
        request: Request,
    ) -> Result<(), Error> {
        if request.cancellation().is_some_and(CancelKey::is_cancelled) {
            return Err(Error::Cancelled);
        }
        if request.is_poll() {
            return Err(Error::WouldBlock);
        }
        // The guard is borrowed exclusively, so nothing uses the value while the mutex is released.
        wait(raw_mutex(MutexGuard::mutex(guard)), self.raw(), &request)
    }
}
