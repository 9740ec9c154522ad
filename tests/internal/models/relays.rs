//! A timed waiter of `inherit` lends through a relay, which is one more thread in the race.

use super::*;
use crate::sys::model::futex::interrupt_the_relay;
use crate::sys::model::relay_pool::with_a_relay;
use crate::sys::{Class, Relay};

/// A `SCHED_DEADLINE` writer uses a relay and never times out, so a lost wake-up is a deadlock.
fn deadline_writer(lock: &Lock, mark: char) -> Handle<String> {
    lock.spawn(move |lock| {
        kernel::set_class(Class::Deadline);
        lock.write(mark, UNTIMED)
    })
}

fn hand_over(lock: &Lock, waiter: impl FnOnce() -> Handle<String>, meanwhile: fn()) -> String {
    let held = lock.hold(Write);
    let b = waiter();
    held.add('a');
    meanwhile();
    drop(held);
    let outcome = b.join();
    let relay = Relay::take(1).expect("the relay is free for a wait on any thread");
    relay.put_back();
    outcome
}

#[test]
fn a_release_races_the_attaching_of_a_relay() {
    check(&[INHERIT], THREE, &["ab/"], |lock| {
        with_a_relay(true, || {
            hand_over(lock, || deadline_writer(lock, 'b'), || ())
        })
    });
}

#[test]
fn a_release_races_the_expiry_that_leaves_a_relay_attached() {
    check(&[INHERIT], THREE, &["a/", "ab/"], |lock| {
        with_a_relay(true, || hand_over(lock, || lock.writer('b', TIMED), || ()))
    });
}

#[test]
fn a_waiter_lets_a_relay_park_before_it_attaches_it() {
    check(&[INHERIT], FOUR, &["ab/", "ab/..."], |lock| {
        with_a_relay(false, || {
            hand_over(lock, || deadline_writer(lock, 'b'), || ())
        })
    });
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
    check(&[INHERIT], FOUR, &["ab/", "ab/..."], |lock| {
        let waiter = || deadline_writer(lock, 'b');
        with_a_relay(true, || hand_over(lock, waiter, interrupt_the_relay))
    });
}

/// The second request finds the relay still attached, or unlocked and yet to run, or idle.
#[test]
fn a_later_request_takes_over_a_relay_that_was_left_attached() {
    check(&[INHERIT], FOUR, &["ac/", "abc/"], |lock| {
        let twice = |lock: &Lock| {
            lock.write('b', TIMED);
            kernel::set_class(Class::Deadline);
            lock.write('c', UNTIMED)
        };
        with_a_relay(true, || {
            hand_over(lock, || lock.spawn(twice).asleep(), || ())
        })
    });
}

/// The relay wakes, and an attempt to attach it may fail, while its waiter still uses both futexes.
#[test]
fn a_relay_cannot_be_taken_again_until_it_is_put_back() {
    for &bounds in FOUR {
        explore("a relay", bounds, || {
            with_a_relay(false, || {
                let owner = crate::sys::thread::id();
                let relay = Relay::take(owner).unwrap();
                let waiter =
                    kernel::spawn(move || relay.wait(owner, None, Class::Deadline).is_ok());
                relay.unlock(owner);
                assert!(waiter.join());
                assert!(Relay::take(owner).is_none());
                relay.put_back();
            });
        });
    }
}
