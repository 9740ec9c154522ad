//! Each hand-off, with the arrivals racing the release.

use super::*;

/// The waiter's thread ends as soon as it has released, which drops its token.
#[test]
fn writer_to_a_writer_that_exits_at_once() {
    check(BOTH, TWO, &["ab/"], |lock| {
        let held = lock.hold(Write);
        let b = lock.writer('b', UNTIMED);
        held.add('a');
        drop(held);
        join([b])
    });
}

#[test]
fn writer_to_writer_to_writer() {
    check(BOTH, THREE, &["abc/", "acb/"], |lock| {
        let held = lock.hold(Write);
        let others = ['b', 'c'].map(|mark| lock.writer(mark, UNTIMED));
        held.add('a');
        drop(held);
        join(others)
    });
}

#[test]
fn writer_to_a_batch_of_readers() {
    check(BOTH, THREE, &["a/aa"], |lock| {
        let held = lock.hold(Write);
        let readers = [lock.reader(UNTIMED), lock.reader(UNTIMED)];
        held.add('a');
        drop(held);
        join(readers)
    });
}

#[test]
fn a_batch_holds_together() {
    check(BOTH, THREE, &["/"], |lock| {
        let held = lock.hold(Write);
        let first = lock.reader(UNTIMED);
        let second = lock.spawn(|lock| {
            let _reading = lock.hold(Read);
            first.join()
        });
        drop(held);
        join([second])
    });
}

/// The models leave room for one wake, so the second reader's grant waits for another turn with the
/// mutex. Its deadline wakes it meanwhile.
#[test]
fn a_batch_in_parts_races_an_owner_that_wakes_by_itself() {
    check(BOTH, THREE, &["a/aa", "a/a-"], |lock| {
        let held = lock.hold(Write);
        let readers = [UNTIMED, TIMED].map(|request| lock.reader(request).asleep());
        held.add('a');
        drop(held);
        join(readers)
    });
}

#[test]
fn a_writer_waits_for_the_last_part_of_a_batch() {
    check(BOTH, FOUR, &["ab/aa", "ab/a-"], |lock| {
        let held = lock.hold(Write);
        let [first, second] = [UNTIMED, TIMED].map(|request| lock.reader(request).asleep());
        let b = lock.writer('b', UNTIMED).asleep();
        held.add('a');
        drop(held);
        join([first, second, b])
    });
}

#[test]
fn last_reader_to_writer() {
    check(BOTH, THREE, &["w/", "w/w"], |lock| {
        let held = lock.hold(Read);
        let others = [lock.reader(UNTIMED), lock.writer('w', UNTIMED)];
        assert_eq!(held.get(), "");
        drop(held);
        join(others)
    });
}

#[test]
fn arrivals_race_the_last_release_and_the_reopening() {
    check(BOTH, TWO, &["ab/a", "ba/ba", "ab/ab"], |lock| {
        let b = lock.writer('b', UNTIMED);
        lock.write('a', UNTIMED);
        lock.read(UNTIMED) + &b.join()
    });
}

/// An expedited request never waits in the word, so this one has a token with nobody ahead of it.
#[test]
fn a_token_arrives_as_the_holder_leaves_and_returns() {
    check(BOTH, TWO, &["a!b/", "ab!/"], |lock| {
        let held = lock.hold(Write);
        let urgent = lock.writer('!', EXPEDITED);
        held.add('a');
        drop(held);
        lock.write('b', UNTIMED) + &urgent.join()
    });
}

#[test]
fn four_threads_of_both_kinds() {
    check(
        BOTH,
        FOUR,
        &["ab/aa", "ab/aab", "ab/aba", "ab/abab"],
        |lock| {
            let held = lock.hold(Write);
            let others = [
                lock.reader(UNTIMED),
                lock.writer('b', UNTIMED),
                lock.reader(UNTIMED),
            ];
            held.add('a');
            drop(held);
            join(others)
        },
    );
}

#[test]
fn a_token_is_reused_at_once_for_another_lock() {
    check(BOTH, TWO, &["ab/xy"], |lock| {
        let other = lock.another();
        let (first, second) = (lock.hold(Write), other.hold(Write));
        let next = other.clone();
        let b = lock.spawn(move |lock| lock.write('b', UNTIMED) + &next.write('y', UNTIMED));
        first.add('a');
        drop(first);
        second.add('x');
        drop(second);
        b.join() + &other.read(UNTIMED)
    });
}

#[test]
fn a_snapshot_races_a_hand_off() {
    check(
        BOTH,
        THREE,
        &["ab/free", "ab/writing", "ab/writing | W"],
        |lock| {
            let held = lock.hold(Write);
            let b = lock.writer('b', UNTIMED);
            let observer = lock.spawn(|lock| lock.snapshot().to_string());
            held.add('a');
            drop(held);
            join([b, observer])
        },
    );
}
