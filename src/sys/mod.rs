//! The back ends. Every platform `cfg` of the lock is here.
//!
//! A back end gives a `Mutex`, and a `Condvar` that can name whom it wakes:
//!
//! - `Sleeper` is one waiter's part of a condition variable, kept in its token.
//! - `wait` drops the mutex and sleeps. It does not take the mutex again, and may return early.
//! - `notify`, under the mutex, returns a `Wake` if the sleeper is asleep, to be sent afterwards.
//! - `forget`, under the mutex, is for a sleeper that stops waiting without being notified.
//!
//! Below the back ends lie the primitives: the real ones, or loom's for the models.

use std::fmt;
use std::io::{self, Write};

#[cfg(all(test, fifo_rwlock_loom))]
pub(crate) mod model;
#[cfg(all(test, fifo_rwlock_loom))]
use model as primitives;
#[cfg(not(all(test, fifo_rwlock_loom)))]
mod primitives;

#[cfg(all(target_os = "linux", not(fifo_rwlock_portable)))]
#[path = "linux/mod.rs"]
mod back_end;
#[cfg(not(all(target_os = "linux", not(fifo_rwlock_portable))))]
#[path = "portable.rs"]
mod back_end;

#[cfg(target_os = "linux")]
#[path = "linux/policy.rs"]
mod policy;
#[cfg(target_os = "linux")]
pub(crate) use policy::Policy;

pub(crate) use back_end::{Condvar, Mutex, MutexGuard, Sleeper, WAKES_ARE_TARGETED, Wake};
pub(crate) use primitives::{
    AtomicPtr, AtomicU32, Cell, has_passed, per_thread, scheduler, spin_until, yield_now,
};

/// Ends the process. Unwinding is no option while other threads point at this thread's token, and
/// neither is allocating, since the allocator may be using the lock.
#[cold]
pub(crate) fn fatal(reason: fmt::Arguments<'_>) -> ! {
    // The abort matters more than the message.
    let _ = writeln!(io::stderr(), "fifo-rwlock: {reason}; aborting");
    std::process::abort()
}
