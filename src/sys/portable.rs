//! The back end for any target: std's mutex, and a condition variable that parks and unparks the
//! very threads that it names.

#![forbid(unsafe_code)]

use super::primitives::parking::{self, Thread};
use super::primitives::{AtomicU32, has_passed};
use super::{ASLEEP, AWAKE, CALLED};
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

    #[cfg(target_os = "linux")]
    pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        self.0.try_lock().ok()
    }
}

pub(crate) struct Sleeper {
    /// The owner, once it has slept. Guarded by the mutex. `reset` drops it, so that a token needs
    /// no destructor.
    thread: ManuallyDrop<RefCell<Option<Thread>>>,
    signal: AtomicU32,
}

impl Sleeper {
    pub(crate) const fn new() -> Self {
        Self {
            thread: ManuallyDrop::new(RefCell::new(None)),
            signal: AtomicU32::new(AWAKE),
        }
    }

    /// For the owner, once nobody else can reach the sleeper.
    pub(crate) fn reset(&self) {
        self.signal.store(AWAKE, Relaxed);
        if let Some(owner) = self.thread.take() {
            // The program may have unparked the thread for reasons of its own, and parking here
            // would have used that up. One too many is a spurious wake-up, which `park` allows.
            owner.unpark();
        }
    }

    pub(crate) fn prepare(&self) -> Bed<'_> {
        self.thread
            .borrow_mut()
            .get_or_insert_with(parking::current);
        self.signal.store(ASLEEP, Relaxed);
        Bed(&self.signal)
    }

    pub(crate) fn call(&self) -> Option<Wake> {
        if self.signal.load(Relaxed) == AWAKE {
            return None;
        }
        self.signal.store(CALLED, Relaxed);
        self.thread.borrow().clone().map(Wake)
    }
}

pub(crate) struct Bed<'a>(&'a AtomicU32);

impl Bed<'_> {
    pub(crate) fn sleep(self, deadline: Option<Instant>) {
        while self.0.load(Relaxed) == ASLEEP && !deadline.is_some_and(has_passed) {
            match deadline {
                None => parking::park(),
                Some(at) => parking::park_timeout(at.saturating_duration_since(Instant::now())),
            }
        }
        self.0.store(AWAKE, Relaxed);
    }
}

/// Each sleeper parks by itself, so they have nothing to share.
pub(crate) struct Condvar;

impl Condvar {
    pub(crate) const fn new() -> Self {
        Self
    }

    pub(crate) fn prepare<'a>(&self, sleeper: &'a Sleeper) -> Bed<'a> {
        sleeper.prepare()
    }

    pub(crate) fn call(&self, sleeper: &Sleeper) -> Option<Wake> {
        sleeper.call()
    }

    pub(crate) fn forget(&self, _: &Sleeper) {}

    pub(crate) fn forget_all(&self) {}
}

pub(crate) struct Wake(Thread);

impl Wake {
    /// No call wakes two threads.
    pub(crate) fn absorb(&mut self, _: &Self) -> bool {
        false
    }

    pub(crate) fn send(self) {
        self.0.unpark();
    }
}
