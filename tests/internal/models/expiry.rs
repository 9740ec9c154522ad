//! Timeouts. A reader that times out returns `-`.

use super::*;

#[test]
fn a_grant_races_a_writers_expiry() {
    check(BOTH, TWO, &["a/", "ab/"], |lock| {
        let held = lock.hold(Write);
        let b = lock.writer('b', TIMED);
        held.add('a');
        drop(held);
        join([b])
    });
}

#[test]
fn a_grant_races_a_readers_expiry_with_a_writer_behind() {
    check(BOTH, THREE, &["ac/a", "ac/ac", "ac/-"], |lock| {
        let held = lock.hold(Write);
        let others = [lock.reader(TIMED), lock.writer('c', UNTIMED)];
        held.add('a');
        drop(held);
        join(others)
    });
}

#[test]
fn a_head_that_times_out_lets_in_the_reader_behind_it() {
    check(BOTH, THREE, &["/1", "/2"], |lock| {
        let _held = lock.hold(Read);
        let others = [lock.writer('b', TIMED), lock.reader(UNTIMED)];
        // A peak of two shows the schedules in which the reader really was behind the writer.
        join(others) + &lock.take_peak_waiting().to_string()
    });
}

#[test]
fn the_middle_of_a_queue_times_out() {
    check(BOTH, FOUR, &["abcd/", "abd/"], |lock| {
        let held = lock.hold(Write);
        let queue = [('b', UNTIMED), ('c', TIMED), ('d', UNTIMED)];
        let others = queue.map(|(mark, request)| lock.writer(mark, request).asleep());
        held.add('a');
        drop(held);
        join(others)
    });
}

#[test]
fn a_token_is_reused_at_once_after_an_expiry() {
    check(BOTH, TWO, &["abc/", "ac/"], |lock| {
        let held = lock.hold(Write);
        let b = lock.spawn(|lock| lock.write('b', TIMED) + &lock.write('c', UNTIMED));
        held.add('a');
        drop(held);
        join([b])
    });
}
