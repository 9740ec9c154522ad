//! The condition variable. A waiter returns `+` if it was notified, and `-` if it timed out, and `x` if
//! it was cancelled.

use super::*;
use crate::Error;
use crate::values::CancelKey;

const MUTEXES: &[Make] = &[
    Make::of::<crate::RawMutex>("plain", false),
    Make::of::<crate::inherit::RawMutex>("inherit", true),
];

/// Waits once, and then writes `mark`.
pub(super) fn waiter(lock: &Lock, mark: char, timed: bool) -> Handle<String> {
    lock.spawn(move |lock| {
        let mut held = lock.hold(Write);
        let notified = held.wait(timed);
        held.add(mark);
        if notified { "+" } else { "-" }.into()
    })
}

/// Waits unless something has been written.
fn careful_waiter(lock: &Lock) -> Handle<String> {
    lock.spawn(|lock| {
        let mut held = lock.hold(Write);
        let notified = held.get().is_empty() && held.wait(false);
        held.add('w');
        if notified { "+" } else { "" }.into()
    })
}

#[test]
fn a_notification_under_the_mutex_races_the_start_of_a_wait() {
    check(MUTEXES, TWO, &["nw/0", "nw/1+"], |lock| {
        let w = careful_waiter(lock);
        let held = lock.hold(Write);
        held.add('n');
        let count = lock.notify(1);
        drop(held);
        count.to_string() + &w.join()
    });
}

#[test]
fn a_notification_after_the_release_races_the_start_of_a_wait() {
    check(MUTEXES, TWO, &["nw/0", "nw/1+"], |lock| {
        let w = careful_waiter(lock);
        lock.write('n', UNTIMED);
        lock.notify(1).to_string() + &w.join()
    });
}

/// The notification may list the waiter while that still holds the mutex.
#[test]
fn a_notification_without_the_mutex_races_the_start_of_a_wait() {
    check(MUTEXES, TWO, &["w/0-", "w/1+"], |lock| {
        let w = waiter(lock, 'w', true);
        lock.notify(1).to_string() + &w.join()
    });
}

#[test]
fn a_notification_races_an_expiry() {
    check(MUTEXES, TWO, &["nw/0-", "wn/0-", "nw/1+"], |lock| {
        let w = waiter(lock, 'w', true).asleep();
        let held = lock.hold(Write);
        let count = lock.notify(1);
        held.add('n');
        drop(held);
        count.to_string() + &w.join()
    });
}

#[test]
fn a_notification_that_an_expiry_beats_goes_to_the_next_waiter() {
    check(MUTEXES, THREE, &["ab/11++", "ab/10-+", "ba/10-+"], |lock| {
        let waiters = [
            waiter(lock, 'a', true).asleep(),
            waiter(lock, 'b', false).asleep(),
        ];
        format!("{}{}", lock.notify(1), lock.notify(1)) + &join(waiters)
    });
}

#[test]
fn a_notification_races_a_release() {
    check(MUTEXES, THREE, &["aw/+1"], |lock| {
        let w = waiter(lock, 'w', false).asleep();
        let held = lock.hold(Write);
        let notifier = lock.spawn(|lock| lock.notify(1).to_string());
        held.add('a');
        drop(held);
        join([w, notifier])
    });
}

#[test]
fn notified_threads_go_in_order_and_before_a_later_request() {
    check(MUTEXES, THREE, &["abc/2++"], |lock| {
        let waiters = ['a', 'b'].map(|mark| waiter(lock, mark, false).asleep());
        let count = lock.notify(usize::MAX);
        lock.write('c', UNTIMED);
        count.to_string() + &join(waiters)
    });
}

#[test]
fn a_notified_thread_stays_behind_an_earlier_request() {
    check(MUTEXES, THREE, &["bw/1+"], |lock| {
        let w = waiter(lock, 'w', false).asleep();
        let held = lock.hold(Write);
        let b = lock.writer('b', UNTIMED).spinning();
        let count = lock.notify(1);
        drop(held);
        count.to_string() + &join([w, b])
    });
}

#[test]
fn two_notifiers_share_one_waiter() {
    check(MUTEXES, THREE, &["w/01+", "w/10+"], |lock| {
        let w = waiter(lock, 'w', false).asleep();
        let other = lock.spawn(|lock| lock.notify(1).to_string());
        lock.notify(1).to_string() + &join([other, w])
    });
}

/// Waits once on the terms of `request` and of a new cancellation, and then writes `c`.
fn cancellable_waiter(lock: &Lock, request: Request) -> (Handle<String>, CancelKey) {
    let key = CancelKey::with_a_new_record();
    let wait = move |lock: &Lock| {
        let mut held = lock.hold(Write);
        let result = held.wait_with(request.cancel_on_key(key));
        held.add('c');
        match result {
            Ok(()) => "+".into(),
            Err(Error::TimedOut) => "-".into(),
            Err(_) => "x".into(),
        }
    };
    (lock.spawn(wait), key)
}

/// No outcome ends in `...`, so the waiter is woken, and does not poll.
#[test]
fn a_cancel_races_the_start_of_a_wait() {
    check(MUTEXES, TWO, &["c/x0"], |lock| {
        let (c, key) = cancellable_waiter(lock, UNTIMED);
        key.cancel();
        c.join() + &lock.notify(1).to_string()
    });
}

#[test]
fn a_cancel_races_a_notification_which_is_never_lost() {
    check(MUTEXES, FOUR, &["cw/11++", "cw/10x+", "wc/10x+"], |lock| {
        let (c, key) = cancellable_waiter(lock, UNTIMED);
        let waiters = [c.asleep(), waiter(lock, 'w', false).asleep()];
        key.cancel();
        format!("{}{}", lock.notify(1), lock.notify(1)) + &join(waiters)
    });
}

#[test]
fn a_cancel_races_an_expiry() {
    check(MUTEXES, TWO, &["c/x", "c/-"], |lock| {
        let (c, key) = cancellable_waiter(lock, TIMED);
        let c = c.asleep();
        key.cancel();
        join([c])
    });
}

/// The waiter's thread ends, and its token with it, while the canceller may still be on its way.
#[test]
fn a_cancel_races_the_return_of_a_notified_waiter() {
    check(MUTEXES, TWO, &["c/1+"], |lock| {
        let (c, key) = cancellable_waiter(lock, UNTIMED);
        let (c, count) = (c.asleep(), lock.notify(1));
        key.cancel();
        count.to_string() + &c.join()
    });
}
