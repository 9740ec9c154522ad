//! A timed waiter of `inherit` lends through a relay, which is one more thread in the race.

use super::*;
use crate::sys::model::futex::interrupt_the_relay;
use crate::sys::model::relay_pool::{self, with_a_relay};
use crate::sys::{Class, Relay};

/// The two ways to wait through a relay: on its PI futex, and on its plain futex.
const CLASSES: [Class; 2] = [Class::FixedPriority, Class::Deadline];

/// A write that uses a relay and never times out, so a lost wake-up is a deadlock.
fn write_by_relay(lock: &Lock, class: Class, mark: char) -> String {
    kernel::set_class(class);
    lock.relock().add(mark);
    String::new()
}

/// Hands the lock to such a writer of each class, beside a relay that may have `parked`.
fn check_each_class(bounds: &[Bounds], expected: &'static [&str], parked: bool, meanwhile: fn()) {
    for class in CLASSES {
        check(&[INHERIT], bounds, expected, move |lock| {
            let writer = || lock.spawn(move |lock| write_by_relay(lock, class, 'b'));
            with_a_relay(parked, || hand_over(lock, writer, meanwhile))
        });
    }
}

fn hand_over(lock: &Lock, waiter: impl FnOnce() -> Handle<String>, meanwhile: fn()) -> String {
    let held = lock.hold(Write);
    let b = waiter();
    held.add('a');
    meanwhile();
    drop(held);
    let outcome = b.join();
    let relay =
        Relay::take(relay_pool::iter(), 1).expect("the relay is free for a wait on any thread");
    relay.put_back();
    outcome
}

#[test]
fn a_release_races_the_attaching_of_a_relay() {
    check_each_class(THREE, &["ab/"], true, || ());
}

#[test]
fn a_release_races_the_expiry_that_leaves_a_relay_attached() {
    for class in CLASSES {
        check(&[INHERIT], THREE, &["a/", "ab/"], move |lock| {
            let writer = move |lock: &Lock| {
                kernel::set_class(class);
                lock.write('b', TIMED)
            };
            with_a_relay(true, || hand_over(lock, || lock.spawn(writer), || ()))
        });
    }
}

#[test]
fn a_waiter_lets_a_relay_park_before_it_attaches_it() {
    check_each_class(FOUR, &["ab/", "ab/..."], false, || ());
}

/// A time-sharing waiter lends directly if the relay does not park in time.
#[test]
fn a_release_races_a_time_sharing_waiter_whose_relay_has_yet_to_park() {
    check(&[INHERIT], FOUR, &["a/", "ab/"], |lock| {
        let writer = |lock: &Lock| {
            kernel::set_class(Class::TimeSharing);
            lock.write('b', TIMED)
        };
        with_a_relay(false, || hand_over(lock, || lock.spawn(writer), || ()))
    });
}

#[test]
fn a_relay_is_interrupted_at_any_step() {
    check_each_class(FOUR, &["ab/", "ab/..."], true, interrupt_the_relay);
}

/// The second request finds the relay still attached, or unlocked and yet to run, or idle.
#[test]
fn a_later_request_takes_over_a_relay_that_was_left_attached() {
    for class in CLASSES {
        check(&[INHERIT], FOUR, &["ac/", "abc/"], move |lock| {
            let twice = move |lock: &Lock| {
                lock.write('b', TIMED);
                write_by_relay(lock, class, 'c')
            };
            with_a_relay(true, || {
                hand_over(lock, || lock.spawn(twice).asleep(), || ())
            })
        });
    }
}

/// The writer behind it has to name the holder, and then the deadline thread once that holds.
#[test]
fn a_deadline_waiter_with_no_relay_is_bypassed() {
    check(&[INHERIT], THREE, &["abc/"], |lock| {
        let held = lock.hold(Write);
        let b = lock.spawn(|lock| write_by_relay(lock, Class::Deadline, 'b'));
        let others = [b.asleep(), lock.writer('c', UNTIMED)];
        held.add('a');
        drop(held);
        join(others)
    });
}

/// The relay wakes, and an attempt to attach it may fail, while its waiter still uses both futexes.
#[test]
fn a_relay_cannot_be_taken_again_until_it_is_put_back() {
    for &bounds in FOUR {
        explore("a relay", bounds, || {
            with_a_relay(false, || {
                let owner = crate::sys::thread::id();
                let relay = Relay::take(relay_pool::iter(), owner).unwrap();
                let waiter =
                    kernel::spawn(move || relay.wait(owner, None, Class::FixedPriority).is_ok());
                relay.unlock(owner);
                assert!(waiter.join());
                assert!(Relay::take(relay_pool::iter(), owner).is_none());
                relay.put_back();
            });
        });
    }
}
