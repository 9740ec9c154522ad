//! The back ends, which give the engine its inner mutex and its ways to sleep.
//!
//! Each token has a `Parker`, which puts its thread to sleep. The calls, in order:
//!
//! 1. The waiter calls `prepare_park` under the inner mutex, and gets a `ParkHandle`.
//! 2. It unlocks the mutex and calls `ParkHandle::park`, which may return early.
//! 3. A waker calls `prepare_unpark` under the inner mutex. It gets an `Unparker`, unless the waiter
//!    is known to be running. Only the waiter itself says that it is, so each waker sends a wake-up
//!    of its own, and does not depend on an earlier waker that may have been pre-empted.
//! 4. The waker calls `Unparker::unpark`, usually after it has unlocked the mutex.
//!
//! `Sleepers` is a group of parkers that one system call can wake. It has the same two `prepare`
//! calls, and `forget` for a parker whose token leaves the queue.
//!
//! Below the back ends lie the primitives: the `real` ones, or in the models loom's, which are in
//! `tests/internal/sys`.
//!
//! Miri gets the portable back end, since it refuses a futex wake on a token that has been freed. The
//! `real` primitives also leave out each system call that it lacks. `.ci/miri` checks that.

use std::fmt;
use std::io::{self, Write};

#[cfg(all(test, fifo_rwlock_loom))]
#[path = "../../tests/internal/sys/model/mod.rs"]
pub(crate) mod model;
#[cfg(not(all(test, fifo_rwlock_loom)))]
pub(crate) mod real;
#[cfg(all(test, fifo_rwlock_loom))]
use model as primitives;
#[cfg(not(all(test, fifo_rwlock_loom)))]
use real as primitives;

#[cfg(target_os = "linux")]
#[cfg_attr(miri, allow(dead_code, unused_imports))]
mod linux;
#[cfg(any(not(target_os = "linux"), fifo_rwlock_portable, miri))]
mod portable;
#[cfg(all(target_os = "linux", not(fifo_rwlock_portable), not(miri)))]
use linux as back_end;
#[cfg(any(not(target_os = "linux"), fifo_rwlock_portable, miri))]
use portable as back_end;

pub(crate) use back_end::{Mutex, MutexGuard, ParkHandle, Parker, Sleepers, Unparker};
#[cfg(target_os = "linux")]
pub(crate) use linux::{Class, PiError, PiFutex, Policy, Relay, RelayError};
pub(crate) use primitives::{
    AtomicPtr, AtomicU32, Cell, has_passed, per_thread, process_id, scheduler, spin_until,
    yield_now,
};
#[cfg(target_os = "linux")]
pub(crate) use primitives::{relay_pool, thread};

/// The states of a parker. Its own thread sets the first two, and a waker the third.
const RUNNING: u32 = 0;
const PARKED: u32 = 1;
const UNPARKED: u32 = 2;

/// Ends the process. Unwinding is no option while other threads point at this thread's token, and
/// neither is allocating, since the allocator may be using the lock.
#[cold]
pub(crate) fn fatal(reason: fmt::Arguments<'_>) -> ! {
    // The abort matters more than the message.
    let _ = write_to_stderr(format_args!("fifo-rwlock: {reason}; aborting\n"));
    std::process::abort()
}

/// On Unix it goes around `io::stderr`, whose lock allocates at its first use on some systems, such
/// as macOS. Another thread may also hold that lock while it waits for one of ours.
fn write_to_stderr(message: fmt::Arguments<'_>) -> io::Result<()> {
    cfg_select! {
        unix => {
            use std::os::fd::{AsRawFd, FromRawFd};
            // SAFETY: std assumes that this descriptor is always open, and the file never closes it.
            let file = unsafe { std::fs::File::from_raw_fd(io::stderr().as_raw_fd()) };
            std::mem::ManuallyDrop::new(file).write_fmt(message)
        }
        _ => io::stderr().write_fmt(message),
    }
}
