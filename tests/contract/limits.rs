//! How large a lock is, and how many readers it counts.

use fifo_rwlock::lock_api::{RwLock, RwLockUpgradableReadGuard, RwLockWriteGuard};
use fifo_rwlock::{Request, RwLockExt};
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;
use support::scene::{AnyLock, patient_forms};
use support::watchdog::Watched;

#[test]
fn the_raw_locks_are_small() {
    assert!(size_of::<fifo_rwlock::RawRwLock>() <= 128);
    #[cfg(target_os = "linux")]
    assert!(size_of::<fifo_rwlock::inherit::RawRwLock>() <= 320);
}

fn rule_12_too_many_readers_is_a_panic_that_leaves_the_lock_intact<L: AnyLock>()
where
    RwLock<L::Raw, u64>: AnyLock<Raw = L::Raw>,
{
    const LIMIT: usize = 16_777_216;
    let lock = Watched::of(RwLock::<L::Raw, u64>::new(0));
    let refused = |attempt: &dyn Fn()| {
        let panic = catch_unwind(AssertUnwindSafe(attempt)).unwrap_err();
        let message = panic.downcast_ref::<String>().unwrap();
        assert!(message.contains("too many readers") && message.contains("16777216"));
        assert_eq!(lock.snapshot().to_string(), format!("{LIMIT} reading"));
    };
    let last = RwLockWriteGuard::downgrade(lock.write());
    (1..LIMIT).for_each(|_| mem::forget(lock.read()));

    for form in patient_forms().into_iter().chain([Request::poll()]) {
        refused(&|| drop(lock.read_with(form)));
    }
    refused(&|| drop(RwLockUpgradableReadGuard::downgrade(lock.upgradable_read())));
    assert!(lock.try_write_for(Duration::from_millis(5)).is_none());
    drop(last);
    assert!(lock.try_read().is_some());
}

support::for_each_family! {
    on {
        rwlock: [
            plain,
            #[ignore = "takes half a minute unoptimised, so `.ci/sanitize address` runs it"]
            inherit,
        ]
    }
    rule_12_too_many_readers_is_a_panic_that_leaves_the_lock_intact,
}
