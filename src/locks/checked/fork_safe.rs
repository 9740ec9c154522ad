//! A mutex that the child of a `fork` can use, whatever the parent's other threads were doing.

use crate::sys::Mutex;
use std::mem;
use std::panic::RefUnwindSafe;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, compiler_fence};

/// On Linux the engine's mutex can be taken from a thread that `fork` lost. The value may then be
/// half changed, so it is abandoned for a new one.
pub(super) struct ForkSafe<T: Default> {
    value: Mutex<T>,
    in_use: AtomicBool,
}

/// A value is abandoned after a panic too.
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
        // The two fences pair with a `fork`, which sees this thread as a signal handler would.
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
