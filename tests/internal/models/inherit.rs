//! What only `inherit` has: chains of PI futexes, slots, and a kernel that returns errors. The other models run
//! on it too, and in all of them the witness checks whom each sleeper names.

use super::*;
use crate::sys::PiError;
use crate::sys::model::futex::fail_pi_waits;

const ONE_SLOT: Make = Make::of::<crate::inherit::RawRwLock<1>>("one slot", true);
pub(super) const TWO_SLOTS: Make = Make::of::<crate::inherit::RawRwLock<2>>("two slots", true);

/// A thread that reads, and stays until the one that it is given has ended.
fn reader_until(
    lock: &Lock,
    other: impl FnOnce(&Lock) -> Handle<String> + 'static,
) -> Handle<String> {
    lock.spawn(|lock| {
        let _reading = lock.hold(Read);
        other(lock).join()
    })
}

#[test]
fn a_batch_wakes_itself_down_the_chain() {
    check(&[INHERIT], FOUR, &["ab/aa"], |lock| {
        let held = lock.hold(Write);
        let [first, second] = [(); 2].map(|()| lock.reader(UNTIMED).asleep());
        let b = lock.writer('b', UNTIMED).asleep();
        held.add('a');
        drop(held);
        join([first, second, b])
    });
}

#[test]
fn a_writer_names_each_reader_in_turn() {
    check(&[INHERIT], THREE, &["w/", "w/w"], |lock| {
        let held = lock.hold(Read);
        let others = [lock.writer('w', UNTIMED).asleep(), lock.reader(EXPEDITED)];
        drop(held);
        join(others)
    });
}

#[test]
fn a_reader_that_is_overtaken_names_the_newcomer() {
    check(&[INHERIT], FOUR, &["!/", "!/!!"], |lock| {
        let held = lock.hold(Write);
        let [first, second] = [(); 2].map(|()| lock.reader(UNTIMED).asleep());
        let urgent = lock.writer('!', EXPEDITED);
        drop(held);
        join([first, second, urgent])
    });
}

#[test]
fn an_expedited_request_that_expires_leaves_the_chain_whole() {
    check(&[INHERIT], THREE, &["/", "!/", "!/!"], |lock| {
        let held = lock.hold(Write);
        let others = [
            lock.reader(UNTIMED).asleep(),
            lock.writer('!', TIMED.expedited()),
        ];
        drop(held);
        join(others)
    });
}

#[test]
fn a_downgrade_wakes_the_reader_and_not_the_writer() {
    check(&[INHERIT], THREE, &["aw/a"], |lock| {
        let mut held = lock.hold(Write);
        let r = lock.reader(UNTIMED).asleep();
        let w = lock.writer('w', UNTIMED).asleep();
        held.add('a');
        held.downgrade(Read);
        let seen = r.join();
        drop(held);
        w.join() + &seen
    });
}

#[test]
fn an_upgrader_is_named_as_a_holder_and_as_a_waiter() {
    check(&[INHERIT], THREE, &["u/u"], |lock| {
        let held = lock.hold(Read);
        let upgrader = lock.spawn(|lock| {
            let mut held = lock.hold(Upgradable);
            assert!(held.upgrade(UNTIMED));
            held.add('u');
            String::new()
        });
        let others = [
            upgrader.asleep(),
            lock.spawn(|lock| lock.hold(Upgradable).get()),
        ];
        drop(held);
        join(others)
    });
}

#[test]
fn readers_take_turns_with_one_slot() {
    check(&[ONE_SLOT], THREE, &["w/"], |lock| {
        let held = lock.hold(Read);
        let others = [lock.reader(UNTIMED).asleep(), lock.writer('w', UNTIMED)];
        drop(held);
        join(others)
    });
}

#[test]
fn a_nested_read_needs_no_slot() {
    check(&[ONE_SLOT], TWO, &["/"], |lock| {
        let held = lock.hold(Read);
        let r = lock.reader(UNTIMED);
        let nested = lock.ask(Read, POLL.expedited()).unwrap();
        drop((held, nested));
        join([r])
    });
}

#[test]
fn a_wait_for_a_slot_expires() {
    check(&[ONE_SLOT], TWO, &["/-..."], |lock| {
        let _held = lock.hold(Read);
        lock.reader(TIMED).join()
    });
}

/// If it names the reader that stays, only the end of its slice tells it.
#[test]
fn a_third_reader_gets_whichever_slot_is_freed() {
    check(&[TWO_SLOTS], THREE, &["/", "/..."], |lock| {
        let held = lock.hold(Read);
        let stays = reader_until(lock, |lock| lock.reader(UNTIMED));
        drop(held);
        join([stays])
    });
}

#[test]
fn a_batch_is_cut_at_the_last_slot() {
    check(&[ONE_SLOT], THREE, &["a/aa"], |lock| {
        let held = lock.hold(Write);
        let readers = [(); 2].map(|()| lock.reader(UNTIMED).asleep());
        held.add('a');
        drop(held);
        join(readers)
    });
}

