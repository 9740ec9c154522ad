//! A priority-inheriting (PI) futex whose owner never locked it: the waiter writes the owner in.
//!
//! The kernel lends a blocked thread's priority to whichever thread the futex word names. The order
//! of the calls is `set_owner` and `wait` by the waiter, and `unlock` by the owner.

#![forbid(unsafe_code)]

use super::pi_error::PiError;
use crate::sys::fatal;
use crate::sys::primitives::{AtomicU32, futex};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::{Duration, Instant};

/// If the kernel will not let a thread block on a PI futex, nobody wakes that thread, so it looks
/// again this often. This is for progress, not speed. Its test is tests/faults/without_pi.rs.
const NAP: Duration = Duration::from_micros(50);

/// Sleeps for `NAP` on a futex that nobody wakes. `thread::sleep` would be a point at which
/// `pthread_cancel` ends a C program's thread.
pub(super) fn nap() {
    futex::wait(&AtomicU32::new(0), 0, u32::MAX, Some(Instant::now() + NAP));
}

pub(crate) struct PiFutex(AtomicU32);

impl PiFutex {
    pub(crate) const fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    /// Whether the kernel has PI futexes, and the inner mutex is one. The portable one is not.
    pub(crate) fn is_supported() -> bool {
        !cfg!(fifo_rwlock_portable) && futex::lock_pi(&AtomicU32::new(0), None).is_ok()
    }

    /// Names the owner, which is then the only thread that can end `wait`.
    pub(crate) fn set_owner(&self, owner: u32) {
        self.0.store(owner, Relaxed);
    }

    /// Sleeps, while the owner runs at this thread's priority, until it unlocks or exits.
    pub(crate) fn wait(&self, deadline: Option<Instant>) -> Result<(), PiError> {
        if self.0.load(Relaxed) != 0 {
            futex::lock_pi(&self.0, deadline)?;
        }
        acquire(&self.0);
        Ok(())
    }

    /// Called by the owner. The waiter may return, and free the futex, as soon as the word is written.
    pub(crate) fn unlock(&self, owner: u32) {
        unlock(&self.0, owner);
    }

    /// As `unlock`, unless that needs a system call because the waiter has entered the kernel.
    /// Returns whether it has unlocked the futex.
    pub(crate) fn unlock_without_the_kernel(&self, owner: u32) -> bool {
        unlock_without_the_kernel(&self.0, owner)
    }

    /// For the waiter, `me`: whether the owner has unlocked the futex.
    pub(crate) fn is_unlocked(&self, me: u32) -> bool {
        [0, me].contains(&(acquire(&self.0) & libc::FUTEX_TID_MASK))
    }

    /// For the waiter, `me`: waits until the owner has unlocked the futex, whatever became of an
    /// earlier `wait`. The owner must be on its way to do that.
    ///
    /// The word names `me` only once a `wait` has succeeded, and that call has acquired from the owner.
    pub(crate) fn wait_until_unlocked(&self, me: u32) {
        while owner_of(&self.0) != me && self.wait(None).is_err() {
            nap();
        }
    }
}

/// After the kernel has handed over `word`.
pub(super) fn acquire(word: &AtomicU32) -> u32 {
    // Acquire pairs with both releases in `unlock`. The kernel's own writes to the word are
    // read-modify-writes, so they continue the release sequence.
    word.load(Acquire)
}

/// Unlocks a PI futex that the calling thread, `owner`, has.
#[inline]
pub(super) fn unlock(word: &AtomicU32, owner: u32) {
    if !try_unlock(word, owner) {
        fatal(format_args!(
            "the kernel denies that this thread owns a PI futex"
        ));
    }
}

/// Unlocks a PI futex if it names the calling thread, `me`. The kernel may still deny that, if the
/// word was written for an earlier thread with the same id, whose exit has unlocked it.
pub(super) fn unlock_if_owned(word: &AtomicU32, me: u32) {
    if owner_of(word) == me {
        try_unlock(word, me);
    }
}

#[inline]
fn try_unlock(word: &AtomicU32, owner: u32) -> bool {
    unlock_without_the_kernel(word, owner) || {
        // Release pairs with `acquire`, and with the mutex's `take`. A failed compare-and-swap
        // releases nothing, and the kernel's barriers are outside the language's memory model.
        word.fetch_or(0, Release);
        futex::unlock_pi(word)
    }
}

#[inline]
fn unlock_without_the_kernel(word: &AtomicU32, owner: u32) -> bool {
    // Release pairs with `acquire`, and with the mutex's `take`.
    word.compare_exchange(owner, 0, Release, Relaxed).is_ok()
}

/// The thread that a PI futex names, or zero.
pub(super) fn owner_of(word: &AtomicU32) -> u32 {
    word.load(Relaxed) & libc::FUTEX_TID_MASK
}
