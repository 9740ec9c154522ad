//! Implements lock_api's raw traits for each family's reader-writer lock.

use super::requests::{lock, timed, try_lock, unlock, untimed};
use crate::engine::admission::{Claim, Holders};
use crate::engine::too_many_readers;
use crate::locks::raw_lock::RawLock;
#[cfg(target_os = "linux")]
use crate::locks::{ceiling, inherit};
use crate::locks::{checked, plain};
use crate::values::Access::{Read, Upgradable, Write};
use crate::values::Request;
use lock_api::GuardNoSend;
use std::time::{Duration, Instant};

#[inline]
#[track_caller]
fn try_upgrade(
    raw: &impl RawLock,
    hold: GuardNoSend,
    request: Request,
) -> Result<GuardNoSend, GuardNoSend> {
    match raw.request(Claim::Upgrade, &request) {
        Ok(()) => Ok(hold),
        Err(_) => Err(hold),
    }
}

/// Downgrades an upgradable read. That adds a reader without a request, so the limit on readers has
/// to be checked here.
#[inline]
#[cfg_attr(any(debug_assertions, feature = "record"), track_caller)]
fn upgradable_to_read(raw: &impl RawLock) {
    if raw.base().engine.holders().is_full() {
        raw.release(Upgradable);
        too_many_readers();
    }
    raw.downgrade(Upgradable, Read);
}

// Why each `unsafe impl` below is sound. Every grant and release is made by one engine, which never
// grants conflicting holds (its invariant I1) and has acquire and release semantics. A request that
// fails or unwinds holds nothing new, and the two calls that can unwind after consuming a guard
// release its hold first: `RawLock::panic_for` and `upgradable_to_read`. Nothing points at a lock
// unless a call on it is in progress, so its owner may move or drop it while it is held.
macro_rules! implement {
    ($([$($generics:tt)*])? for $raw:ty) => {
        // SAFETY: see above.
        unsafe impl $(<$($generics)*>)? lock_api::RawRwLock for $raw {
            const INIT: Self = Self::new();
            type SharedGuard = GuardNoSend;
            type ExclusiveGuard = GuardNoSend;

            untimed!(Read, lock_shared, try_lock_shared, unlock_shared);
            untimed!(Write, lock_exclusive, try_lock_exclusive, unlock_exclusive);

            #[inline]
            fn is_locked(&self) -> bool {
                self.base().engine.holders() != Holders::NONE
            }

            #[inline]
            fn is_locked_exclusive(&self) -> bool {
                self.base().engine.holders().has_writer()
            }
        }

        // SAFETY: see above.
        unsafe impl $(<$($generics)*>)? lock_api::RawRwLockFair for $raw {
            unlock!(Read, unlock_shared_fair);
            unlock!(Write, unlock_exclusive_fair);
        }

        // SAFETY: see above.
        unsafe impl $(<$($generics)*>)? lock_api::RawRwLockTimed for $raw {
            type Duration = Duration;
            type Instant = Instant;

            timed!(Read, try_lock_shared_for, try_lock_shared_until);
            timed!(Write, try_lock_exclusive_for, try_lock_exclusive_until);
        }

        // SAFETY: see above.
        unsafe impl $(<$($generics)*>)? lock_api::RawRwLockDowngrade for $raw {
            #[inline]
            #[cfg_attr(any(debug_assertions, feature = "record"), track_caller)]
            unsafe fn downgrade(&self, hold: GuardNoSend) -> GuardNoSend {
                RawLock::downgrade(self, Write, Read);
                hold
            }
        }

        // SAFETY: see above.
        unsafe impl $(<$($generics)*>)? lock_api::RawRwLockUpgrade for $raw {
            type UpgradableGuard = GuardNoSend;

            untimed!(Upgradable, lock_upgradable, try_lock_upgradable, unlock_upgradable);

            #[inline]
            #[track_caller]
            unsafe fn upgrade(&self, _: GuardNoSend) -> GuardNoSend {
                lock(self, Claim::Upgrade)
            }

            #[inline]
            #[track_caller]
            unsafe fn try_upgrade(&self, hold: GuardNoSend) -> Result<GuardNoSend, GuardNoSend> {
                try_upgrade(self, hold, Request::poll())
            }
        }

        // SAFETY: see above.
        unsafe impl $(<$($generics)*>)? lock_api::RawRwLockUpgradeFair for $raw {
            unlock!(Upgradable, unlock_upgradable_fair);
        }

        // SAFETY: see above.
        unsafe impl $(<$($generics)*>)? lock_api::RawRwLockUpgradeDowngrade for $raw {
            #[inline]
            #[cfg_attr(any(debug_assertions, feature = "record"), track_caller)]
            unsafe fn downgrade_upgradable(&self, hold: GuardNoSend) -> GuardNoSend {
                upgradable_to_read(self);
                hold
            }

            #[inline]
            #[cfg_attr(any(debug_assertions, feature = "record"), track_caller)]
            unsafe fn downgrade_to_upgradable(&self, hold: GuardNoSend) -> GuardNoSend {
                RawLock::downgrade(self, Write, Upgradable);
                hold
            }
        }

        // SAFETY: see above.
        unsafe impl $(<$($generics)*>)? lock_api::RawRwLockUpgradeTimed for $raw {
            timed!(Upgradable, try_lock_upgradable_for, try_lock_upgradable_until);

            #[inline]
            #[track_caller]
            unsafe fn try_upgrade_for(&self, hold: GuardNoSend, timeout: Duration) -> Result<GuardNoSend, GuardNoSend> {
                try_upgrade(self, hold, Request::timeout(timeout))
            }

            #[inline]
            #[track_caller]
            unsafe fn try_upgrade_until(&self, hold: GuardNoSend, at: Instant) -> Result<GuardNoSend, GuardNoSend> {
                try_upgrade(self, hold, Request::deadline(at))
            }
        }
    };
}

implement!(for plain::RawRwLock);
implement!(for checked::RawRwLock);
#[cfg(target_os = "linux")]
implement!([const PRIORITY: u8] for ceiling::RawRwLock<PRIORITY>);
#[cfg(target_os = "linux")]
implement!([const READERS: usize] for inherit::RawRwLock<READERS>);
