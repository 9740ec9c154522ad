//! Nobody passes a request that has its place.

use super::*;

/// The modelled kernel gives the inner mutex to its newest waiter, so this covers rule 4 too.
#[test]
fn a_later_writer_stays_behind() {
    check(BOTH, THREE, &["bc/"], |lock| {
        let held = lock.hold(Read);
        let others = [
            lock.writer('b', UNTIMED).asleep(),
            lock.writer('c', UNTIMED),
        ];
        drop(held);
        join(others)
    });
}

#[test]
fn neither_the_releaser_nor_a_poll_barges() {
    check(BOTH, THREE, &["ba/b", "ba/ba", "ba/-"], |lock| {
        let held = lock.hold(Write);
        let others = [lock.writer('b', UNTIMED).asleep(), lock.reader(POLL)];
        drop(held);
        lock.write('a', UNTIMED) + &join(others)
    });
}

#[test]
fn an_expedited_writer_goes_before_an_ordinary_one() {
    check(BOTH, THREE, &["!b/"], |lock| {
        let held = lock.hold(Write);
        let b = lock.writer('b', UNTIMED).asleep();
        let urgent = lock.writer('!', EXPEDITED).asleep();
        drop(held);
        join([b, urgent])
    });
}

#[test]
fn an_expedited_writer_races_the_hand_off_to_an_ordinary_one() {
    check(BOTH, THREE, &["!b/", "b!/"], |lock| {
        let held = lock.hold(Write);
        let others = [
            lock.writer('b', UNTIMED).asleep(),
            lock.writer('!', EXPEDITED),
        ];
        drop(held);
        join(others)
    });
}

#[test]
fn an_expedited_reader_joins_readers_past_a_writer() {
    check(BOTH, THREE, &["b/"], |lock| {
        let held = lock.hold(Read);
        let b = lock.writer('b', UNTIMED);
        let seen = lock.reader(EXPEDITED).join();
        drop(held);
        b.join() + &seen
    });
}
