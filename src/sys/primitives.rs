//! The real atomics, cells, clock and system calls. `model` has loom's, under the same names.

use std::time::{Duration, Instant};

pub(crate) use std::cell::Cell;
pub(crate) use std::sync::atomic::{AtomicPtr, AtomicU32};
pub(crate) use std::thread::yield_now;

#[cfg(all(target_os = "linux", not(fifo_rwlock_portable)))]
#[path = "linux/futex.rs"]
pub(super) mod futex;
#[cfg(all(target_os = "linux", not(fifo_rwlock_portable)))]
#[path = "linux/scheduler.rs"]
pub(crate) mod scheduler;

#[cfg(not(all(target_os = "linux", not(fifo_rwlock_portable))))]
pub(super) use std::sync::{Condvar, Mutex, MutexGuard};

/// What std can tell about scheduling: nothing.
#[cfg(not(all(target_os = "linux", not(fifo_rwlock_portable))))]
pub(crate) mod scheduler {
    pub(crate) fn current_cpu() -> u32 {
        0
    }

    pub(crate) fn shares_time() -> bool {
        true
    }
}

/// A thread-local that is `const`. Without a destructor, it needs no allocation or registration.
macro_rules! per_thread {
    (static $name:ident: $type:ty = $value:expr) => {
        std::thread_local!(static $name: $type = const { $value });
    };
}
pub(crate) use per_thread;

pub(crate) fn has_passed(deadline: Instant) -> bool {
    Instant::now() >= deadline
}

/// Spins until `done`, for about `budget` at most, and says whether it was done. Never yields.
pub(crate) fn spin_until(budget: Duration, mut done: impl FnMut() -> bool) -> bool {
    /// Checks between two readings of the clock. A short wait never reads it.
    const BURST: u32 = 16;

    let mut start: Option<Instant> = None;
    loop {
        for _ in 0..BURST {
            if done() {
                return true;
            }
            std::hint::spin_loop();
        }
        let now = Instant::now();
        if now - *start.get_or_insert(now) >= budget {
            return false;
        }
    }
}
