//! The back ends, which give the engine its mutex and its ways to sleep.
//!
//! A `Condvar` here can name whom it wakes. Each waiter has a `Parker`, which also works alone:
//!
//! - `prepare`, under the mutex, returns a `ParkHandle`. The owner sleeps in it once the mutex is dropped,
//!   and may wake early.
//! - `call`, under the mutex, returns a `Unparker`, to be sent afterwards, unless the owner is known to
//!   be awake. Only the owner says that it is, so nobody relies on another caller's wake.
//! - `forget`, under the mutex, is for a parker that leaves the queue.
//!
//! Below the back ends lie the primitives: the `real` ones, or loom's in `model`.

use std::fmt;
use std::io::{self, Write};

#[cfg(all(test, fifo_rwlock_loom))]
pub(crate) mod model;
#[cfg(not(all(test, fifo_rwlock_loom)))]
pub(crate) mod real;
#[cfg(all(test, fifo_rwlock_loom))]
use model as primitives;
#[cfg(not(all(test, fifo_rwlock_loom)))]
use real as primitives;

#[cfg(target_os = "linux")]
mod linux;
#[cfg(any(not(target_os = "linux"), fifo_rwlock_portable))]
mod portable;
#[cfg(all(target_os = "linux", not(fifo_rwlock_portable)))]
use linux as back_end;
#[cfg(any(not(target_os = "linux"), fifo_rwlock_portable))]
use portable as back_end;

pub(crate) use back_end::{Condvar, Mutex, MutexGuard, ParkHandle, Parker, Unparker};
#[cfg(target_os = "linux")]
pub(crate) use linux::{Class, PiError, PiFutex, Policy, Relay};
pub(crate) use primitives::{
    AtomicPtr, AtomicU32, Cell, has_passed, per_thread, process_id, scheduler, spin_until,
    yield_now,
};
#[cfg(target_os = "linux")]
pub(crate) use primitives::{relay_pool, thread};

/// What a parker is doing. Its owner sets the first two, and a caller the third.
const RUNNING: u32 = 0;
const PARKED: u32 = 1;
const UNPARKED: u32 = 2;

/// Ends the process. Unwinding is no option while other threads point at this thread's token, and
/// neither is allocating, since the allocator may be using the lock.
#[cold]
pub(crate) fn fatal(reason: fmt::Arguments<'_>) -> ! {
    // The abort matters more than the message.
    let _ = writeln!(io::stderr(), "fifo-rwlock: {reason}; aborting");
    std::process::abort()
}
