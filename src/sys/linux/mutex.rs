//! A priority-inheriting mutex. Its word is 0, or the owner's thread id plus the kernel's flags.

use super::loan;
use crate::sys::primitives::{AtomicU32, futex, scheduler, spin_until, thread, yield_now};
use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::time::Duration;

/// An owner that is running is done well within this; one that is not needs the kernel's help.
const SPIN: Duration = Duration::from_micros(5);

/// The kernel hands the mutex to a sleeper, which then owns it without running, so that the next
/// contender sleeps too: a convoy that lasts. A thread with no real-time priority to lend keeps
/// out of that by first yielding to the owner.
const YIELDS: u32 = 16;

/// Without PI futexes nobody wakes a contender, so it looks again this often.
const NAP: Duration = Duration::from_micros(50);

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

    #[inline]
    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.lock_yielding_if(true)
    }

    #[inline]
    pub(crate) fn lock_yielding_if(&self, yields: bool) -> MutexGuard<'_, T> {
        let me = thread::id();
        if !self.take_from(0, me) {
            self.lock_contended(me, yields);
        }
        self.guard(me)
    }

    pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        let me = thread::id();
        self.take_from(0, me).then(|| self.guard(me))
    }

    fn guard(&self, owner: u32) -> MutexGuard<'_, T> {
        MutexGuard {
            mutex: self,
            owner,
            not_send: PhantomData,
        }
    }

    fn take_from(&self, word: u32, me: u32) -> bool {
        // Acquire pairs with both releases in `loan::unlock`.
        let swapped = self.word.compare_exchange(word, me, Acquire, Relaxed);
        swapped.is_ok()
    }

    #[cold]
    fn lock_contended(&self, me: u32, yields: bool) {
        let try_lock = || self.word.load(Relaxed) == 0 && self.take_from(0, me);
        if spin_until(SPIN, try_lock) {
            return;
        }
        if yields && scheduler::shares_time() {
            for _ in 0..YIELDS {
                yield_now();
                if try_lock() {
                    return;
                }
            }
        }
        while !self.take_from_the_lost(me) {
            if futex::lock_pi(&self.word, None).is_ok() {
                return loan::acquire(&self.word);
            }
            std::thread::sleep(NAP);
            if try_lock() {
                return;
            }
        }
    }

    /// In the child of a `fork`, the owner may be a thread of the parent. What it was changing is
    /// then about other lost threads, and the caller discards it.
    fn take_from_the_lost(&self, me: u32) -> bool {
        let word = self.word.load(Relaxed);
        let owner = word & libc::FUTEX_TID_MASK;
        owner != 0 && thread::is_gone(owner) && self.take_from(word, me)
    }

    #[cfg(all(test, fifo_rwlock_checkout, not(fifo_rwlock_loom)))]
    pub(crate) fn owner(&self) -> u32 {
        self.word.load(Relaxed) & libc::FUTEX_TID_MASK
    }
}

pub(crate) struct MutexGuard<'a, T> {
    mutex: &'a Mutex<T>,
    owner: u32,
    not_send: PhantomData<*mut T>,
}

impl<T> Drop for MutexGuard<'_, T> {
    fn drop(&mut self) {
        loan::unlock(&self.mutex.word, self.owner);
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
