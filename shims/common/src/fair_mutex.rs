//! parking_lot's `FairMutex`.

use crate::family::RawMutex;
use lock_api::GuardNoSend;
use std::time::{Duration, Instant};

/// A mutex that behaves exactly as [`Mutex`](crate::names::Mutex) does, which is always fair.
pub type FairMutex<T> = lock_api::Mutex<RawFairMutex, T>;

/// A hold of a [`FairMutex`].
pub type FairMutexGuard<'a, T> = lock_api::MutexGuard<'a, RawFairMutex, T>;

/// A [`FairMutexGuard`] narrowed to a part of the value.
pub type MappedFairMutexGuard<'a, T> = lock_api::MappedMutexGuard<'a, RawFairMutex, T>;

/// The raw mutex under [`FairMutex`]. It is not an alias of `RawMutex`, since a crate may implement
/// one trait for both `Mutex` and `FairMutex`.
pub struct RawFairMutex(RawMutex);

// SAFETY: every call goes unchanged to a `RawMutex`, which keeps this trait's contract.
unsafe impl lock_api::RawMutex for RawFairMutex {
    const INIT: Self = Self(RawMutex::new());
    type Guard = GuardNoSend;

    #[inline]
    #[track_caller]
    fn lock(&self) -> GuardNoSend {
        self.0.lock()
    }

    #[inline]
    #[track_caller]
    fn try_lock(&self) -> Option<GuardNoSend> {
        self.0.try_lock()
    }

    #[inline]
    unsafe fn unlock(&self, guard: GuardNoSend) {
        // SAFETY: the caller holds this mutex, and so the inner one.
        unsafe { self.0.unlock(guard) }
    }

    #[inline]
    fn is_locked(&self) -> bool {
        self.0.is_locked()
    }
}

// SAFETY: as for `RawMutex` above.
unsafe impl lock_api::RawMutexFair for RawFairMutex {
    #[inline]
    unsafe fn unlock_fair(&self, guard: GuardNoSend) {
        // SAFETY: the caller holds this mutex, and so the inner one.
        unsafe { self.0.unlock_fair(guard) }
    }
}

// SAFETY: as for `RawMutex` above.
unsafe impl lock_api::RawMutexTimed for RawFairMutex {
    type Duration = Duration;
    type Instant = Instant;

    #[inline]
    #[track_caller]
    fn try_lock_for(&self, timeout: Duration) -> Option<GuardNoSend> {
        self.0.try_lock_for(timeout)
    }

    #[inline]
    #[track_caller]
    fn try_lock_until(&self, deadline: Instant) -> Option<GuardNoSend> {
        self.0.try_lock_until(deadline)
    }
}
