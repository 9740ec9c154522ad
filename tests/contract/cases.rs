//! Faults that users have met in other reader-writer locks. docs/verification.md says where the
//! rest of them are tested.

use fifo_rwlock::Access::{Read, Upgradable, Write};
use fifo_rwlock::{Error, Request, RwLock, RwLockExt, RwLockUpgradableReadGuard};
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};
use support::exit::takes_a_contended_lock_as_it_exits;
use support::scene::{ACCESSES, HOUR, Upgrade, ask, ordinary_forms, patient_forms, scene};
use support::threads::until;
use support::watchdog::watched;

const MS: Duration = Duration::from_millis(1);

#[test]
fn waiters_behind_a_request_that_times_out_join_the_holder() {
    let timed = Request::timeout(80 * MS);
    let situations = [
        (Read, Write, Read),
        (Read, Write, Upgradable),
        (Upgradable, Upgradable, Read),
    ];
    for (held, expires, behind) in situations {
        for (b, c) in [
            (timed, Request::new()),
            (timed.expedited(), Request::timeout(HOUR).expedited()),
        ] {
            let mut s = scene();
            s.take("A", held)
                .ask("B", expires, b)
                .ask("C", behind, c)
                .take("D", Read);
            assert_eq!(s.outcome("B"), Some(Error::TimedOut));
            assert_eq!(s.holders(), "A C D");
        }
    }
}

/// The release is steered towards the moment of expiry: later after a grant, earlier after a miss.
#[test]
fn when_a_grant_races_an_expiry_exactly_one_happens() {
    const ROUNDS: usize = 3000;
    const TIMEOUT: Duration = Duration::from_micros(300);
    let (lock, turn) = (watched(), Barrier::new(2));
    let (granted, start) = (
        AtomicBool::new(false),
        std::sync::Mutex::new(Instant::now()),
    );
    let (mut grants, mut offset) = (0, TIMEOUT);
    thread::scope(|scope| {
        scope.spawn(|| {
            for round in 0..ROUNDS {
                let own =
                    (round % 4 == 3).then(|| ask(&*lock, Upgradable, Request::new()).unwrap());
                turn.wait();
                turn.wait();
                let deadline = *start.lock().unwrap() + TIMEOUT;
                let request = [
                    Request::deadline(deadline),
                    Request::deadline(deadline).expedited(),
                ];
                let hold = match own {
                    Some(own) => {
                        Some(own.upgrade(Upgrade::Until(deadline))).filter(|h| h.access() == Write)
                    }
                    None => ask(&*lock, ACCESSES[round % 4], request[round / 4 % 2]).ok(),
                };
                assert!(hold.is_some() || Instant::now() >= deadline);
                granted.store(hold.is_some(), SeqCst);
                drop(hold);
                turn.wait();
                turn.wait();
            }
        });
        for round in 0..ROUNDS {
            turn.wait();
            let held = ask(
                &*lock,
                if round % 4 == 3 { Read } else { Write },
                Request::poll(),
            );
            let now = Instant::now();
            *start.lock().unwrap() = now;
            turn.wait();
            while now.elapsed() < offset {}
            drop(held.unwrap());
            turn.wait();
            assert_eq!(lock.snapshot().to_string(), "free");
            assert!(lock.try_write().is_some());
            let step = Duration::from_micros(1 + round as u64 % 7);
            let won = granted.load(SeqCst);
            offset = if won {
                offset + step
            } else {
                offset.saturating_sub(step)
            };
            grants += usize::from(won);
            turn.wait();
        }
    });
    assert!(
        0 < grants && grants < ROUNDS,
        "there was no race: {grants} grants"
    );
}

#[test]
fn a_failed_request_does_not_stay_counted() {
    for access in ACCESSES {
        for form in [
            Request::poll(),
            Request::timeout(MS),
            Request::timeout(Duration::ZERO),
        ] {
            for form in [form, form.expedited()] {
                let mut s = scene();
                assert!(
                    s.take("A", Write)
                        .ask("B", access, form)
                        .outcome("B")
                        .is_some()
                );
                assert_eq!((s.lock.waiting(), s.snapshot().as_str()), (0, "writing"));
                assert!(s.release("A").lock.try_write().is_some());
            }
        }
    }
}

#[test]
fn a_deadline_too_far_off_to_represent_waits() {
    let centuries = Duration::from_secs(500 * 365 * 24 * 3600);
    let far = Instant::now() + centuries;
    let durations = [
        Duration::MAX,
        Duration::from_secs(i64::MAX as u64 - (1 << 32)),
        centuries,
    ];
    let forms = durations
        .map(Request::timeout)
        .into_iter()
        .chain([Request::deadline(far)]);
    let mut s = scene();
    s.take("A", Write);
    let mut names = Vec::new();
    for (form, access) in forms.flat_map(|form| ACCESSES.map(|access| (form, access))) {
        names.push(names.len().to_string());
        s.ask(&names[names.len() - 1], access, form);
    }
    thread::sleep(50 * MS);
    s.release("A");
    for name in &names {
        assert_eq!(s.outcome(name), None);
        s.release(name);
    }
    for how in [Upgrade::For(Duration::MAX), Upgrade::Until(far)] {
        s.take("A", Read).take("B", Upgradable).upgrade("B", how);
        assert_eq!(s.release("A").holds("B"), Some(Write));
        s.release("B");
    }
}

