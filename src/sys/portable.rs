//! The back end for any target: std's mutex, and a condition variable that parks and unparks the
//! threads that the waker chooses.

#![forbid(unsafe_code)]

use super::primitives::parking::{self, Thread};
use super::primitives::{AtomicU32, has_passed};
use super::{PARKED, RUNNING, UNPARKED};
use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::sync::PoisonError;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

pub(crate) type MutexGuard<'a, T> = parking::MutexGuard<'a, T>;

pub(crate) struct Mutex<T>(parking::Mutex<T>);

impl<T> Mutex<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(parking::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn lock_yielding_if(&self, _: bool) -> MutexGuard<'_, T> {
        self.lock()
    }
}

pub(crate) struct Parker {
    /// The thread, once it has slept. Guarded by the inner mutex. `reset` drops it, so that a token needs
    /// no destructor.
    thread: ManuallyDrop<RefCell<Option<Thread>>>,
    state: AtomicU32,
}

impl Parker {
    pub(crate) const fn new() -> Self {
        Self {
            thread: ManuallyDrop::new(RefCell::new(None)),
            state: AtomicU32::new(RUNNING),
        }
    }

    /// Called by the parker's thread, once no other thread can reach the parker.
    pub(crate) fn reset(&self) {
        self.state.store(RUNNING, Relaxed);
        if let Some(thread) = self.thread.take() {
            // The program may have unparked the thread for reasons of its own, and parking here
            // would have used that up. One too many is a spurious wake-up, which `park` allows.
            thread.unpark();
        }
    }

    pub(crate) fn prepare_park(&self) -> ParkHandle<'_> {
        self.thread
            .borrow_mut()
            .get_or_insert_with(parking::current);
        self.state.store(PARKED, Relaxed);
        ParkHandle(&self.state)
    }

    pub(crate) fn prepare_unpark(&self) -> Option<Unparker> {
        if self.state.load(Relaxed) == RUNNING {
            return None;
        }
        self.state.store(UNPARKED, Relaxed);
        self.thread.borrow().clone().map(Unparker)
    }
}

pub(crate) struct ParkHandle<'a>(&'a AtomicU32);

impl ParkHandle<'_> {
    pub(crate) fn park(self, deadline: Option<Instant>) {
        while self.0.load(Relaxed) == PARKED && !deadline.is_some_and(has_passed) {
            match deadline {
                None => parking::park(),
                Some(at) => parking::park_timeout(at.saturating_duration_since(Instant::now())),
            }
        }
        self.0.store(RUNNING, Relaxed);
    }
}

/// Each thread parks by itself, so they have nothing to share.
pub(crate) struct Sleepers;

impl Sleepers {
    pub(crate) const fn new() -> Self {
        Self
    }

    pub(crate) fn prepare_park<'a>(&self, parker: &'a Parker) -> ParkHandle<'a> {
        parker.prepare_park()
    }

    pub(crate) fn prepare_unpark(&self, parker: &Parker) -> Option<Unparker> {
        parker.prepare_unpark()
    }

    pub(crate) fn forget(&self, _: &Parker) {}

    pub(crate) fn forget_all(&self) {}
}

pub(crate) struct Unparker(Thread);

impl Unparker {
    /// No call wakes two threads.
    pub(crate) fn absorb(&mut self, _: &Self) -> bool {
        false
    }

    pub(crate) fn unpark(self) {
        self.0.unpark();
    }
}
