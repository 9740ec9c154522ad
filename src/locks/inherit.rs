//! Locks with priority inheritance, readers included. Linux only.
//!
//! While a request waits, whichever thread it is waiting for runs at no less than its priority: a
//! writer, each reader in turn, each waiter ahead of it, and whatever those wait for, on another of
//! these locks or on a `PTHREAD_PRIO_INHERIT` mutex. That ends when the wait does. No thread's
//! own policy is changed, no privilege is needed, and nothing is allocated.
//!
//! The API and the [order](crate#the-rules-of-order) are the plain lock's.
//! [Real-time use](crate::manual::real_time) has the worst-case wait and the limits.

#![forbid(unsafe_code)]

use super::base::Base;
use super::declare::declare;
use super::raw_lock::RawLock;
use crate::engine::PriorityInherit;
use crate::sys::PiFutex;

// What all the families share, so that a program can switch by changing only the path of its `use`.
#[doc(no_inline)]
pub use crate::{
    Access, Cancellation, CondvarExt, Error, MutexExt, Request, RwLockExt, Snapshot,
    WaitTimeoutResult, Waiter, lock_api, reader, writer,
};

/// A [`RwLock`](crate::RwLock) whose waiters lend their priority to the threads that they wait for.
///
/// At most 32 threads read at once, and a thread's nested reads count as one. A further reader
/// waits in its place, as if for a conflicting holder. [`RawRwLock`] takes another limit.
///
/// ```
/// use fifo_rwlock::{inherit, reader, writer};
///
/// static SETPOINT: inherit::RwLock<f64> = inherit::RwLock::new(0.0);
///
/// writer!(value = SETPOINT, { *value = 21.5 });
/// assert_eq!(reader!(value = SETPOINT, { *value }), 21.5);
/// ```
pub type RwLock<T> = lock_api::RwLock<RawRwLock, T>;

/// The raw lock under [`RwLock`], which at most `READERS` threads read at once. An upgradable
/// reader is one of them. The lock records each reading thread in a *slot* of six bytes, so that a
/// waiter knows whom to lend its priority to.
///
/// ```
/// use fifo_rwlock::{RwLockExt, inherit::RawRwLock, lock_api::RwLock};
///
/// let lock = RwLock::from_raw(RawRwLock::<4>::named("motor"), 0);
/// assert_eq!(lock.snapshot().to_string(), "motor: free");
/// ```
///
/// `READERS` must be at least one:
///
/// ```compile_fail,E0080
/// let _raw = fifo_rwlock::inherit::RawRwLock::<0>::new();
/// ```
pub struct RawRwLock<const READERS: usize = 32>(Base<PriorityInherit<READERS>>);

impl<const READERS: usize> RawRwLock<READERS> {
    const fn from_base(base: Base<PriorityInherit<READERS>>) -> Self {
        const { assert!(READERS > 0, "a lock needs room for at least one reader") };
        Self(base)
    }

    /// The strongest hold that the calling thread has on this lock, for code that has no guard to
    /// tell it, such as a binding to another language. A thread has a new id in the child of a
    /// `fork`, so a hold from before the fork is not reported there.
    ///
    /// ```
    /// use fifo_rwlock::{Access, inherit::RawRwLock, lock_api::RawRwLock as _};
    ///
    /// let raw = <RawRwLock>::new();
    /// assert_eq!(raw.current_hold(), None);
    /// raw.lock_shared();
    /// assert_eq!(raw.current_hold(), Some(Access::Read));
    /// ```
    #[inline]
    #[must_use]
    pub fn current_hold(&self) -> Option<Access> {
        let engine = &self.0.engine;
        engine.holds.current_hold(engine.state.load())
    }

    /// Waits until no release that has taken effect still uses the lock's memory.
    ///
    /// A release can hand the lock on before it returns. In safe Rust the releasing thread borrows
    /// the lock until then. Code that frees the lock through a raw pointer, as soon as it is neither
    /// held nor awaited, has to call this first.
    ///
    /// ```
    /// <fifo_rwlock::inherit::RawRwLock>::new().wait_for_releases();
    /// ```
    pub fn wait_for_releases(&self) {
        drop(self.0.engine.lock());
    }
}

declare! {
    rwlock in "fifo_rwlock::inherit",
    raw: [const READERS: usize] RawRwLock<READERS>,
    guards: [] RawRwLock,
    example_raw: "<RawRwLock>",
    example_lock: "RwLock::new(7)",
    debug: "RawRwLock",
}