#[test]
fn a_nested_read_behind_a_writer_gets_through_only_if_expedited() {
    for (outer, inner) in [(Read, Read), (Upgradable, Read), (Read, Upgradable)] {
        for form in ordinary_forms() {
            let mut s = scene();
            s.take("A", outer).ask("B", Write, form);
            assert_eq!(
                s.ask("A", inner, Request::poll()).outcome("A"),
                Some(Error::WouldBlock)
            );
            assert_eq!(
                s.ask("A", inner, Request::timeout(MS)).outcome("A"),
                Some(Error::TimedOut)
            );
            assert_eq!(s.ask("A", inner, form.expedited()).outcome("A"), None);
        }
    }
    let mut s = scene();
    s.take("A", Read)
        .ask("B", Write, Request::new().expedited());
    let expedited = Request::timeout(MS).expedited();
    assert_eq!(
        s.ask("A", Read, expedited).outcome("A"),
        Some(Error::TimedOut)
    );
}

#[test]
fn no_reader_passes_a_waiting_writer() {
    for form in patient_forms() {
        let (lock, queued) = (watched(), AtomicBool::new(false));
        let reads = AtomicUsize::new(0);
        let read_until_written = |form: Request| loop {
            let was_queued = queued.load(SeqCst);
            reads.fetch_add(1, SeqCst);
            match lock.read_with(form).map(|value| *value) {
                Ok(0) => assert!(!was_queued, "a reader passed the writer"),
                Ok(_) => return,
                Err(_) => thread::yield_now(),
            }
        };
        thread::scope(|scope| {
            let first = lock.read();
            for form in [Request::new(), Request::poll(), Request::timeout(MS)] {
                scope.spawn(move || read_until_written(form));
            }
            until(|| reads.load(SeqCst) > 100);
            scope.spawn(|| *lock.write_with(form).unwrap() = 1);
            until(|| {
                lock.snapshot()
                    .queue
                    .iter()
                    .any(|waiter| waiter.access == Write)
            });
            queued.store(true, SeqCst);
            let so_far = reads.load(SeqCst);
            until(|| reads.load(SeqCst) > so_far + 100);
            drop(first);
        });
    }
}

#[test]
fn no_writer_slips_into_an_upgrade() {
    for form in patient_forms() {
        for beside_a_reader in [false, true] {
            let lock = watched();
            thread::scope(|scope| {
                let held = lock.upgradable_read();
                if beside_a_reader {
                    scope.spawn(|| {
                        lock.read_with(form)
                            .map(|_hold| until(|| lock.waiting() == 2))
                    });
                    until(|| lock.snapshot().readers == 1);
                }
                scope.spawn(|| *lock.write_with(form).unwrap() *= 10);
                until(|| lock.waiting() == 1);
                let mut writing = RwLockUpgradableReadGuard::upgrade(held);
                assert_eq!(*writing, 0);
                *writing = 7;
            });
            assert_eq!(*lock.read(), 70);
        }
    }
}

#[test]
fn a_reader_waits_behind_a_waiting_upgradable() {
    for form in ordinary_forms() {
        let mut s = scene();
        s.take("A", Upgradable)
            .ask("B", Upgradable, form)
            .ask("C", Read, form);
        assert!(s.lock.try_read().is_none());
        assert_eq!(s.holders(), "A");
        assert_eq!(s.release("A").holders(), "B C");
    }
}

#[test]
fn a_downgrade_admits_only_the_readers_at_the_head() {
    for form in patient_forms() {
        for to in [Read, Upgradable] {
            let mut s = scene();
            s.take("A", Write)
                .ask("R1", Read, form)
                .ask("W1", Write, form)
                .ask("R2", Read, form);
            assert_eq!(s.downgrade("A", to).holders(), "A R1");
            assert_eq!(s.lock.waiting(), 2);
        }
    }
}

#[test]
fn a_thread_local_destructor_can_wait_for_the_lock() {
    takes_a_contended_lock_as_it_exits::<RwLock<u64>>(|_| ());
}

#[test]
fn a_poll_never_fails_for_contention_alone() {
    let (lock, done) = (watched(), AtomicBool::new(false));
    thread::scope(|scope| {
        // This keeps the inner mutex busy, and the fast path closing.
        scope.spawn(|| {
            while !done.load(SeqCst) {
                lock.take_peak_waiting();
            }
        });
        let lock = &*lock;
        let pollers = [Read, Read, Read, Upgradable].map(|access| {
            let forms = [
                Request::poll(),
                Request::poll().expedited(),
                Request::timeout(Duration::ZERO),
            ];
            scope.spawn(move || (0..60_000).all(|i| ask(lock, access, forms[i % 3]).is_ok()))
        });
        let results = pollers.map(|poller| poller.join().unwrap());
        done.store(true, SeqCst);
        assert_eq!(results, [true; 4]);
    });
}

#[test]
fn debug_prints_without_queueing() {
    let mut s = scene();
    let lock = s.lock.lock.clone();
    let writing = lock.write();
    s.take("B", Read).take("C", Write);
    assert_eq!(format!("{lock:?}"), "RwLock { data: <locked> }");
    assert_eq!(lock.take_peak_waiting(), 2);
    drop(writing);
}
