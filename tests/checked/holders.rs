//! The lock that knows its holders.

use fifo_rwlock::Access::{Read, Upgradable, Write};
use fifo_rwlock::checked::{CheckedExt, RawRwLock, RwLock, RwLockUpgradableReadGuard};
use fifo_rwlock::{Error, Request, RwLockExt, reader, writer};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{mem, thread};
use support::exit::{on_exit, takes_a_contended_lock_as_it_exits};
use support::scene::{ACCESSES, HOUR, Scene, Upgrade, ask, ordinary_forms, patient_forms};

const ZERO: Request = Request::timeout(Duration::ZERO);

fn scene() -> Scene<RwLock<u64>> {
    Scene::of(RwLock::from_raw(RawRwLock::named("cache"), 0))
}

#[test]
fn a_request_that_conflicts_with_the_threads_own_hold_is_refused() {
    for held in ACCESSES {
        for asked in ACCESSES {
            let shares = matches!(
                (held, asked),
                (Read, Read | Upgradable) | (Upgradable, Read)
            );
            let s = scene();
            let _held = ask(&*s.lock, held, Request::new());
            let error = |form| ask(&*s.lock, asked, form).err();
            for form in patient_forms().into_iter().chain([ZERO]) {
                assert_eq!(error(form), (!shares).then_some(Error::WouldDeadlock));
            }
            assert_eq!(
                error(Request::poll()),
                (!shares).then_some(Error::WouldBlock)
            );
        }
    }
}

#[test]
fn the_try_calls_fail_at_once() {
    let s = scene();
    let (_reading, held) = (
        s.lock.read(),
        ask(&*s.lock, Upgradable, Request::new()).unwrap(),
    );
    assert!(s.lock.try_write_for(HOUR).is_none() && s.lock.try_upgradable_read_for(HOUR).is_none());
    let held = held
        .upgrade(Upgrade::For(HOUR))
        .upgrade(Upgrade::Until(Instant::now() + HOUR));
    assert_eq!(held.upgrade(Upgrade::Poll).access(), Upgradable);
}

#[test]
fn the_other_calls_panic_naming_the_lock_the_thread_and_its_hold() {
    let s = scene();
    let lock = &*s.lock;
    let _reading = lock.read();
    let calls: [(&dyn Fn(), &str); 4] = [
        (&|| drop(lock.write()), "asks for write"),
        (&|| drop(lock.write_expedited()), "asks for write"),
        (&|| reader!(lock, { writer!(lock, {}) }), "read x2"),
        (
            &|| drop(RwLockUpgradableReadGuard::upgrade(lock.upgradable_read())),
            "asks for upgrade",
        ),
    ];
    for (call, words) in calls {
        let message: String = *catch_unwind(AssertUnwindSafe(call))
            .unwrap_err()
            .downcast()
            .unwrap();
        let named = [
            "`cache`",
            thread::current().name().unwrap(),
            "holds read",
            words,
        ]
        .map(String::from);
        assert!(named.iter().all(|word| message.contains(word)), "{message}");
        assert_eq!(s.snapshot(), "cache: 1 reading");
    }
    let unnamed = RwLock::new(0);
    let twice = catch_unwind(AssertUnwindSafe(|| drop((unnamed.write(), unnamed.read()))));
    assert!(
        twice
            .unwrap_err()
            .downcast::<String>()
            .unwrap()
            .contains("unnamed lock at 0x")
    );
}

#[test]
fn a_nested_request_behind_a_waiter_that_waits_for_this_thread_is_refused() {
    let situations = [
        (Read, Write, Read),
        (Read, Write, Upgradable),
        (Upgradable, Write, Read),
        (Upgradable, Upgradable, Read),
    ];
    for (held, waiter, asked) in situations {
        for waiters_form in ordinary_forms() {
            let mut s = scene();
            s.take("A", held).ask("B", waiter, waiters_form);
            for form in ordinary_forms().into_iter().chain([ZERO]) {
                assert_eq!(
                    s.ask("A", asked, form).outcome("A"),
                    Some(Error::WouldDeadlock)
                );
            }
            assert_eq!(
                s.ask("A", asked, Request::poll()).outcome("A"),
                Some(Error::WouldBlock)
            );
            assert_eq!(
                s.ask("A", asked, Request::new().expedited()).outcome("A"),
                None
            );
            assert_eq!(s.lock.waiting(), 1);
        }
    }
}

#[test]
fn an_expedited_nested_read_is_refused_behind_an_upgrade_or_an_expedited_writer() {
    let expedited = Request::new().expedited();
    let mut s = scene();
    s.take("A", Read)
        .take("B", Upgradable)
        .upgrade("B", Upgrade::Blocking);
    assert_eq!(
        s.ask("A", Read, expedited).outcome("A"),
        Some(Error::WouldDeadlock)
    );
    let mut s = scene();
    s.take("A", Read).ask("B", Write, expedited);
    assert_eq!(
        s.ask("A", Read, expedited).outcome("A"),
        Some(Error::WouldDeadlock)
    );
}

#[test]
fn a_nested_request_that_waits_only_for_other_threads_is_not_refused() {
    let mut s = scene();
    s.take("A", Read)
        .take("B", Upgradable)
        .take("C", Upgradable);
    assert_eq!(s.ask("A", Read, ZERO).outcome("A"), Some(Error::TimedOut));
    s.take("A", Upgradable).take("D", Write).release("B");
    assert!(s.is_waiting("A"));
    assert_eq!(s.release("C").outcome("A"), None);
}