fn two_writers_behind_a_third(lock: &Lock) -> String {
    let held = lock.hold(Write);
    let others = ['b', 'c'].map(|mark| lock.writer(mark, UNTIMED));
    held.add('a');
    drop(held);
    join(others)
}

#[test]
fn a_waiter_whose_pi_futex_failed_is_woken_by_its_grant() {
    check(&[INHERIT], THREE, &["abc/", "acb/"], |lock| {
        fail_pi_waits(PiError::NotNow, 2);
        two_writers_behind_a_third(lock)
    });
}

#[test]
fn the_order_holds_without_pi_futexes() {
    check(&[INHERIT], THREE, &["abc/", "acb/"], |lock| {
        fail_pi_waits(PiError::Unsupported, u32::MAX);
        two_writers_behind_a_third(lock)
    });
}

fn a_timed_writer_naps(lock: &Lock, naps: u32) -> String {
    kernel::find_running(naps);
    let held = lock.hold(Write);
    let b = lock.writer('b', TIMED);
    held.add('a');
    drop(held);
    join([b])
}

#[test]
fn a_timed_waiter_naps_beside_a_running_holder_and_then_lends() {
    check(&[INHERIT], TWO, &["a/", "ab/"], |lock| {
        a_timed_writer_naps(lock, 1)
    });
}

/// The second nap lasts until it is ended.
#[test]
fn a_grant_ends_a_nap() {
    check(&[INHERIT], TWO, &["ab/"], |lock| {
        a_timed_writer_naps(lock, 2)
    });
}

/// The kernel fails the PI wait that would close the cycle.
#[test]
fn a_timed_request_backs_out_of_opposite_orders() {
    check(&[INHERIT], TWO, &["/x", "/x...", "b/x"], |lock| {
        let (held, other) = (lock.hold(Write), lock.another());
        let second = other.clone();
        let b = lock.spawn(move |lock| {
            let _second = second.hold(Write);
            lock.write('b', TIMED)
        });
        other.write('x', UNTIMED);
        drop(held);
        b.join() + &other.read(UNTIMED)
    });
}

#[test]
fn a_holder_exits_without_releasing() {
    check(&[INHERIT], THREE, &["ab/"], |lock| {
        let leaker = lock.spawn(|lock| {
            let held = lock.hold(Write);
            held.add('a');
            std::mem::forget(held);
            lock.writer('b', UNTIMED).asleep()
        });
        let b = leaker.join();
        drop(lock.take_over(Write));
        join([b])
    });
}

/// The writer's token is still on the list of PI waiters when the grant comes. If the writer returned
/// without the mutex, its thread would end while the releaser was looking at that token.
#[test]
fn a_granted_writer_does_not_return_while_it_is_on_the_list_of_pi_waiters() {
    check(&[INHERIT], TWO, &["/"], |lock| {
        fail_pi_waits(PiError::NotNow, 1);
        let held = lock.hold(Write);
        let leaker = lock.spawn(|lock| std::mem::forget(lock.hold(Write)));
        drop(held);
        leaker.join();
        drop(lock.take_over(Write));
        String::new()
    });
}

/// The first waiter is time-sharing and naps. The real-time one behind it has to name the holder.
#[test]
fn a_real_time_waiter_bypasses_one_that_naps() {
    check(&[INHERIT], THREE, &["abc/", "ac/"], |lock| {
        kernel::find_running(2);
        let held = lock.hold(Write);
        let napper = lock.spawn(|lock| {
            kernel::set_class(crate::sys::Class::TimeSharing);
            lock.write('b', TIMED)
        });
        let others = [napper.asleep(), lock.writer('c', UNTIMED)];
        held.add('a');
        drop(held);
        join(others)
    });
}

/// The releaser unlocks the writer's futex after the inner mutex, and the writer's timeout may end its
/// sleep just then. If the writer returned at once, its next request would reuse the futex too soon.
#[test]
fn a_granted_waiter_does_not_return_before_a_deferred_unlock() {
    check(&[INHERIT], TWO, &["/", "b/"], |lock| {
        let held = lock.hold(Write);
        let b = lock.writer('b', TIMED);
        drop(held);
        join([b])
    });
}

/// Once it has slept, a fixed-priority thread names the holder in the pass that lists its token. Its
/// second request also reuses the futex of its first.
#[test]
fn a_fixed_priority_waiter_lends_without_a_spin() {
    check(&[INHERIT], TWO, &["bab/", "bba/"], |lock| {
        let held = lock.hold(Write);
        let twice = |lock: &Lock| lock.write('b', UNTIMED) + &lock.write('b', UNTIMED);
        let b = lock.spawn(twice).asleep();
        drop(held);
        lock.write('a', UNTIMED);
        join([b])
    });
}

/// The writer that timed out has registered the hold, so its release is made in a pass. The next
/// writer may come only afterwards, and take the word without the inner mutex.
#[test]
fn a_release_in_a_pass_is_followed_by_the_fast_path() {
    check(&[INHERIT], TWO, &["ab/"], |lock| {
        let held = lock.hold(Write);
        lock.writer('x', TIMED).join();
        let b = lock.writer('b', UNTIMED);
        held.add('a');
        drop(held);
        join([b])
    });
}
