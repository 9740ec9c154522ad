//! A boost, which is the priority that a waiter lends, lasts as long as the wait and changes
//! nothing else about the boosted thread.

use super::director::{Cue, Director, LOW, MEDIUM, URGENT, shared};
use fifo_rwlock::Access::{Read, Write};
use fifo_rwlock::{Request, RwLockExt};
use std::thread;
use std::time::Duration;
use support::linux::realtime::{Scheduling, apart};
use support::scene::{HOUR, ask};
use support::threads::{Task, until};

type Lock = fifo_rwlock::inherit::RwLock<u64>;

#[track_caller]
fn assert_runs_as(task: &Task, expected: Scheduling) {
    assert_eq!(task.real_time_priority(), expected.priority);
}

fn until_runs_as(task: &Task, expected: Scheduling) {
    until(|| task.real_time_priority() == expected.priority);
}

#[test]
fn a_boost_goes_to_those_ahead_and_to_one_reader_at_a_time() {
    let scenario = |director: &mut Director| {
        let lock = shared::<Lock>();
        let [first, second, ahead, _, behind] = [
            (LOW, Read),
            (LOW, Read),
            (LOW, Write),
            (URGENT, Read),
            (LOW, Write),
        ]
        .map(|(own, access)| director.ask(own, lock, access, Request::new()));
        until_runs_as(&first, URGENT);
        assert_runs_as(&ahead, URGENT);
        assert_runs_as(&second, LOW);
        assert_runs_as(&behind, LOW);
    };
    apart(|| Director::run(scenario));
}

#[test]
fn a_boost_ends_with_a_release_or_a_downgrade() {
    let scenario = |director: &mut Director, own: Scheduling, form: Request, downgrades: bool| {
        let (lock, raised) = (shared::<Lock>(), shared::<Cue>());
        let holder = director.spawn_asleep(own, move || {
            let hold = ask(lock, Write, Request::new()).unwrap();
            raised.wait();
            assert_runs_as(&Task::current(), URGENT);
            assert_eq!(Scheduling::current(), own, "its own policy is unchanged");
            let _kept = downgrades.then(move || hold.downgrade(Read));
            assert_runs_as(&Task::current(), own);
            assert_eq!(Scheduling::current(), own);
        });
        director.ask(URGENT, lock, Read, form);
        until_runs_as(&holder, URGENT);
        raised.give();
    };
    let nice = Scheduling {
        nice: 7,
        ..Scheduling::NORMAL
    };
    apart(|| {
        for own in [LOW, nice] {
            for form in [Request::new(), Request::timeout(HOUR)] {
                Director::run(|director| scenario(director, own, form, false));
                Director::run(|director| scenario(director, own, form, true));
            }
        }
    });
}

#[test]
fn a_boost_ends_with_a_timeout_and_leaves_the_other_boosts() {
    let scenario = |director: &mut Director| {
        let (lock, seen, over) = (shared::<Lock>(), shared::<Cue>(), shared::<Cue>());
        let holder = director.ask(LOW, lock, Write, Request::new());
        let waiter = director.ask(MEDIUM, lock, Read, Request::new());
        until_runs_as(&holder, MEDIUM);
        director.spawn_asleep(URGENT, move || {
            while !seen.is_given() {
                assert!(lock.try_write_for(Duration::from_millis(5)).is_none());
            }
            over.give();
        });
        until_runs_as(&holder, URGENT);
        seen.give();
        over.wait();
        assert_eq!(lock.waiting(), 1);
        assert_runs_as(&holder, MEDIUM);
        assert_runs_as(&waiter, MEDIUM);
    };
    apart(|| Director::run(scenario));
}

#[test]
fn a_thread_started_under_a_guard_has_no_raised_priority() {
    let scenario = |director: &mut Director, own: Scheduling| {
        let (lock, go) = (shared::<Lock>(), director.go);
        let holder = director.spawn_asleep(own, move || {
            let _writing = lock.write();
            go.wait();
            assert_runs_as(&Task::current(), URGENT);
            let child = thread::spawn(move || {
                assert_eq!(Scheduling::current(), own);
                assert_runs_as(&Task::current(), own);
            });
            child.join().unwrap();
        });
        director.ask(URGENT, lock, Write, Request::new());
        until_runs_as(&holder, URGENT);
    };
    apart(|| {
        for own in [LOW, Scheduling::NORMAL] {
            Director::run(|director| scenario(director, own));
        }
    });
}
