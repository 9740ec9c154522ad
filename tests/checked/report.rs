//! Where a checked lock says that its holds were taken, and which threads it remembers.

use fifo_rwlock::checked::{
    CheckedExt, Mutex, RwLock, RwLockUpgradableReadGuard as Upgradable, RwLockWriteGuard,
};
use fifo_rwlock::lock_api::GuardNoSend;
use fifo_rwlock::{MutexExt, Request, RwLockExt, reader, writer};
use std::panic::Location;
use std::sync::Barrier;
use std::time::Instant;
use std::{mem, thread};
use support::scene::HOUR;

/// Checks that the one hold of `lock` was taken on the caller's line.
#[track_caller]
fn here<G>(lock: &impl CheckedExt, _guard: G) {
    let report = lock.report();
    let (at, caller) = (report.threads[0].holds[0].at, Location::caller());
    assert_eq!((at.file(), at.line()), (caller.file(), caller.line()));
    assert!(report.to_string().contains(&format!("(taken at {at})")));
}

#[test]
fn a_hold_has_the_place_of_the_call_that_took_it() {
    let (l, m, any) = (&RwLock::new(0), &Mutex::new(0), Request::new());
    here(l, l.read());
    here(l, l.write());
    here(l, l.upgradable_read());
    here(l, l.try_read());
    here(l, l.try_write_for(HOUR));
    here(l, l.try_upgradable_read_until(Instant::now()));
    here(l, l.read_with(any));
    here(l, l.write_with(any));
    here(l, l.upgradable_read_with(any));
    here(l, l.read_expedited());
    here(l, l.write_expedited());
    here(m, m.lock());
    here(m, m.try_lock());
    here(m, m.try_lock_for(HOUR));
    here(m, m.try_lock_until(Instant::now()));
    here(m, m.lock_with(any));
    here(m, m.lock_expedited());
}

#[test]
fn the_macros_give_their_callers_place() {
    let l = &RwLock::new(0);
    reader!(l, { here(l, ()) });
    writer!(value = l, { here(l, value) });
    reader!(value = l, Request::poll(), { here(l, value) }).unwrap();
    writer!(l, Request::new(), { here(l, ()) }).unwrap();
}

#[test]
fn a_call_through_dyn_gives_its_callers_place() {
    let (l, m) = (&RwLock::new(0), &Mutex::new(0));
    let (dl, dm): (&dyn RwLockExt<u8, Raw = _>, &dyn MutexExt<u8, Raw = _>) = (l, m);
    here(l, dl.read_with(Request::new()));
    here(l, dl.write_with(Request::new()));
    here(l, dl.upgradable_read_with(Request::new()));
    here(l, dl.read_expedited());
    here(l, dl.write_expedited());
    here(m, dm.lock_with(Request::new()));
    here(m, dm.lock_expedited());
}

#[cfg(feature = "arc_lock")]
#[test]
fn the_arc_calls_give_their_callers_place() {
    use std::sync::Arc;
    let (l, m) = (Arc::new(RwLock::new(0)), Arc::new(Mutex::new(0)));
    here(&*l, l.read_arc());
    here(&*l, l.try_write_arc_for(HOUR));
    here(&*l, l.upgradable_read_arc());
    here(&*l, l.read_arc_with(Request::new()));
    here(&*l, l.write_arc_with(Request::new()));
    here(&*l, l.upgradable_read_arc_with(Request::new()));
    here(&*m, m.lock_arc());
    here(&*m, m.lock_arc_with(Request::new()));
}

#[test]
fn an_upgrade_has_its_own_place_and_a_downgrade_or_a_nested_read_keeps_the_first() {
    let l = &RwLock::new(0);
    let guard = l.upgradable_read();
    here(l, Upgradable::upgrade(guard));
    let guard = l.upgradable_read();
    here(l, Upgradable::try_upgrade_for(guard, HOUR));
    let downgrade = |guard| RwLockWriteGuard::downgrade(guard);
    here(l, downgrade(l.write()));
    let inner = || l.read();
    here(l, (l.read(), inner()));
}

#[test]
fn the_latest_1024_threads_that_ended_holding_nothing_are_kept_and_the_rest_summed_up() {
    let (lock, may_end) = (RwLock::new(0), Barrier::new(2));
    let live = |work: fn(&RwLock<u8>)| {
        thread::scope(|scope| {
            let thread = scope.spawn(|| (work(&lock), thread::current().id()).1);
            thread.join().unwrap()
        })
    };
    drop(lock.read());
    let leaker = live(|lock| mem::forget(lock.read()));
    let (first_in_last_out, short) = thread::scope(|scope| {
        let lasting = scope.spawn(|| {
            drop(lock.read());
            (may_end.wait(), may_end.wait(), thread::current().id()).2
        });
        may_end.wait();
        let brief = |lock: &RwLock<u8>| {
            assert!(lock.try_write_until(Instant::now()).is_none());
            drop((lock.read(), lock.read()));
        };
        let short: Vec<_> = (0..1500).map(|_| live(brief)).collect();
        may_end.wait();
        (lasting.join().unwrap(), short)
    });

    let report = lock.report();
    let kept: Vec<_> = report.threads.iter().map(|thread| thread.id).collect();
    assert_eq!(
        kept[..3],
        [thread::current().id(), leaker, first_in_last_out]
    );
    assert_eq!(kept[3..], short[477..]);
    let sum = report.earlier;
    assert_eq!((sum.threads, sum.acquisitions), (477, 954));
    assert_eq!((sum.timeouts, sum.nested_reads), (477, 477));
    let last_line = "477 that ended earlier: 954 acquired, 477 timed out, 0 waited";
    assert!(
        report
            .to_string()
            .lines()
            .last()
            .unwrap()
            .contains(last_line)
    );
}

/// As when a guard is taken through one copy of the crate and dropped through another.
#[test]
fn a_hold_that_is_released_under_another_identity_is_not_held_against_its_thread() {
    let lock = RwLock::new(0);
    mem::forget(lock.read());
    // SAFETY: the read is held and has no guard, and this lock lets any thread release.
    let release = || unsafe { lock.force_unlock_read(GuardNoSend::new()) };
    thread::scope(|scope| drop(scope.spawn(release)));
    assert_eq!(lock.report().holders().count(), 0);
}
