//! A mutex that the child of a `fork` can use, whatever the parent's other threads were doing.

use crate::sys::Mutex;
use std::mem;
use std::panic::RefUnwindSafe;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, compiler_fence};

/// A mutex around a value that is replaced with its default if a thread stopped while using it.
///
/// The child of a `fork` has only the thread that forked, so another thread may have left this mutex
/// locked. On Linux `sys::Mutex` lets the child take it from such a thread. The value may then be
/// half changed, so it is leaked rather than used or dropped. The portable back end's mutex would
/// stay locked.
pub(super) struct ForkSafe<T: Default> {
    value: Mutex<T>,
    /// Set while `with` runs its closure. Finding it set after locking means that one never ended.
    in_use: AtomicBool,
}

/// A panic in `with` leaves `in_use` set too, so no caller sees a half-changed value.
impl<T: Default> RefUnwindSafe for ForkSafe<T> {}

impl<T: Default> Drop for ForkSafe<T> {
    fn drop(&mut self) {
        // The destructor of a half-changed value must not run either.
        if *self.in_use.get_mut() {
            self.with(|_| ());
        }
    }
}

impl<T: Default> ForkSafe<T> {
    pub(super) const fn new(value: T) -> Self {
        Self {
            value: Mutex::new(value),
            in_use: AtomicBool::new(false),
        }
    }

    pub(super) fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        let mut value = self.value.lock();
        if self.in_use.load(Relaxed) {
            mem::forget(mem::take(&mut *value));
        }
        self.in_use.store(true, Relaxed);
        // A `fork` copies this thread's memory as of some instruction, much as a signal handler
        // would see it. The two fences keep the compiler from moving a write of `work` outside the
        // two stores of the flag.
        compiler_fence(SeqCst);
        let result = work(&mut value);
        compiler_fence(SeqCst);
        self.in_use.store(false, Relaxed);
        result
    }
}

#[cfg(all(test, not(fifo_rwlock_loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_value_that_was_left_half_changed_is_replaced() {
        let pair = ForkSafe::new((1, 1));
        assert_eq!(pair.with(|pair| *pair), (1, 1));
        let cut_short = std::panic::catch_unwind(|| {
            pair.with(|pair| {
                pair.0 = 2;
                std::panic::resume_unwind(Box::new(()))
            })
        });
        assert!(cut_short.is_err());
        assert_eq!(pair.with(|pair| *pair), (0, 0));
    }

    #[test]
    fn a_value_that_was_left_half_changed_is_not_dropped() {
        use std::sync::Arc;

        for (half_changed, owners_left) in [(false, 1), (true, 2)] {
            let shared = Arc::new(());
            let value = ForkSafe::new(Arc::clone(&shared));
            value.in_use.store(half_changed, Relaxed);
            drop(value);
            assert_eq!(Arc::strong_count(&shared), owners_left);
        }
    }
}
