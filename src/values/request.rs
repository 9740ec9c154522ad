//! How long a request may wait, and where it joins the queue.

use super::{CancelKey, Cancellation};
use std::time::{Duration, Instant};

/// The terms of a request: how long it may wait, whether it is expedited, and what cancels it.
///
/// Pass it to the `*_with` methods of [`RwLockExt`](crate::RwLockExt), or to
/// [`reader!`](crate::reader) and [`writer!`](crate::writer). [`MutexExt`](crate::MutexExt) and
/// [`CondvarExt`](crate::CondvarExt) take it too. No constructor panics.
///
/// ```
/// use fifo_rwlock::{Request, RwLock, RwLockExt};
/// use std::time::Duration;
///
/// const URGENT: Request = Request::timeout(Duration::from_millis(2)).expedited();
///
/// let valve = RwLock::new("open");
/// *valve.write_with(URGENT)? = "shut";
/// # Ok::<(), fifo_rwlock::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[must_use = "a request does nothing until it is passed to a lock"]
pub struct Request {
    limit: Limit,
    expedited: bool,
    cancellation: Option<CancelKey>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Limit {
    #[default]
    None,
    Poll,
    Timeout(Duration),
    Deadline(Instant),
}

impl Request {
    /// Joins the back of the queue, and waits as long as it takes.
    ///
    /// ```
    /// # use fifo_rwlock::{Request, RwLock, RwLockExt};
    /// assert!(RwLock::new(0).write_with(Request::new()).is_ok());
    /// ```
    #[inline]
    pub const fn new() -> Self {
        Self::limited(Limit::None)
    }

    /// Never queues: succeeds exactly when the same request would have been granted without
    /// waiting, and otherwise fails with [`Error::WouldBlock`](crate::Error::WouldBlock).
    ///
    /// ```
    /// # use fifo_rwlock::{Error, Request, RwLock, RwLockExt};
    /// let lock = RwLock::new(0);
    /// let _reading = lock.read();
    /// assert!(lock.read_with(Request::poll()).is_ok());
    /// assert_eq!(lock.write_with(Request::poll()).err(), Some(Error::WouldBlock));
    /// ```
    #[inline]
    pub const fn poll() -> Self {
        Self::limited(Limit::Poll)
    }

    /// Waits in the queue for at most `after`, counted on the monotonic clock from each use, then
    /// gives up its place and fails with [`Error::TimedOut`](crate::Error::TimedOut).
    ///
    /// Zero tries once without queueing. A duration too large to represent means no limit.
    ///
    /// ```
    /// # use fifo_rwlock::{Error, Request, RwLock, RwLockExt};
    /// # use std::time::Duration;
    /// let lock = RwLock::new(0);
    /// let _reading = lock.read();
    /// let brief = Request::timeout(Duration::from_millis(1));
    /// assert_eq!(lock.write_with(brief).err(), Some(Error::TimedOut));
    /// ```
    #[inline]
    pub const fn timeout(after: Duration) -> Self {
        Self::limited(Limit::Timeout(after))
    }

    /// Waits in the queue until `at`, then gives up its place and fails with
    /// [`Error::TimedOut`](crate::Error::TimedOut). A past deadline tries once without queueing.
    ///
    /// ```
    /// # use fifo_rwlock::{Request, RwLock, RwLockExt};
    /// # use std::time::{Duration, Instant};
    /// let (a, b) = (RwLock::new(1), RwLock::new(2));
    /// let this_cycle = Request::deadline(Instant::now() + Duration::from_millis(1));
    /// assert_eq!(*a.read_with(this_cycle)? + *b.read_with(this_cycle)?, 3);
    /// # Ok::<(), fifo_rwlock::Error>(())
    /// ```
    #[inline]
    pub const fn deadline(at: Instant) -> Self {
        Self::limited(Limit::Deadline(at))
    }

    /// Goes ahead of every ordinary waiter, and behind a waiting upgrade and the expedited
    /// requests that came earlier. It never pre-empts a holder.
    ///
    /// A steady stream of expedited requests starves the ordinary ones.
    ///
    /// ```
    /// # use fifo_rwlock::{Request, RwLock, RwLockExt};
    /// let lock = RwLock::new(0);
    /// std::thread::scope(|scope| {
    ///     let _reading = lock.read();
    ///     scope.spawn(|| *lock.write() += 1);
    ///     while lock.waiting() == 0 {}
    ///     assert!(lock.read_with(Request::poll()).is_err());
    ///     assert!(lock.read_with(Request::poll().expedited()).is_ok());
    /// });
    /// ```
    #[inline]
    pub const fn expedited(mut self) -> Self {
        self.expedited = true;
        self
    }

    /// Gives up its place, and fails with [`Error::Cancelled`](crate::Error::Cancelled), when
    /// `cancellation` is cancelled or dropped. If that has happened already the request fails at
    /// once, even on a free lock. A request names one cancellation, so a second call replaces the
    /// first.
    ///
    /// Unlike a loop of short timeouts, the request keeps its place for as long as it waits.
    ///
    /// ```
    /// # use fifo_rwlock::{Cancellation, Error, Request, RwLock, RwLockExt};
    /// let (lock, shutdown) = (RwLock::new(0), Cancellation::new());
    /// let until_shutdown = Request::new().cancel_on(&shutdown);
    /// assert!(lock.write_with(until_shutdown).is_ok());
    /// shutdown.cancel();
    /// assert_eq!(lock.write_with(until_shutdown).err(), Some(Error::Cancelled));
    /// ```
    #[inline]
    pub fn cancel_on(self, cancellation: &Cancellation) -> Self {
        self.cancel_on_key(cancellation.key())
    }

    #[inline]
    pub(crate) fn cancel_on_key(mut self, key: CancelKey) -> Self {
        self.cancellation = Some(key);
        self
    }

    #[inline]
    pub(crate) fn cancellation(&self) -> Option<CancelKey> {
        self.cancellation
    }

    #[inline]
    const fn limited(limit: Limit) -> Self {
        Self {
            limit,
            expedited: false,
            cancellation: None,
        }
    }

    pub(crate) fn is_expedited(&self) -> bool {
        self.expedited
    }

    #[inline]
    pub(crate) fn has_time_limit(&self) -> bool {
        !matches!(self.limit, Limit::None)
    }

    #[inline]
    pub(crate) fn has_no_options(&self) -> bool {
        !self.has_time_limit() && self.cancellation.is_none() && !self.expedited
    }

    /// A request of the same rank that cannot fail.
    #[inline]
    pub(crate) fn without_limits(&self) -> &'static Self {
        match self.expedited {
            true => &const { Self::new().expedited() },
            false => &const { Self::new() },
        }
    }

    /// With a timeout turned into a deadline, so that several waits can share it.
    #[inline]
    pub(crate) fn starting_now(self) -> Self {
        let limit = self.expiry().map_or(self.limit, Limit::Deadline);
        Self { limit, ..self }
    }

    pub(crate) fn is_poll(&self) -> bool {
        self.limit == Limit::Poll
    }

    /// The one deadline of a use that starts now.
    pub(crate) fn expiry(&self) -> Option<Instant> {
        match self.limit {
            Limit::None | Limit::Poll => None,
            Limit::Timeout(after) => Instant::now().checked_add(after),
            Limit::Deadline(at) => Some(at),
        }
    }
}
