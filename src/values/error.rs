//! Why a request failed.

use std::{fmt, io};

/// Why a request was not granted. A failed request holds nothing and has left the queue.
///
/// It converts to an [`io::Error`] of the matching kind, so `?` works in I/O code.
///
/// ```
/// use fifo_rwlock::{Error, Request, RwLock, RwLockExt};
/// use std::io;
///
/// let lock = RwLock::new(0);
/// let _writing = lock.write();
/// let error = lock.read_with(Request::poll()).unwrap_err();
/// assert_eq!(error, Error::WouldBlock);
/// assert_eq!(io::Error::from(error).kind(), io::ErrorKind::WouldBlock);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// A poll would have had to wait.
    WouldBlock,
    /// The timeout or deadline passed before the request's turn came.
    TimedOut,
    /// A `checked` lock found that the request would wait for its own thread, directly or through
    /// a cycle of other threads.
    WouldDeadlock,
    /// A `ceiling` lock was not allowed to raise the thread's priority.
    PriorityDenied,
    /// The request's [`Cancellation`](crate::Cancellation) was cancelled, or dropped, before the
    /// request was granted.
    Cancelled,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::WouldBlock => "the lock cannot be granted without waiting",
            Self::TimedOut => "timed out waiting for the lock",
            Self::Cancelled => "the request for the lock was cancelled",
            Self::WouldDeadlock => "the request would wait for its own thread",
            Self::PriorityDenied => {
                "not allowed to raise the thread to the lock's priority ceiling: \
                 that needs CAP_SYS_NICE, or an RLIMIT_RTPRIO of at least the ceiling; \
                 even root is refused in a cgroup whose cpu.rt_runtime_us is 0, \
                 in a user namespace, or by a sandbox that forbids real-time scheduling"
            }
        })
    }
}

impl std::error::Error for Error {}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match error {
            Error::WouldBlock => io::ErrorKind::WouldBlock,
            Error::TimedOut => io::ErrorKind::TimedOut,
            Error::WouldDeadlock => io::ErrorKind::Deadlock,
            Error::PriorityDenied => io::ErrorKind::PermissionDenied,
            // Not `Interrupted`, on which callers try again.
            Error::Cancelled => io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}
