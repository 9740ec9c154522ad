//! parking_lot's `Once`, with the methods of 0.13, which include those of 0.12.
//!
//! It does not wrap std's `Once`. The initialiser runs under a mutex of the chosen family, so that
//! on `inherit` those who wait for it lend it their priority, and `checked` sees their waits.

use crate::family::{Condvar, Mutex};
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{Acquire, Release};

/// How far a [`Once`] has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnceState {
    /// No initialiser has started.
    New,
    /// The last initialiser panicked.
    Poisoned,
    /// An initialiser is running.
    InProgress,
    /// An initialiser has returned.
    Done,
}

impl OnceState {
    /// Every state, indexed by its discriminant.
    const ALL: [Self; 4] = [Self::New, Self::Poisoned, Self::InProgress, Self::Done];

    /// Whether the last initialiser panicked.
    pub const fn is_poisoned(self) -> bool {
        matches!(self, Self::Poisoned)
    }

    /// Whether an initialiser has returned.
    pub const fn is_completed(self) -> bool {
        matches!(self, Self::Done)
    }

    /// The same as [`is_poisoned`](Self::is_poisoned).
    pub const fn poisoned(self) -> bool {
        self.is_poisoned()
    }

    /// The same as [`is_completed`](Self::is_completed).
    pub const fn done(self) -> bool {
        self.is_completed()
    }
}

/// Runs an *initialiser*, a closure that any of several threads may supply, once.
pub struct Once {
    /// An `OnceState`. It changes only under `mutex`, and is `InProgress` only while that is held.
    state: AtomicU8,
    /// Held for as long as an initialiser runs.
    mutex: Mutex<()>,
    /// Notified when an initialiser returns or panics.
    ended: Condvar,
}

// A panic leaves a `Once` poisoned, which is a valid state.
impl UnwindSafe for Once {}
impl RefUnwindSafe for Once {}

impl Once {
    /// A `Once` whose initialiser has yet to run.
    pub const fn new() -> Self {
        Self::starting_at(OnceState::New)
    }

    /// A `Once` that is complete already, and will run no initialiser.
    pub const fn new_completed() -> Self {
        Self::starting_at(OnceState::Done)
    }

    const fn starting_at(state: OnceState) -> Self {
        Self {
            state: AtomicU8::new(state as u8),
            mutex: Mutex::new(()),
            ended: Condvar::new(),
        }
    }

    /// The current state. It never waits.
    #[inline]
    pub fn state(&self) -> OnceState {
        // Acquire pairs with the store in `set`, so whoever sees `Done` sees the initialiser's work.
        OnceState::ALL[usize::from(self.state.load(Acquire))]
    }

    fn set(&self, state: OnceState) {
        // Release pairs with the load in `state`.
        self.state.store(state as u8, Release);
    }

    /// Whether an initialiser has returned. It never waits.
    #[inline]
    pub fn is_completed(&self) -> bool {
        self.state().is_completed()
    }

    /// Runs `initialiser` unless the `Once` is complete, after waiting for any that is running.
    ///
    /// # Panics
    ///
    /// If the `Once` is poisoned. A panic of `initialiser` poisons it, and passes to the caller.
    #[inline]
    #[track_caller]
    pub fn call_once<F: FnOnce()>(&self, initialiser: F) {
        if !self.is_completed() {
            self.initialise(OnPoison::Panic, |_| initialiser());
        }
    }

    /// Like [`call_once`](Self::call_once), but it also runs `initialiser` on a poisoned `Once`.
    /// The argument is `New` or `Poisoned`.
    #[inline]
    #[track_caller]
    pub fn call_once_force<F: FnOnce(OnceState)>(&self, initialiser: F) {
        if !self.is_completed() {
            self.initialise(OnPoison::Continue, initialiser);
        }
    }

    /// Waits until the `Once` is complete. The wait lends no priority if it starts before the
    /// initialiser does, since any thread might supply one.
    ///
    /// # Panics
    ///
    /// If the `Once` is poisoned, or becomes so.
    #[track_caller]
    pub fn wait(&self) {
        self.wait_until_complete(OnPoison::Panic);
    }

    /// Like [`wait`](Self::wait), but it goes on waiting if the `Once` is poisoned.
    #[track_caller]
    pub fn wait_force(&self) {
        self.wait_until_complete(OnPoison::Continue);
    }

    #[cold]
    #[track_caller]
    fn initialise(&self, on_poison: OnPoison, initialiser: impl FnOnce(OnceState)) {
        let _held = self.mutex.lock();
        let found = self.state();
        if found.is_completed() {
            return;
        }
        on_poison.check(found);
        self.set(OnceState::InProgress);
        // Declared after `_held`, so it drops while the mutex is still held.
        let mut attempt = Attempt {
            once: self,
            outcome: OnceState::Poisoned,
        };
        initialiser(found);
        attempt.outcome = OnceState::Done;
    }

    #[track_caller]
    fn wait_until_complete(&self, on_poison: OnPoison) {
        if self.is_completed() {
            return;
        }
        let mut held = self.mutex.lock();
        while !self.is_completed() {
            on_poison.check(self.state());
            self.ended.wait(&mut held);
        }
    }
}

impl Default for Once {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Once {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Once")
            .field("state", &self.state())
            .finish()
    }
}

/// What a call does when it finds the `Once` poisoned.
#[derive(Clone, Copy, PartialEq)]
enum OnPoison {
    Panic,
    Continue,
}

impl OnPoison {
    #[track_caller]
    fn check(self, state: OnceState) {
        if self == Self::Panic && state.is_poisoned() {
            panic!("this Once is poisoned: its initialiser panicked");
        }
    }
}

/// A running initialiser. Dropping it publishes the outcome, whether it returned or panicked.
struct Attempt<'a> {
    once: &'a Once,
    outcome: OnceState,
}

impl Drop for Attempt<'_> {
    fn drop(&mut self) {
        self.once.set(self.outcome);
        self.once.ended.notify_all();
    }
}
