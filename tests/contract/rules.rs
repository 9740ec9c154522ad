// The twelve rules of order, on real threads. Rule 4 needs the inner mutex, and is tested beside
// the engine. Rule 12 is in `limits.rs`.

use family::RwLock;
use fifo_rwlock::Access::{Read, Upgradable, Write};
use fifo_rwlock::{Error, Request, RwLockExt};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;
use std::time::{Duration, Instant};
use support::contender::Value;
use support::play::run_on;
use support::scene::{ACCESSES, HOUR, Scene, Upgrade, ask, patient_forms};
use support::threads::until;
use support::watchdog::Watched;

const BRIEF: Duration = Duration::from_millis(5);

fn run(script: &str) -> String {
    run_on::<RwLock<Value>>(script)
}

#[test]
fn rule_1_only_readers_and_one_upgradable_share() {
    for held in ACCESSES {
        for asked in ACCESSES {
            let shares = matches!(
                (held, asked),
                (Read, Read | Upgradable) | (Upgradable, Read)
            );
            for form in patient_forms() {
                let mut s = Scene::of(RwLock::new(0));
                s.take("A", held).ask("B", asked, form);
                assert_eq!(
                    s.holders(),
                    if shares { "A B" } else { "A" },
                    "{held:?} {asked:?}"
                );
                assert_eq!(s.release("A").holders(), "B");
            }
        }
    }
}

#[test]
fn rule_2_requests_are_granted_in_order_of_arrival() {
    assert_eq!(run("W1 W2 W3 W4 W5"), "W1 W2 W3 W4 W5");
    assert_eq!(run("R1 W1 R2"), "R1 W1 R2");
    assert_eq!(run("W1 R1 W2 U1 W3"), "W1 R1 W2 U1 W3");
}

#[test]
fn rule_2_the_thread_that_has_just_released_does_not_barge() {
    for access in ACCESSES {
        let lock = Watched::of(RwLock::new(0));
        thread::scope(|scope| {
            let first = lock.write();
            scope.spawn(|| *lock.write() = 1);
            until(|| lock.waiting() == 1);
            drop(first);
            let _again = ask(&*lock, access, Request::new()).unwrap();
            // SAFETY: `_again` keeps writers out.
            assert_eq!(unsafe { *lock.data_ptr() }, 1);
        });
    }
}

#[test]
fn rule_3_every_compatible_request_at_the_head_is_granted() {
    assert_eq!(
        run("R1 R2 R3 R4 W1 W2 R5 R6 W3 R7 W4 R8"),
        "{R1 R2 R3 R4} W1 W2 {R5 R6} W3 R7 W4 R8"
    );
    assert_eq!(run("W1 R1 U1 R2 U2 R3"), "W1 {R1 U1 R2} {U2 R3}");
}

#[test]
fn rule_3_an_upgradable_release_admits_the_next_while_readers_stay() {
    let mut s = Scene::of(RwLock::new(0));
    s.take("A", Upgradable)
        .take("B", Read)
        .take("C", Upgradable);
    assert_eq!(s.release("A").holders(), "B C");
}

#[test]
fn rule_5_expedited_requests_go_first_in_their_own_order() {
    assert_eq!(run("W1 R1 R2 W2 W3! R3"), "W1 W3! {R1 R2} W2 R3");
    assert_eq!(run("W1 W2 W3! R1! W4! U1!"), "W1 W3! R1! W4! U1! W2");
    assert_eq!(run("R1 W1 R2!"), "{R1 R2!} W1");
    assert_eq!(run("R1 W1! R2!"), "R1 W1! R2!");
    assert_eq!(run("U1 U2 R1 R2!"), "{U1 R2!} {U2 R1}");
}

#[test]
fn rule_6_a_poll_succeeds_exactly_when_the_request_would_not_wait() {
    let waiters = [
        (Write, false),
        (Write, true),
        (Upgradable, false),
        (Upgradable, true),
    ];
    for held in ACCESSES {
        for waiter in waiters.map(Some).into_iter().chain([None]) {
            for (asked, expedited) in ACCESSES.into_iter().flat_map(|a| [(a, false), (a, true)]) {
                let form = |form: Request, fast| if fast { form.expedited() } else { form };
                let mut s = Scene::of(RwLock::new(0));
                s.take("A", held);
                if let Some((access, fast)) = waiter {
                    s.ask("B", access, form(Request::new(), fast));
                }
                let before = s.snapshot();
                let polled = ask(&*s.lock, asked, form(Request::poll(), expedited)).err();
                assert_eq!(s.snapshot(), before);
                let waits = s
                    .ask("C", asked, form(Request::new(), expedited))
                    .is_waiting("C");
                assert_eq!(
                    polled,
                    waits.then_some(Error::WouldBlock),
                    "{before}, {asked:?}"
                );
            }
        }
    }
}