#[test]
fn a_waiting_request_is_refused_when_one_that_waits_for_its_thread_overtakes_it() {
    for asked in [Read, Upgradable] {
        for by_upgrade in [false, true] {
            let mut s = scene();
            s.take("A", Read)
                .take("B", Upgradable)
                .take("C", Upgradable)
                .take("A", asked);
            // A waiter that is still spinning would notice for itself.
            thread::sleep(Duration::from_millis(10));
            if by_upgrade {
                s.upgrade("B", Upgrade::Blocking);
            } else {
                s.ask("D", Write, Request::new().expedited());
            }
            assert_eq!(s.outcome("A"), Some(Error::WouldDeadlock));
            assert!(s.is_waiting("C"));
        }
    }
}

#[test]
fn the_report_says_who_holds_and_who_waits() {
    let (start, mut s) = (Instant::now(), scene());
    s.take("A", Read)
        .take("A", Read)
        .take("B", Upgradable)
        .take("C", Write);
    let report = s.lock.report();
    let holds: Vec<_> = report
        .holders()
        .map(|t| (t.name.as_deref(), t.holds[0].access, t.holds[0].guards))
        .collect();
    assert_eq!(holds, [(Some("A"), Read, 2), (Some("B"), Upgradable, 1)]);
    let times = [
        report.threads[1].holds[0].held_for,
        report.threads[0].holds[0].held_for,
    ];
    assert!(
        times
            .iter()
            .all(|time| !time.is_zero() && *time < start.elapsed())
    );
    let asking: Vec<_> = report
        .threads
        .iter()
        .map(|t| t.asking.map(|asking| asking.0))
        .collect();
    assert_eq!(asking, [None, None, Some(Write)]);

    let text = report.to_string();
    let lines: Vec<&str> = text.lines().collect();
    assert_eq!(lines[0], "cache: 2 reading, upgradable | W");
    assert!(
        lines[1].contains("`A`") && lines[1].contains("holds read x2 for"),
        "{text}"
    );
    assert!(
        lines[2].contains("holds upgradable for") && lines[2].contains("1 acquired"),
        "{text}"
    );
    assert!(
        lines[3].contains("asking for write") && !lines[3].contains("holds"),
        "{text}"
    );

    s.release("A").release("A").upgrade("B", Upgrade::Blocking);
    let held = |s: &Scene<RwLock<u64>>| -> Vec<_> {
        s.lock
            .report()
            .holders()
            .flat_map(|t| t.holds.clone())
            .map(|hold| hold.access)
            .collect()
    };
    assert_eq!(held(&s), [Write]);
    assert_eq!(held(s.downgrade("B", Read)), [Read]);
    assert_eq!(format!("{:?}", RawRwLock::default()), "RawRwLock(free)");
}

#[test]
fn the_report_counts_acquisitions_waits_and_timeouts() {
    const BRIEF: Duration = Duration::from_millis(50);
    let mut s = scene();
    s.take("A", Write)
        .ask("B", Read, Request::poll())
        .ask("B", Read, ZERO);
    s.ask("B", Read, Request::timeout(BRIEF)).outcome("B");
    s.take("B", Read);
    thread::sleep(BRIEF);
    s.release("A")
        .take("B", Read)
        .ask("B", Write, Request::new());
    let b = &s.lock.report().threads[1];
    assert_eq!((b.acquisitions, b.waits, b.timeouts), (2, 2, 2));
    assert!(b.longest_wait >= BRIEF && b.longest_wait < b.total_wait);
    assert!(b.total_wait <= 2 * b.longest_wait);
}

#[test]
fn a_new_thread_is_never_mistaken_for_one_that_has_ended() {
    let lock = Arc::new(RwLock::new(0));
    let on_a_new_thread = |work: fn(&RwLock<u64>)| {
        let lock = Arc::clone(&lock);
        thread::spawn(move || (work(&lock), thread::current().id()).1)
            .join()
            .unwrap()
    };
    let dead = on_a_new_thread(|lock| mem::forget(lock.write()));
    for _ in 0..20 {
        on_a_new_thread(|lock| assert_eq!(lock.read_with(ZERO).err(), Some(Error::TimedOut)));
    }
    let report = lock.report();
    assert_eq!(
        report.holders().map(|thread| thread.id).collect::<Vec<_>>(),
        [dead]
    );
    assert_eq!(report.threads.len(), 21);
    assert!(
        report.threads[1..]
            .iter()
            .all(|t| (t.acquisitions, t.timeouts) == (0, 1))
    );
}

#[test]
fn a_thread_local_destructor_can_wait_for_the_lock() {
    takes_a_contended_lock_as_it_exits::<RwLock<u64>>(|_| ());
    takes_a_contended_lock_as_it_exits::<RwLock<u64>>(|lock| drop(lock.read()));
    takes_a_contended_lock_as_it_exits::<RwLock<u64>>(|_| {
        thread_local::ThreadLocal::<u8>::new().get_or_default();
    });
}

#[test]
fn a_hold_is_still_known_after_its_threads_cache_is_destroyed() {
    static LOCK: RwLock<u64> = RwLock::new(0);
    let exiting = thread::spawn(|| {
        on_exit(|| assert_eq!(LOCK.write_with(ZERO).err(), Some(Error::WouldDeadlock)));
        let reading = LOCK.read();
        on_exit(|| drop(reading));
    });
    exiting.join().unwrap();
    let report = LOCK.report();
    assert_eq!((report.threads.len(), report.holders().count()), (1, 0));
}
