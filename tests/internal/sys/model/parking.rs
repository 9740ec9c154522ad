//! Loom's mutex and parking, shaped like std's, for the portable back end.

use super::atomic::Word;
use super::kernel::{self, BlockedOn, switching};
use std::cell::UnsafeCell;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering::{self, Acquire, Relaxed, Release};
use std::sync::{LockResult, OnceLock};
use std::time::{Duration, Instant};

pub(crate) struct Mutex<T> {
    lock: OnceLock<loom::sync::Mutex<()>>,
    value: UnsafeCell<T>,
}

// SAFETY: the value is reached only through a guard.
unsafe impl<T: Send> Sync for Mutex<T> {}

impl<T> Mutex<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self {
            lock: OnceLock::new(),
            value: UnsafeCell::new(value),
        }
    }

    pub(crate) fn lock(&self) -> LockResult<MutexGuard<'_, T>> {
        let held = switching(|| self.lock.get_or_init(Default::default).lock()).unwrap();
        Ok(MutexGuard {
            mutex: self,
            _held: held,
        })
    }
}

pub(crate) struct MutexGuard<'a, T> {
    mutex: &'a Mutex<T>,
    _held: loom::sync::MutexGuard<'a, ()>,
}

impl<T> Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the lock is held.
        unsafe { &*self.mutex.value.get() }
    }
}

impl<T> DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the lock is held, and the guard is borrowed exclusively.
        unsafe { &mut *self.mutex.value.get() }
    }
}

/// A thread's permit to run: 1 if it has been unparked.
#[derive(Clone)]
pub(crate) struct Thread(Word, usize);

impl Thread {
    fn blocked_on(&self) -> BlockedOn {
        BlockedOn::Futex(self.1, u32::MAX)
    }

    #[track_caller]
    fn swap(&self, permit: u32, order: Ordering) -> u32 {
        (self.0.try_update(order, Relaxed, |_| Some(permit))).unwrap()
    }

    #[track_caller]
    pub(crate) fn unpark(&self) {
        self.swap(1, Release);
        let parked = kernel::newest_in(|blocked_on| blocked_on == self.blocked_on());
        parked.into_iter().for_each(kernel::wake);
    }
}

pub(crate) fn current() -> Thread {
    super::per_thread!(static ME: Thread = Thread(Word::new(), kernel::current()));
    ME.with(Thread::clone)
}

#[track_caller]
fn park_until(deadline: Option<Instant>) {
    let me = current();
    if me.swap(0, Acquire) == 0 {
        kernel::block(me.blocked_on(), deadline);
        if kernel::sleep(deadline) {
            me.swap(0, Acquire);
        }
    }
}

#[track_caller]
pub(crate) fn park() {
    park_until(None);
}

#[track_caller]
pub(crate) fn park_timeout(timeout: Duration) {
    park_until(Some(Instant::now() + timeout));
}
