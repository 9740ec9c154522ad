//! The request that waits in the state word. A thread that is staged `spinning` behind a holder has
//! just become pending, and loom tries its next look at every later point.

use super::*;

#[test]
fn it_grants_itself_or_moves_to_the_list() {
    check(&[PLAIN], TWO, &["ab/"], |lock| {
        let held = lock.hold(Write);
        let b = lock.writer('b', UNTIMED).spinning();
        held.add('a');
        drop(held);
        join([b])
    });
}

#[test]
fn a_newcomer_grants_it_and_waits_behind_it() {
    check(&[PLAIN], THREE, &["abc/ab", "abc/abc"], |lock| {
        let held = lock.hold(Write);
        let others = [lock.writer('b', UNTIMED).spinning(), lock.reader(UNTIMED)];
        held.add('a');
        drop(held);
        lock.write('c', UNTIMED) + &join(others)
    });
}

/// The pending reader may learn of its grant from the newcomer's write alone.
#[test]
fn a_newcomer_grants_it_and_reads_beside_it() {
    check(&[PLAIN], TWO, &["a/aa"], |lock| {
        let held = lock.hold(Write);
        let r = lock.reader(UNTIMED).spinning();
        held.add('a');
        drop(held);
        let reading = lock.hold(Read);
        r.join() + &reading.get()
    });
}

#[test]
fn the_mutex_holder_grants_it_before_the_list() {
    check(&[PLAIN], THREE, &["abc/"], |lock| {
        let held = lock.hold(Write);
        let b = lock.writer('b', UNTIMED).spinning();
        let c = lock.writer('c', UNTIMED).asleep();
        held.add('a');
        drop(held);
        join([b, c])
    });
}

#[test]
fn an_expedited_writer_overtakes_it() {
    check(&[PLAIN], THREE, &["!b/"], |lock| {
        let held = lock.hold(Write);
        let b = lock.writer('b', UNTIMED).spinning();
        let urgent = lock.writer('!', EXPEDITED).asleep();
        drop(held);
        join([b, urgent])
    });
}

#[test]
fn an_expedited_writer_races_its_grant() {
    check(&[PLAIN], THREE, &["!b/", "b!/"], |lock| {
        let held = lock.hold(Write);
        let others = [
            lock.writer('b', UNTIMED).spinning(),
            lock.writer('!', EXPEDITED),
        ];
        drop(held);
        join(others)
    });
}

#[test]
fn an_expedited_request_does_not_overtake_it_once_it_is_due() {
    check(&[PLAIN], TWO, &["b!/"], |lock| {
        let held = lock.hold(Write);
        let b = lock.writer('b', UNTIMED).spinning();
        drop(held);
        lock.write('!', EXPEDITED) + &b.join()
    });
}

#[test]
fn an_upgrade_overtakes_it() {
    check(&[PLAIN], THREE, &["ub/", "ub/u", "ub/ub"], |lock| {
        let mut held = lock.hold(Upgradable);
        let others = [lock.writer('b', UNTIMED).spinning(), lock.reader(EXPEDITED)];
        assert!(held.upgrade(UNTIMED));
        held.add('u');
        drop(held);
        join(others)
    });
}

#[test]
fn it_keeps_its_place_and_its_ticket_in_the_list() {
    check(&[PLAIN], THREE, &["c/writing | R W"], |lock| {
        let held = lock.hold(Write);
        let r = lock.reader(UNTIMED).spinning();
        let c = lock.writer('c', UNTIMED).asleep();
        let (before, after) = (lock.snapshot(), lock.snapshot());
        assert!(before == after && after.queue[0].ticket < after.queue[1].ticket);
        drop(held);
        join([r, c]) + &after.to_string()
    });
}

#[test]
fn it_is_counted_once_and_shown_while_it_moves() {
    check(&[PLAIN], TWO, &["b/1 1 writing | W 1"], |lock| {
        let held = lock.hold(Write);
        let b = lock.writer('b', UNTIMED).spinning();
        let (first, second) = (lock.waiting(), lock.waiting());
        let seen = format!("{first} {second} {} {}", lock.snapshot(), lock.waiting());
        drop(held);
        b.join() + &seen
    });
}

#[test]
fn a_snapshot_shows_it_as_a_holder_once_it_is_due() {
    check(&[PLAIN], TWO, &["/free", "/1 reading"], |lock| {
        let held = lock.hold(Write);
        let r = lock.reader(UNTIMED).spinning();
        drop(held);
        assert_eq!(lock.waiting(), 0);
        lock.snapshot().to_string() + &r.join()
    });
}

#[test]
fn it_expires_and_lets_in_the_reader_behind_it() {
    check(&[PLAIN], THREE, &["/", "b/b"], |lock| {
        let held = lock.hold(Read);
        let others = [
            lock.writer('b', TIMED).spinning(),
            lock.reader(UNTIMED).asleep(),
        ];
        drop(held);
        join(others)
    });
}

/// Others come and go, and are pending in their turn, before the first has looked at the phase.
#[test]
fn the_phase_does_not_flip_back_unseen() {
    check(&[PLAIN], THREE, &["ab/aa", "ab/aab"], |lock| {
        let mut held = lock.hold(Write);
        let r = lock.reader(UNTIMED).spinning();
        held.add('a');
        held.downgrade(Read);
        let other = lock.reader(UNTIMED);
        drop(held);
        lock.write('b', UNTIMED) + &join([r, other])
    });
}

#[test]
fn two_threads_take_turns_in_both_phases() {
    check(&[PLAIN], TWO, &["abab/", "abba/"], |lock| {
        let held = lock.hold(Write);
        let b = lock.spawn(|lock| lock.write('b', UNTIMED) + &lock.write('b', UNTIMED));
        let b = b.spinning();
        held.add('a');
        drop(held);
        lock.write('a', UNTIMED) + &b.join()
    });
}
