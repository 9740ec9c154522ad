//! Loom's mutex and parking, shaped like std's, for the portable back end.

use std::cell::UnsafeCell;
use std::ops::{Deref, DerefMut};
use std::sync::{LockResult, OnceLock, TryLockResult};
use std::time::Duration;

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
        let held = self.lock.get_or_init(Default::default).lock().unwrap();
        Ok(MutexGuard {
            mutex: self,
            _held: held,
        })
    }

    pub(crate) fn try_lock(&self) -> TryLockResult<MutexGuard<'_, T>> {
        let held = self.lock.get_or_init(Default::default).try_lock();
        Ok(MutexGuard {
            mutex: self,
            _held: held.map_err(|_| std::sync::TryLockError::WouldBlock)?,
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

/// Loom's own `unpark` would also wake a thread that is blocked on something else.
#[derive(Clone)]
pub(crate) struct Thread(std::rc::Rc<loom::sync::Notify>);

impl Thread {
    pub(crate) fn unpark(&self) {
        self.0.notify();
    }
}

pub(crate) fn current() -> Thread {
    super::per_thread!(static ME: Thread = Thread(Default::default()));
    ME.with(Thread::clone)
}

pub(crate) fn park() {
    super::note_sleep();
    current().0.wait();
}

pub(crate) fn park_timeout(_: Duration) {
    super::expire();
}
