// The parts of the API that are not about order: views, errors, and lock_api's extras.

use family::{RawRwLock, RwLock, RwLockReadGuard, RwLockUpgradableReadGuard, RwLockWriteGuard};
use fifo_rwlock::Access::{Read, Upgradable, Write};
use fifo_rwlock::{Error, Request, RwLockExt};
use std::time::{Duration, Instant};
use std::{io, mem, thread};
use support::scene::{HOUR, Scene, Upgrade};
use support::threads::until;
use support::watchdog::Watched;

#[test]
fn a_lock_works_in_a_static() {
    static COUNT: RwLock<u32> = RwLock::new(0);
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..1000).for_each(|_| *COUNT.write() += 1));
        }
    });
    assert_eq!(*COUNT.read(), 4000);
}

#[test]
fn the_peak_reads_and_resets_to_the_length_now() {
    let mut s = Scene::of(RwLock::new(0));
    s.take("A", Write)
        .take("B", Write)
        .take("C", Write)
        .take("D", Write);
    s.release("A").release("B");
    assert_eq!(s.lock.take_peak_waiting(), 3);
    assert_eq!(s.lock.take_peak_waiting(), 1);
    s.release("C");
    assert_eq!(s.lock.take_peak_waiting(), 1);
    assert_eq!(s.lock.take_peak_waiting(), 0);
}

#[test]
fn the_peak_counts_readers_behind_a_writer_but_not_one_that_passes() {
    let mut s = Scene::of(RwLock::new(0));
    s.take("A", Read).take("B", Write).take("C", Read);
    drop(s.lock.read_expedited());
    assert_eq!(s.lock.take_peak_waiting(), 2);
}

#[test]
fn a_snapshot_lists_the_queue_in_order_of_granting_with_tickets_in_order_of_arrival() {
    let mut s = Scene::of(RwLock::from_raw(<RawRwLock>::named("config"), 0));
    s.take("A", Read)
        .take("B", Upgradable)
        .take("C", Write)
        .take("D", Read);
    s.ask("E", Upgradable, Request::new().expedited())
        .upgrade("B", Upgrade::Blocking);
    let view = s.lock.snapshot();
    assert_eq!(
        view.to_string(),
        "config: 1 reading, upgradable | U>W U! W R"
    );
    assert_eq!(
        (view.readers, view.upgradable, view.writer),
        (1, true, false)
    );
    let terms: Vec<_> = view
        .queue
        .iter()
        .map(|w| (w.access, w.expedited, w.upgrade))
        .collect();
    let expected = [(Write, false, true), (Upgradable, true, false)];
    assert_eq!(
        terms,
        [expected, [(Write, false, false), (Read, false, false)]].concat()
    );
    assert!(
        [2, 3, 1, 0]
            .map(|i| view.queue[i].ticket)
            .is_sorted_by(|a, b| a < b)
    );
    assert_eq!(s.lock.waiting(), 4);
}

#[test]
fn a_snapshot_shows_each_kind_of_holder() {
    let mut s = Scene::of(RwLock::new(0));
    assert_eq!(s.snapshot(), "free");
    assert_eq!(s.take("A", Write).snapshot(), "writing");
    assert_eq!(s.downgrade("A", Upgradable).snapshot(), "upgradable");
    assert_eq!(s.downgrade("A", Read).snapshot(), "1 reading");
    assert_eq!(format!("{:?}", <RawRwLock>::default()), "RawRwLock(free)");
}

#[test]
fn errors_have_messages_and_io_kinds() {
    for (error, kind, words) in [
        (
            Error::WouldBlock,
            io::ErrorKind::WouldBlock,
            "without waiting",
        ),
        (Error::TimedOut, io::ErrorKind::TimedOut, "timed out"),
        (Error::WouldDeadlock, io::ErrorKind::Deadlock, "own thread"),
        (
            Error::PriorityDenied,
            io::ErrorKind::PermissionDenied,
            "CAP_SYS_NICE",
        ),
    ] {
        let converted = io::Error::from(error);
        assert_eq!(converted.kind(), kind);
        assert!(converted.to_string().contains(words));
        assert_eq!(converted.downcast::<Error>().ok(), Some(error));
    }
    assert_eq!(Request::default(), Request::new());
}

#[test]
fn each_try_call_asks_for_its_own_access() {
    let lock = Watched::of(RwLock::new(0));
    let far = Instant::now() + HOUR;
    let held = |expected: &str| assert_eq!(lock.snapshot().to_string(), expected);
    let reads = [
        lock.try_read(),
        lock.try_read_for(HOUR),
        lock.try_read_until(far),
    ];
    held("3 reading");
    drop(reads);
    lock.try_write().map(|_hold| held("writing")).unwrap();
    lock.try_write_for(HOUR)
        .map(|_hold| held("writing"))
        .unwrap();
    lock.try_write_until(far)
        .map(|_hold| held("writing"))
        .unwrap();
    lock.try_upgradable_read()
        .map(|_hold| held("upgradable"))
        .unwrap();
    lock.try_upgradable_read_for(HOUR)
        .map(|_hold| held("upgradable"))
        .unwrap();
    lock.try_upgradable_read_until(far)
        .map(|_hold| held("upgradable"))
        .unwrap();
    held("free");
}

#[test]
fn each_timed_call_waits_out_its_time() {
    const BRIEF: Duration = Duration::from_millis(3);
    let lock = Watched::of(RwLock::new(0));
    let _held = lock.write();
    let calls: [&dyn Fn(Instant) -> bool; 6] = [
        &|_| lock.try_read_for(BRIEF).is_some(),
        &|_| lock.try_write_for(BRIEF).is_some(),
        &|_| lock.try_upgradable_read_for(BRIEF).is_some(),
        &|at| lock.try_read_until(at).is_some(),
        &|at| lock.try_write_until(at).is_some(),
        &|at| lock.try_upgradable_read_until(at).is_some(),
    ];
    for call in calls {
        let at = Instant::now() + BRIEF;
        assert!(!call(at));
        assert!(Instant::now() >= at);
    }
}

#[test]
fn bump_lets_the_queue_go_first_and_fair_unlocks_release() {
    let lock = Watched::of(RwLock::new(0));
    thread::scope(|scope| {
        let queue_a_writer = || {
            scope.spawn(|| *lock.write() += 1);
            until(|| lock.waiting() == 1);
        };
        let mut read = lock.read();
        queue_a_writer();
        RwLockReadGuard::bump(&mut read);
        assert_eq!(*read, 1);
        RwLockReadGuard::unlock_fair(read);

        let mut upgradable = lock.upgradable_read();
        queue_a_writer();
        RwLockUpgradableReadGuard::bump(&mut upgradable);
        assert_eq!(*upgradable, 2);
        RwLockUpgradableReadGuard::unlock_fair(upgradable);

        let mut write = lock.write();
        queue_a_writer();
        RwLockWriteGuard::bump(&mut write);
        assert_eq!(*write, 3);
        RwLockWriteGuard::unlock_fair(write);
    });
    assert!(!lock.is_locked());
}

#[test]
fn a_lock_that_has_had_a_queue_can_be_moved_and_dropped_while_held() {
    let lock = RwLock::new(7);
    mem::forget(lock.read());
    assert!(lock.try_write_for(Duration::from_millis(1)).is_none());
    let moved = Box::new(lock);
    assert!(moved.try_write_for(Duration::from_millis(1)).is_none());
    assert_eq!(moved.into_inner(), 7);
}