impl<const READERS: usize> RawLock for RawRwLock<READERS> {
    type Strategy = PriorityInherit<READERS>;

    #[inline]
    fn base(&self) -> &Base<PriorityInherit<READERS>> {
        &self.0
    }
}

/// A [`Mutex`](crate::Mutex) whose waiters lend their priority to the threads that they wait for.
///
/// ```
/// use fifo_rwlock::inherit::Mutex;
///
/// static COMMANDS: Mutex<Vec<u8>> = Mutex::new(Vec::new());
///
/// COMMANDS.lock().push(7);
/// assert_eq!(*COMMANDS.lock(), [7]);
/// ```
pub type Mutex<T> = lock_api::Mutex<RawMutex, T>;

/// The raw mutex under [`Mutex`].
///
/// ```
/// use fifo_rwlock::{MutexExt, inherit};
///
/// let mutex = inherit::Mutex::from_raw(inherit::RawMutex::named("bus"), 0);
/// assert_eq!(mutex.snapshot().to_string(), "bus: free");
/// ```
pub struct RawMutex(Base<PriorityInherit<1>>);

impl RawMutex {
    const fn from_base(base: Base<PriorityInherit<1>>) -> Self {
        Self(base)
    }
}

declare!(mutex in "fifo_rwlock::inherit");

impl RawLock for RawMutex {
    type Strategy = PriorityInherit<1>;

    #[inline]
    fn base(&self) -> &Base<PriorityInherit<1>> {
        &self.0
    }
}

/// A [`Condvar`](crate::Condvar) for [`Mutex`]. A notified thread lends its priority while it waits
/// for the mutex. Until it is notified it lends nothing, since any thread might be the notifier.
///
/// ```
/// use fifo_rwlock::inherit::{Condvar, Mutex};
/// use std::time::Duration;
///
/// let (mutex, changed) = (Mutex::new(0), Condvar::new());
/// assert!(changed.wait_for(&mut mutex.lock(), Duration::from_millis(1)).timed_out());
/// ```
pub type Condvar = lock_api::Condvar<RawCondvar>;

declare!(condvar in "fifo_rwlock::inherit");

/// Whether the kernel lends priorities. If it does not, as in some sandboxes and debuggers, the
/// order holds but nothing is inherited. It makes one system call.
///
/// ```
/// if !fifo_rwlock::inherit::is_supported() {
///     eprintln!("no priority inheritance here: waits are not bounded under load");
/// }
/// ```
#[must_use]
pub fn is_supported() -> bool {
    PiFutex::is_supported()
}

/// Starts relay threads until the process has `count` of them, which makes timeouts prompt.
///
/// A thread that lends its priority to a running thread spins in the kernel, and cannot notice its
/// timeout there. A *relay* is a sleeping thread that passes the priority on, so that the waiter
/// sleeps too. Timed requests, cancellable ones and `SCHED_DEADLINE` waiters, on every lock of this
/// module, use a relay if one is free. Without one they still lend, but a timeout or a cancellation
/// can be late by the rest of a critical section.
///
/// A request needs one relay at a time. After a timeout that relay stays attached to the holder
/// until the holder releases, and only requests that wait for the same holder can use it meanwhile.
/// So start one for each thread that makes such requests, and one for each thread that may hold a
/// lock for longer than their timeouts. A spare one helps time-sharing waiters, which do not wait
/// for a relay that has yet to go back to sleep.
///
/// **Call this before pinning the calling thread.** Relays get its CPU affinity, and a relay has to
/// run for a moment, at its waiter's priority, to pass on a grant. If more urgent threads occupy
/// all the CPUs that it may use, that waiter is held up.
///
/// Relays are time-sharing threads named `fifo-relay`. They block all signals, use no CPU while
/// idle, and do not keep the process from exiting. They are never stopped. The child of a `fork`
/// has none, and can start its own.
///
/// # Errors
///
/// [`Unsupported`](std::io::ErrorKind::Unsupported) if the kernel lacks the futex calls, or the
/// error of starting a thread, which a `SCHED_DEADLINE` thread cannot do. The locks work on, with
/// the relays that have started.
///
/// ```
/// if let Err(error) = fifo_rwlock::inherit::start_relays(4) {
///     eprintln!("timeouts may be late: {error}");
/// }
/// ```
pub fn start_relays(count: usize) -> std::io::Result<()> {
    crate::sys::relay_pool::start(count)
}
