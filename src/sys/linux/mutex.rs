//! A priority-inheriting mutex. Its word is 0, or the owner's thread id plus the kernel's flags.

use crate::sys::primitives::{AtomicU32, futex, scheduler, spin_until, yield_now};
use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

/// An owner that is running is done well within this; one that is not needs the kernel's help.
const SPIN: Duration = Duration::from_micros(5);

/// The kernel hands the mutex to a sleeper, which then owns it without running, so that the next
/// contender sleeps too: a convoy that lasts. A thread with no real-time priority to lend keeps
/// out of that by first yielding to the owner.
const YIELDS: u32 = 16;

#[repr(C)]
pub(crate) struct Mutex<T> {
    value: UnsafeCell<T>,
    word: AtomicU32,
}

// SAFETY: only the one thread that owns the word reaches the value.
unsafe impl<T: Send> Sync for Mutex<T> {}

impl<T> Mutex<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self {
            word: AtomicU32::new(0),
            value: UnsafeCell::new(value),
        }
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        let owner: u32 = futex::thread_id();
        if !self.try_lock(owner) {
            self.lock_contended(owner);
        }
        MutexGuard {
            mutex: self,
            owner,
            not_send: PhantomData,
        }
    }

    fn try_lock(&self, owner: u32) -> bool {
        // Acquire pairs with both releases in the guard's `drop`.
        let swapped = self.word.compare_exchange(0, owner, Acquire, Relaxed);
        swapped.is_ok()
    }

    #[cold]
    fn lock_contended(&self, owner: u32) {
        let try_lock = || self.word.load(Relaxed) == 0 && self.try_lock(owner);
        if spin_until(SPIN, try_lock) {
            return;
        }
        if scheduler::shares_time() {
            for _ in 0..YIELDS {
                yield_now();
                if try_lock() {
                    return;
                }
            }
        }
        futex::lock_pi(&self.word);
        // Acquire pairs with both releases in the guard's `drop`. The kernel's own writes to the
        // word are read-modify-writes, so they continue the release sequence.
        self.word.load(Acquire);
    }
}

pub(crate) struct MutexGuard<'a, T> {
    mutex: &'a Mutex<T>,
    owner: u32,
    not_send: PhantomData<*mut T>,
}

impl<T> Drop for MutexGuard<'_, T> {
    fn drop(&mut self) {
        let word: &AtomicU32 = &self.mutex.word;
        // Release pairs with `try_lock` and `lock_contended`.
        if word
            .compare_exchange(self.owner, 0, Release, Relaxed)
            .is_err()
        {
            // Release pairs with the same two. A failed compare-and-swap releases nothing, and the
            // kernel's barriers are outside the language's memory model.
            word.fetch_or(0, Release);
            futex::unlock_pi(word);
        }
    }
}

impl<T> Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: this guard owns the word.
        unsafe { &*self.mutex.value.get() }
    }
}

impl<T> DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: this guard owns the word, and is borrowed exclusively.
        unsafe { &mut *self.mutex.value.get() }
    }
}
