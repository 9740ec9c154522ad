//! Implements lock_api's raw traits for each family's mutex and condition variable.

use super::prepaid;
use super::requests::{lock, try_lock, unlock, untimed};
use crate::engine::admission::Claim;
use crate::engine::{CondvarCore, Wakeup};
#[cfg(target_os = "linux")]
use crate::locks::inherit;
use crate::locks::raw_lock::{RawCondition, RawLock};
use crate::locks::{checked, plain};
use crate::values::Access::Write;
use crate::values::{Error, Request};
use lock_api::GuardNoSend;
use std::time::{Duration, Instant};

/// Waits on `condition`, with the `mutex` that the calling thread holds.
///
/// Its callers are `#[inline]`, so that a family's waiting is compiled only in a crate that uses it.
pub(super) fn wait<R: RawLock>(
    mutex: &R,
    condition: &impl RawCondition<Strategy = R::Strategy>,
    request: &Request,
) -> Result<(), Error> {
    match mutex.wait(condition.core(), request) {
        Wakeup::Notified(_) => Ok(()),
        Wakeup::Failed(error) => Err(error),
        Wakeup::OtherMutex => panic!(
            "a condition variable was used with two mutexes at once: this thread has {}, and \
             others are waiting with a different one",
            mutex.base().label()
        ),
    }
}

// Why each `unsafe impl` below is sound. A mutex is a reader-writer lock that is only written, so
// the argument in `rwlock_traits` applies. A wait on a condition variable returns or unwinds only
// with the mutex held (`RawLock::wait`), so the caller's guard stays valid.
macro_rules! implement {
    ($module:ident) => {
        // SAFETY: see above.
        unsafe impl lock_api::RawMutex for $module::RawMutex {
            const INIT: Self = Self::new();
            type Guard = GuardNoSend;

            untimed!(Write, lock, try_lock, unlock);

            #[inline]
            fn is_locked(&self) -> bool {
                self.base().engine.holders().has_writer()
            }
        }

        // SAFETY: see above.
        unsafe impl lock_api::RawMutexFair for $module::RawMutex {
            unlock!(Write, unlock_fair);
        }

        // SAFETY: see above.
        unsafe impl lock_api::RawMutexTimed for $module::RawMutex {
            type Duration = Duration;
            type Instant = Instant;

            #[inline]
            #[track_caller]
            fn try_lock_for(&self, timeout: Duration) -> Option<GuardNoSend> {
                // `lock_arc_with` comes through here with a hold that it has already.
                match prepaid::take_noted_hold(self) {
                    None => try_lock(self, Write, Request::timeout(timeout)),
                    paid => paid,
                }
            }

            #[inline]
            #[track_caller]
            fn try_lock_until(&self, deadline: Instant) -> Option<GuardNoSend> {
                try_lock(self, Write, Request::deadline(deadline))
            }
        }

        // SAFETY: see above.
        unsafe impl lock_api::RawCondvar for $module::RawCondvar {
            const INIT: Self = Self(CondvarCore::new());
            type RawMutex = $module::RawMutex;

            #[inline]
            unsafe fn wait(&self, mutex: &Self::RawMutex, _: &mut GuardNoSend) {
                _ = wait(mutex, self, &const { Request::new() });
            }

            #[inline]
            fn notify_one(&self) -> bool {
                self.0.notify(1) == 1
            }

            #[inline]
            fn notify_all(&self) -> usize {
                self.0.notify(usize::MAX)
            }
        }

        // SAFETY: see above.
        unsafe impl lock_api::RawCondvarTimed for $module::RawCondvar {
            fn checked_duration_to_instant(timeout: &Duration) -> Option<Instant> {
                Instant::now().checked_add(*timeout)
            }

            #[inline]
            unsafe fn wait_until(
                &self,
                mutex: &Self::RawMutex,
                _: &mut GuardNoSend,
                at: &Instant,
            ) -> bool {
                wait(mutex, self, &Request::deadline(*at)).is_err()
            }
        }
    };
}

implement!(plain);
implement!(checked);
#[cfg(target_os = "linux")]
implement!(inherit);
