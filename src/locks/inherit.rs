//! Locks with priority inheritance, readers included. Linux only.
//!
//! While a request waits, whichever thread it is waiting for runs at no less than its priority: a
//! writer, each reader in turn, each waiter ahead of it, and whatever those wait for, on another of
//! these locks or on a `PTHREAD_PRIO_INHERIT` mutex. That ends when the wait does. The policy of
//! none of your threads is changed, no privilege is needed, and nothing is allocated. While nothing
//! waits or writes, readers do not wait for each other.
//!
//! **A `SCHED_DEADLINE` waiter lends nothing unless the program has called [`start_relays`],** because
//! Linux can hang when it passes a deadline on. That can still happen if the deadline comes through a
//! `PTHREAD_PRIO_INHERIT` mutex, and in [two rarer ways](crate::manual::real_time#sched_deadline-threads).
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

    /// Whether the calling thread has a hold of exactly `access` on this lock, for code that has no
    /// guard to tell it, such as a binding to another language. A thread has a new id in the child of
    /// a `fork`, so a hold from before the fork is not reported there.
    ///
    /// ```
    /// use fifo_rwlock::{Access, inherit::RawRwLock, lock_api::RawRwLock as _};
    ///
    /// let raw = <RawRwLock>::new();
    /// raw.lock_shared();
    /// assert!(raw.current_thread_holds(Access::Read));
    /// assert!(!raw.current_thread_holds(Access::Write));
    /// ```
    #[inline]
    #[must_use]
    pub fn current_thread_holds(&self, access: Access) -> bool {
        let engine = &self.0.engine;
        engine.holds.own_holds(engine.state.load()).has(access)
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
        // Acquire pairs with the release of a private slot, which the caller has seen to be free.
        std::sync::atomic::fence(std::sync::atomic::Ordering::Acquire);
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

/// Starts relay threads until the process has `count` of them.
///
/// A *relay* is a sleeping thread through which a waiter lends its priority. Relays make timeouts and
/// cancellations prompt, and a `SCHED_DEADLINE` waiter lends only through one.
/// [Real-time use](crate::manual::real_time#timeouts-and-relays) says how many to start. **Call this
/// before pinning the calling thread,** since relays get its CPU affinity.
///
/// **Relays need a kernel with [three fixes](crate::manual::process#kernels):** on the 6.12 series
/// that is 6.12.91, or 6.12.110 with PREEMPT_RT, and on 6.1 it is 6.1.175. They are never stopped,
/// which [limits](crate::manual::process) `pthread_exit` in `main`, `unshare` and `dlclose`.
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
