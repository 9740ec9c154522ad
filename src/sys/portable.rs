//! The back end for any target: std's mutex and condition variable. Every wake is a broadcast.

#![forbid(unsafe_code)]

use super::primitives::{self, Cell};
use std::sync::PoisonError;
use std::time::Instant;

pub(crate) const WAKES_ARE_TARGETED: bool = false;

pub(crate) type MutexGuard<'a, T> = primitives::MutexGuard<'a, T>;

pub(crate) struct Mutex<T>(primitives::Mutex<T>);

impl<T> Mutex<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(primitives::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(crate) struct Sleeper {
    /// Guarded by the mutex.
    asleep: Cell<bool>,
}

impl Sleeper {
    pub(crate) const fn new() -> Self {
        Self {
            asleep: Cell::new(false),
        }
    }
}

pub(crate) struct Condvar(primitives::Condvar);

impl Condvar {
    pub(crate) const fn new() -> Self {
        Self(primitives::Condvar::new())
    }

    pub(crate) fn wait<T>(
        &self,
        mut guard: MutexGuard<'_, T>,
        sleeper: &Sleeper,
        deadline: Option<Instant>,
    ) {
        sleeper.asleep.set(true);
        while sleeper.asleep.get() {
            guard = match deadline {
                None => self.0.wait(guard).unwrap_or_else(PoisonError::into_inner),
                Some(deadline) if primitives::has_passed(deadline) => return,
                Some(deadline) => {
                    let left = deadline.saturating_duration_since(Instant::now());
                    let woken = self.0.wait_timeout(guard, left);
                    woken.unwrap_or_else(PoisonError::into_inner).0
                }
            };
        }
    }

    pub(crate) fn notify(&self, sleeper: &Sleeper) -> Option<Wake<'_>> {
        sleeper.asleep.replace(false).then_some(Wake(self))
    }

    pub(crate) fn forget(&self, sleeper: &Sleeper) {
        sleeper.asleep.set(false);
    }
}

pub(crate) struct Wake<'a>(&'a Condvar);

impl Wake<'_> {
    /// Takes on `other`'s work if one call can do both, and says whether it did.
    pub(crate) fn absorb(&mut self, other: &Self) -> bool {
        std::ptr::eq(self.0, other.0)
    }

    pub(crate) fn send(self) {
        self.0.0.notify_all();
    }
}
