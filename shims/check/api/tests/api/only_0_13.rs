//! What parking_lot 0.13 has and 0.12 has not.

use parking_lot_13::{Once, RawCondvar, lock_api};
use std::panic::catch_unwind;
use std::sync::Barrier;
use std::thread;

/// Runs `wait` on another thread while this one runs `initialise`, often enough for either to come
/// first.
fn race(wait: fn(&Once), initialise: fn(&Once)) {
    for _ in 0..100 {
        let (once, start) = (Once::new(), Barrier::new(2));
        thread::scope(|scope| {
            scope.spawn(|| {
                start.wait();
                wait(&once);
            });
            start.wait();
            thread::yield_now();
            initialise(&once);
        });
    }
}

fn poison(once: &Once) {
    assert!(catch_unwind(|| once.call_once(|| panic!("on purpose"))).is_err());
}

#[test]
fn wait_returns_when_the_once_is_complete() {
    let wait = |once: &Once| {
        once.wait();
        assert!(once.is_completed());
    };
    race(wait, |once| once.call_once(thread::yield_now));
}

#[test]
fn wait_panics_when_the_once_is_poisoned() {
    let wait = |once: &Once| {
        assert!(catch_unwind(|| once.wait()).is_err());
        assert!(once.state().is_poisoned());
    };
    race(wait, poison);
}

#[test]
fn wait_force_outlasts_the_poison() {
    let wait = |once: &Once| {
        once.wait_force();
        assert!(once.state().is_completed());
    };
    race(wait, |once| {
        poison(once);
        thread::yield_now();
        once.call_once_force(|_| ());
    });
}

#[test]
fn a_once_can_start_complete() {
    let once = Once::new_completed();
    once.call_once(|| panic!("it ran"));
    once.wait();
    assert!(once.is_completed());
}

#[test]
fn the_raw_condition_variable_is_exported() {
    assert_eq!(lock_api::Condvar::<RawCondvar>::new().notify_all(), 0);
}
