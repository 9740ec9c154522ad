//! The child of a `fork`, which has its parent's queue but not the threads in it. The log ends with
//! what those threads go on to write in the parent, `p`.

use super::condvar::waiter;
use super::*;

/// On `inherit` the child cannot lend to a holder from before the fork, and sleeps in slices.
#[test]
fn a_new_waiter_races_the_release_that_forgets_a_lost_one() {
    check(BOTH, TWO, &["abp/"], |lock| {
        let held = lock.hold(Write);
        let lost = lock.writer('p', UNTIMED).asleep();
        held.fork(|held| {
            let b = lock.writer('b', UNTIMED);
            held.add('a');
            drop(held);
            b.join()
        });
        drop(held);
        join([lost])
    });
}

#[test]
fn two_new_waiters_race_to_forget_a_lost_pending_request() {
    check(BOTH, FOUR, &["bcp/", "cbp/"], |lock| {
        let held = lock.hold(Write);
        let lost = lock.writer('p', UNTIMED).spinning();
        held.fork(|held| {
            let others = ['b', 'c'].map(|mark| lock.writer(mark, UNTIMED));
            drop(held);
            join(others)
        });
        drop(held);
        join([lost])
    });
}

#[test]
fn a_lost_waiter_is_not_counted_and_fails_no_poll() {
    check(BOTH, TWO, &["p/0"], |lock| {
        let held = lock.hold(Read);
        let lost = lock.writer('p', UNTIMED).asleep();
        let seen = held.fork(|_held| {
            let poll = lock.spawn(|lock| lock.waiting().to_string() + &lock.read(POLL));
            lock.read(POLL) + &poll.join()
        });
        drop(held);
        lost.join() + &seen
    });
}

#[test]
fn a_notification_goes_to_a_new_waiter_and_not_to_a_lost_one() {
    check(BOTH, TWO, &["wp/0-+", "wp/1++"], |lock| {
        let lost = waiter(lock, 'p', false).asleep();
        let held = lock.hold(Write);
        let seen = held.fork(|held| {
            drop(held);
            let w = waiter(lock, 'w', true);
            lock.notify(usize::MAX).to_string() + &w.join()
        });
        assert_eq!(lock.notify(usize::MAX), 1);
        drop(held);
        seen + &lost.join()
    });
}
