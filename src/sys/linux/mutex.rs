//! A priority-inheriting mutex. Its word is 0, or the owner's thread id plus the kernel's flags.
//!
//! A child process may inherit the word with the id of a parent's thread, which will never unlock
//! it. The id does not show that, since a thread of the child may have the same one. So the mutex
//! records the process that uses it, and each process *adopts* it, clearing the word, before any of
//! its threads locks it. What the lost owner was changing is about other lost threads, and the
//! caller discards it.

use super::pi_futex;
use crate::sys::primitives::{
    AtomicU32, futex, process_id, scheduler, skips_adoption, spin_until, thread, wakers, yield_now,
};
use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

/// An owner that is running is done well within this; one that is not needs the kernel's help.
/// Without the spin, `compare -- 24/100 64/100` halve.
const SPIN: Duration = Duration::from_micros(5);

/// The kernel hands the mutex to a sleeping thread, which then owns it without running, so that the
/// next contender sleeps too: a convoy that lasts. A thread with no real-time priority to lend
/// keeps out of that by first yielding to the owner. Without the yields, 512/100 in
/// `compare -- delegated` loses about 40%.
const YIELDS: u32 = 16;

/// Set beside a process id while a thread of that process is clearing the word.
const CLEARING: u32 = 1 << 31;

#[repr(C)]
pub(crate) struct Mutex<T> {
    value: UnsafeCell<T>,
    raw: RawMutex,
}

// SAFETY: only the one thread that owns the word reaches the value.
unsafe impl<T: Send> Sync for Mutex<T> {}

impl<T> Mutex<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self {
            raw: RawMutex {
                word: AtomicU32::new(0),
                process: AtomicU32::new(0),
            },
            value: UnsafeCell::new(value),
        }
    }

    #[inline]
    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.lock_yielding_if(true)
    }

    #[inline]
    pub(crate) fn lock_yielding_if(&self, yields: bool) -> MutexGuard<'_, T> {
        MutexGuard {
            mutex: self,
            owner: self.raw.lock(yields),
            not_send: PhantomData,
        }
    }

    #[cfg(all(test, feature = "_internal", not(fifo_rwlock_loom)))]
    pub(crate) fn owner(&self) -> u32 {
        pi_futex::owner_of(&self.raw.word)
    }
}

/// The part that does not depend on the value, and so is compiled once.
struct RawMutex {
    word: AtomicU32,
    /// The process that last adopted the mutex, or zero.
    process: AtomicU32,
}

impl RawMutex {
    /// Returns the calling thread's id.
    fn lock(&self, yields: bool) -> u32 {
        while !self.is_adopted() {
            futex::wait(&self.process, process_id() | CLEARING, u32::MAX, None);
        }
        let me = thread::id();
        if !self.take(me) {
            self.lock_contended(me, yields);
        }
        me
    }

    /// Adopts the mutex if need be. It fails only while another thread is clearing the word.
    #[inline]
    fn is_adopted(&self) -> bool {
        if skips_adoption() {
            return true;
        }
        // Acquire pairs with the store in `adopt`.
        let (last, us) = (self.process.load(Acquire), process_id());
        last == us || self.adopt(last, us)
    }

    #[cold]
    fn adopt(&self, last: u32, us: u32) -> bool {
        if last == us | CLEARING {
            return false;
        }
        // Only one thread may clear the word. A second could be late, and clear a live owner that
        // has the lost one's id. If the word is clear already, no thread has to wait for another.
        let is_owned = self.word.load(Relaxed) != 0;
        let next = if is_owned { us | CLEARING } else { us };
        // Acquire pairs with the store below.
        if let Err(now) = self.process.compare_exchange(last, next, Acquire, Acquire) {
            return now == us;
        }
        if is_owned {
            self.word.update(Relaxed, Relaxed, |_| 0);
            // Release pairs with `is_adopted`, and with the compare-and-swap above.
            self.process.store(us, Release);
            futex::wake(&self.process, u32::MAX, i32::MAX as u32);
        }
        true
    }

    #[inline]
    fn take(&self, me: u32) -> bool {
        // Acquire pairs with both releases in `pi_futex::unlock`.
        let swapped = self.word.compare_exchange(0, me, Acquire, Relaxed);
        swapped.is_ok()
    }

    #[cold]
    fn lock_contended(&self, me: u32, yields: bool) {
        let try_lock = || self.word.load(Relaxed) == 0 && self.take(me);
        if !wakers::owner_is_pre_empted(&self.word) && spin_until(SPIN, try_lock) {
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
        loop {
            if futex::lock_pi(&self.word, None).is_ok() {
                pi_futex::acquire(&self.word);
                return;
            }
            pi_futex::nap();
            if try_lock() {
                return;
            }
        }
    }
}

pub(crate) struct MutexGuard<'a, T> {
    mutex: &'a Mutex<T>,
    owner: u32,
    not_send: PhantomData<*mut T>,
}

impl<T> Drop for MutexGuard<'_, T> {
    fn drop(&mut self) {
        pi_futex::unlock(&self.mutex.raw.word, self.owner);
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
