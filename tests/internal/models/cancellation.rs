//! `cancel` races each step of a request. A request that fails returns `-`.
//!
//! A waiter of `inherit` is not woken, and looks for itself after a short sleep. So its outcomes may
//! end in `...`, and those of the plain lock must not.

use super::*;
use crate::values::CancelKey;
use std::rc::Rc;

fn cancellable(lock: &Lock, mark: char, request: Request) -> (Handle<String>, CancelKey) {
    let key = CancelKey::with_a_new_record();
    let write = move |lock: &Lock| match lock.ask(Write, request.cancel_on_key(key)) {
        Some(log) => (log.add(mark), String::new()).1,
        None => "-".into(),
    };
    (lock.spawn(write), key)
}

fn cancel_an_arrival(lock: &Lock) -> String {
    let _held = lock.hold(Write);
    let (b, key) = cancellable(lock, 'b', UNTIMED);
    key.cancel();
    join([b])
}

#[test]
fn cancel_races_an_arrival() {
    check(&[PLAIN], TWO, &["/-"], cancel_an_arrival);
    check(&[INHERIT], TWO, &["/-", "/-..."], cancel_an_arrival);
}

#[test]
fn cancel_races_a_grant() {
    check(BOTH, FOUR, &["ab/", "a/-"], |lock| {
        let held = lock.hold(Write);
        let (b, key) = cancellable(lock, 'b', UNTIMED);
        let canceller = kernel::spawn(move || key.cancel());
        held.add('a');
        drop(held);
        canceller.join();
        join([b])
    });
}

#[test]
fn cancel_races_an_expiry() {
    check(&[PLAIN], TWO, &["/-"], |lock| {
        let _held = lock.hold(Write);
        let (b, key) = cancellable(lock, 'b', TIMED);
        let b = b.asleep();
        key.cancel();
        join([b])
    });
}

#[test]
fn a_cancelled_head_lets_in_the_reader_behind_it() {
    check(&[PLAIN], THREE, &["/-"], |lock| {
        let _held = lock.hold(Read);
        let (w, key) = cancellable(lock, 'w', UNTIMED);
        let others = [w.asleep(), lock.reader(UNTIMED)];
        key.cancel();
        join(others)
    });
}

#[test]
fn cancel_races_a_helper() {
    check(&[PLAIN], FOUR, &["bc/", "Bc/", "c/-"], |lock| {
        let (held, key) = (lock.hold(Write), CancelKey::with_a_new_record());
        let b = lock.spawn(move |lock| lock.write_delegated('b', UNTIMED.cancel_on_key(key)));
        let (b, canceller) = (b.asleep(), kernel::spawn(move || key.cancel()));
        drop(held);
        let c = lock.write_delegated('c', UNTIMED);
        canceller.join();
        c + &join([b])
    });
}

/// The log stands for a lock: the canceller reads it, and the waiter frees it when it has returned.
#[test]
fn cancel_does_not_touch_a_lock_once_its_waiter_has_returned() {
    struct Shared(Rc<Log>);
    // SAFETY: loom runs every thread of a model on one real thread.
    unsafe impl Sync for Shared {}

    explore("a cancellation", TWO[1], || {
        let key = CancelKey::with_a_new_record();
        let canceller = kernel::spawn(move || key.cancel());
        let lock = &Shared(Rc::default());
        let touch = move || {
            let Shared(log) = { lock };
            assert_eq!(log.get(), "");
        };
        key.while_listening(&touch, || ());
        lock.0.add('x');
        canceller.join();
    });
}

#[test]
fn a_thread_that_sees_the_cancellation_sees_what_came_before() {
    explore("a cancellation", TWO[1], || {
        let (key, reason) = (CancelKey::with_a_new_record(), Rc::new(Log::default()));
        let written = Rc::clone(&reason);
        let canceller = kernel::spawn(move || (written.add('x'), key.cancel()).1);
        assert!(!key.is_cancelled() || reason.get() == "x");
        canceller.join();
    });
}
