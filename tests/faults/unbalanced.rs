//! In a debug build, releasing what is not held panics at that call, and changes nothing.

#![cfg(debug_assertions)]

use fifo_rwlock::Access::{Read, Upgradable, Write};
use fifo_rwlock::lock_api::{
    GuardNoSend as Hold, Mutex, RawMutexFair, RawRwLockDowngrade, RawRwLockFair, RawRwLockUpgrade,
    RawRwLockUpgradeDowngrade, RawRwLockUpgradeFair, RwLock,
};
use fifo_rwlock::{Access, Request};
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;
use support::family::AnyMutex;
use support::scene::{AnyLock, FullRaw};
use support::subject::Subject;

/// Makes `call`, which ends a hold of `ended`, with nothing held and under each other access.
fn is_refused<L: Subject>(ended: Access, call: fn(&L)) {
    thread_local!(static HERE: Cell<bool> = const { Cell::new(false) });
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let print = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            HERE.set(panic.location().is_some_and(|at| at.file() == file!()));
            print(panic);
        }));
    });
    let others = L::ACCESSES.iter().filter(|&&access| access != ended);
    for other in others.map(Some).chain([None]) {
        let lock = L::default();
        let held = other.map(|&access| lock.take(access));
        let before = lock.state();
        let panic = panic::catch_unwind(AssertUnwindSafe(|| call(&lock))).unwrap_err();
        let message = panic.downcast_ref::<String>().unwrap();
        let access = format!("{ended:?}").to_lowercase();
        assert!(message.starts_with("unbalanced release"), "{message}");
        assert!(message.ends_with(&access), "{message}");
        assert!(HERE.get(), "the panic does not point at the call");
        assert_eq!(lock.state(), before);
        drop(held);
        assert!(lock.ask(Write, Request::poll()).is_ok());
    }
}

fn each_release_and_downgrade_is_refused<L: AnyLock>()
where
    L::Raw: FullRaw<SharedGuard = Hold, ExclusiveGuard = Hold, UpgradableGuard = Hold>,
    L::Raw: RawRwLockFair + RawRwLockUpgradeFair,
    RwLock<L::Raw, u64>: Subject,
{
    let refused = is_refused::<RwLock<L::Raw, u64>>;
    // SAFETY: each call breaks its contract on purpose, and panics before it touches the lock.
    unsafe {
        refused(Read, |l| l.force_unlock_read(Hold::new()));
        refused(Read, |l| l.force_unlock_read_fair(Hold::new()));
        refused(Write, |l| l.force_unlock_write(Hold::new()));
        refused(Write, |l| l.force_unlock_write_fair(Hold::new()));
        refused(Write, |l| _ = l.raw().downgrade(Hold::new()));
        refused(Write, |l| _ = l.raw().downgrade_to_upgradable(Hold::new()));
        refused(Upgradable, |l| l.raw().unlock_upgradable(Hold::new()));
        refused(Upgradable, |l| l.raw().unlock_upgradable_fair(Hold::new()));
        refused(Upgradable, |l| {
            l.raw().downgrade_upgradable(Hold::new());
        });
    }
}

fn each_release_is_refused<L: AnyMutex>()
where
    L::Raw: RawMutexFair<Guard = Hold>,
    Mutex<L::Raw, u64>: Subject,
{
    let refused = is_refused::<Mutex<L::Raw, u64>>;
    // SAFETY: as above.
    unsafe {
        refused(Write, |m| m.force_unlock(Hold::new()));
        refused(Write, |m| m.force_unlock_fair(Hold::new()));
    }
}

support::for_each_family! {
    on { rwlock: all }
    each_release_and_downgrade_is_refused,
}

support::for_each_family! {
    on { mutex: [plain, inherit] }
    each_release_is_refused,
}
