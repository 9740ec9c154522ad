//! The real atomics, cells, clock and system calls. `model` has loom's, under the same names.

#[cfg(target_os = "linux")]
mod clock;
#[cfg(target_os = "linux")]
#[cfg_attr(fifo_rwlock_portable, allow(dead_code))]
pub(super) mod futex;
#[cfg(target_os = "linux")]
mod identity;
#[cfg(target_os = "linux")]
pub(crate) mod relay_pool;
pub(crate) mod scheduler;
#[cfg(all(test, feature = "_internal"))]
#[path = "../../../tests/internal/sys/stepped.rs"]
pub(crate) mod stepped;
#[cfg(target_os = "linux")]
pub(crate) mod thread;
#[cfg(target_os = "linux")]
#[cfg_attr(fifo_rwlock_portable, allow(dead_code))]
pub(super) mod wakers;

use std::time::{Duration, Instant};

pub(crate) use std::cell::Cell;
#[cfg(not(all(test, feature = "_internal")))]
pub(crate) use std::sync::atomic::{AtomicPtr, AtomicU32};
pub(crate) use std::thread::yield_now;
#[cfg(all(test, feature = "_internal"))]
pub(crate) use stepped::{AtomicPtr, AtomicU32};

/// What the portable back end is made of.
#[cfg(any(not(target_os = "linux"), fifo_rwlock_portable, miri))]
pub(super) mod parking {
    pub(in crate::sys) use std::sync::{Mutex, MutexGuard};
    pub(in crate::sys) use std::thread::{Thread, current, park, park_timeout};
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

/// Never zero, and different in the child of a `fork`. On Linux it differs from that of every
/// ancestor process, whatever ids the kernel gave them.
#[inline]
pub(crate) fn process_id() -> u32 {
    cfg_select! {
        target_os = "linux" => identity::process_id(),
        unix => std::process::id(),
        _ => 1,
    }
}

/// Whether the inner mutex may leave out its check for a `fork`. Only a model ever may.
#[cfg(all(target_os = "linux", not(fifo_rwlock_portable)))]
#[inline]
pub(super) fn skips_adoption() -> bool {
    false
}

/// Spins until `done`, for about `budget` at most, and says whether it was done. Never yields.
#[inline]
pub(crate) fn spin_until(budget: Duration, mut done: impl FnMut() -> bool) -> bool {
    #[cfg(all(test, feature = "_internal"))]
    if stepped::is_hooked() {
        return stepped::spin(done);
    }
    let mut start = None;
    while !done() {
        std::hint::spin_loop();
        let now = Instant::now();
        if now - *start.get_or_insert(now) >= budget {
            return false;
        }
    }
    true
}
