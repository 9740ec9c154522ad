// Requests for guards that own an `Arc`.

use family::{ArcRwLockUpgradableReadGuard, Mutex, RwLock};
use fifo_rwlock::{Error, MutexExt, Request, RwLockExt};
use std::sync::Arc;
use std::thread;
use std::time::Duration;
use support::scene::HOUR;
use support::threads::until;
use support::watchdog::Watchdog;

/// `$ask` on `$lock` fails, waits and goes ahead as its request says, behind the hold `$block`.
macro_rules! follows_its_request {
    ($lock:expr, $ask:ident, $block:ident) => {
        let (lock, _watchdog) = (&Arc::new($lock), Watchdog::new());
        let seen = move |request| lock.$ask(request).map(|guard| *guard);
        thread::scope(|scope| {
            let holding = lock.$block();
            for (request, error) in [
                (Request::poll(), Error::WouldBlock),
                (Request::timeout(Duration::from_millis(2)), Error::TimedOut),
            ] {
                assert_eq!(
                    scope.spawn(move || seen(request)).join().unwrap(),
                    Err(error)
                );
            }
            assert_eq!((Arc::strong_count(lock), lock.waiting()), (1, 0));
            scope.spawn(|| *lock.$block() += 1);
            until(|| lock.waiting() == 1);
            let ordinary = scope.spawn(move || seen(Request::new()));
            until(|| lock.waiting() == 2);
            let expedited = scope.spawn(move || seen(Request::timeout(HOUR).expedited()));
            until(|| lock.waiting() == 3);
            drop(holding);
            assert_eq!(
                [expedited, ordinary].map(|one| one.join().unwrap()),
                [Ok(0), Ok(1)]
            );
        });
        let guard = lock.$ask(Request::poll()).unwrap();
        assert_eq!((Arc::strong_count(lock), lock.is_locked()), (2, true));
        drop(guard);
        assert_eq!((Arc::strong_count(lock), lock.is_locked()), (1, false));
    };
}

#[test]
fn lock_arc_with() {
    follows_its_request!(Mutex::new(0), lock_arc_with, lock);
}

#[test]
fn read_arc_with() {
    follows_its_request!(RwLock::new(0), read_arc_with, write);
}

#[test]
fn write_arc_with() {
    follows_its_request!(RwLock::new(0), write_arc_with, write);
}

#[test]
fn upgradable_read_arc_with() {
    follows_its_request!(RwLock::new(0), upgradable_read_arc_with, write);
}

#[test]
fn each_guard_has_its_own_access_and_outlives_the_callers_arc() {
    let lock = Arc::new(RwLock::new(0));
    let reading = lock.read_arc_with(Request::poll()).unwrap();
    let upgradable = lock.upgradable_read_arc_with(Request::poll()).unwrap();
    let holders = lock.snapshot();
    assert_eq!((holders.readers, holders.upgradable), (1, true));
    drop((reading, ArcRwLockUpgradableReadGuard::into_arc(upgradable)));
    let mut writing = lock.write_arc_with(Request::poll()).unwrap();
    assert!(lock.is_locked_exclusive());
    drop(lock);
    *writing += 1;
    assert_eq!(*writing, 1);
}

/// `lock_arc_with` passes its hold through this call.
#[test]
fn a_timed_call_does_not_get_the_hold_of_an_earlier_request() {
    let mutex = Arc::new(Mutex::new(0));
    let _holding = mutex.lock_arc_with(Request::new()).unwrap();
    assert!(mutex.try_lock_for(Duration::ZERO).is_none());
}