#[test]
fn rule_7_a_timeout_is_never_early_and_counts_from_each_use() {
    let mut s = Scene::of(RwLock::new(0));
    s.take("A", Write);
    let request = Request::timeout(BRIEF);
    for access in ACCESSES {
        for form in [request, request.expedited()] {
            let start = Instant::now();
            assert_eq!(ask(&*s.lock, access, form).err(), Some(Error::TimedOut));
            assert!(start.elapsed() >= BRIEF);
        }
        let deadline = Instant::now() + BRIEF;
        assert!(ask(&*s.lock, access, Request::deadline(deadline)).is_err());
        assert!(Instant::now() >= deadline);
    }
}

#[test]
fn rule_7_a_zero_timeout_or_past_deadline_tries_once_without_queueing() {
    for form in [
        Request::timeout(Duration::ZERO),
        Request::deadline(Instant::now()),
    ] {
        for access in ACCESSES {
            let mut s = Scene::of(RwLock::new(0));
            assert!(ask(&*s.lock, access, form).is_ok());
            s.take("A", Write);
            assert_eq!(ask(&*s.lock, access, form).err(), Some(Error::TimedOut));
            assert_eq!(s.lock.take_peak_waiting(), 0);
        }
        let mut s = Scene::of(RwLock::new(0));
        s.take("A", Read).take("B", Write);
        assert_eq!(s.lock.read_with(form).err(), Some(Error::TimedOut));
        assert!(s.lock.read_with(form.expedited()).is_ok());
    }
}

#[test]
fn rule_8_an_upgrade_passes_everyone_and_admits_no_new_reader() {
    for how in [Upgrade::Blocking, Upgrade::For(HOUR)] {
        let mut s = Scene::of(RwLock::new(0));
        s.take("A", Upgradable).take("B", Read);
        s.ask("C", Write, Request::new().expedited())
            .upgrade("A", how);
        s.ask("D", Read, Request::new().expedited());
        assert_eq!(s.snapshot(), "1 reading, upgradable | U>W W! R!");
        assert_eq!(s.release("B").snapshot(), "writing | W! R!");
        assert_eq!(s.holds("A"), Some(Write));
    }
}

#[test]
fn rule_8_a_waiting_upgrade_stops_even_an_expedited_poll() {
    let mut s = Scene::of(RwLock::new(0));
    s.take("A", Upgradable)
        .take("B", Read)
        .upgrade("A", Upgrade::Blocking);
    assert!(s.lock.read_with(Request::poll().expedited()).is_err());
}

#[test]
fn rule_8_a_failed_upgrade_keeps_its_hold_and_lets_readers_in() {
    for how in [Upgrade::Poll, Upgrade::For(Duration::from_millis(100))] {
        let mut s = Scene::of(RwLock::new(0));
        s.take("A", Upgradable)
            .take("B", Read)
            .upgrade("A", how)
            .take("C", Read);
        s.outcome("A");
        assert_eq!(s.holds("A"), Some(Upgradable));
        assert_eq!(s.snapshot(), "2 reading, upgradable");
    }
}

#[test]
fn rule_9_a_downgrade_lets_no_writer_in() {
    for form in patient_forms() {
        let mut s = Scene::of(RwLock::new(0));
        s.take("A", Write).ask("B", Write, form);
        assert_eq!(s.downgrade("A", Upgradable).holders(), "A");
        assert_eq!(s.downgrade("A", Read).holders(), "A");
        assert_eq!(s.release("A").holders(), "B");
    }
}

#[test]
fn rule_9_each_downgrade_admits_what_has_become_compatible() {
    let mut s = Scene::of(RwLock::new(0));
    s.take("A", Write)
        .take("B", Read)
        .take("C", Upgradable)
        .take("D", Read);
    assert_eq!(s.downgrade("A", Upgradable).holders(), "A B");
    assert_eq!(s.downgrade("A", Read).holders(), "A B C D");
}

#[test]
fn rule_10_reads_nest_while_nothing_waits() {
    let lock = Watched::of(RwLock::new(0));
    let guards = [lock.read(), lock.read(), lock.read_expedited()];
    assert_eq!(lock.snapshot().readers, 3);
    drop(guards);
    assert!(!lock.is_locked());
}

#[test]
fn rule_11_a_panic_releases_the_lock_without_poisoning_it() {
    for access in ACCESSES {
        let lock = Watched::of(RwLock::new(0));
        thread::scope(|scope| {
            let unwound = catch_unwind(AssertUnwindSafe(|| {
                let _hold = ask(&*lock, access, Request::new());
                scope.spawn(|| *lock.write() = 1);
                until(|| lock.waiting() == 1);
                panic!("on purpose");
            }));
            assert!(unwound.is_err());
        });
        assert_eq!(lock.try_write().as_deref(), Some(&1));
    }
}
