//! The readers of `inherit`, which enter and leave their slots without the inner mutex (I9).

use super::inherit::TWO_SLOTS;
use super::*;

/// Leaves the lock free, with `PRIVATE_SLOTS` set. So the next reader takes a slot, and not the word.
fn overlap_two_reads(lock: &Lock) {
    let _held = lock.hold(Read);
    lock.reader(UNTIMED).join();
}

#[test]
fn a_second_reader_races_the_first_one_that_leaves_and_writes() {
    check(&[INHERIT], TWO, &["aw/a", "aw/aw"], |lock| {
        lock.write('a', UNTIMED);
        let held = lock.hold(Read);
        let r = lock.reader(UNTIMED);
        drop(held);
        lock.write('w', UNTIMED);
        join([r])
    });
}

#[test]
fn a_read_in_a_slot_races_a_writer_that_arrives_and_names_it() {
    check(&[INHERIT], TWO, &["w/", "w/w"], |lock| {
        overlap_two_reads(lock);
        let w = lock.writer('w', UNTIMED);
        lock.read(UNTIMED) + &w.join()
    });
}

#[test]
fn a_read_in_a_slot_races_a_writer_that_times_out() {
    check(&[INHERIT], THREE, &["/", "w/", "w/w"], |lock| {
        overlap_two_reads(lock);
        let w = lock.writer('w', TIMED);
        lock.read(UNTIMED) + &w.join()
    });
}

#[test]
fn of_two_polls_that_race_for_a_slot_and_the_word_one_succeeds() {
    check(&[INHERIT], TWO, &["/", "w/", "w/w", "w/-"], |lock| {
        overlap_two_reads(lock);
        let w = lock.writer('w', POLL);
        lock.read(POLL) + &w.join()
    });
}

#[test]
fn a_nested_read_in_a_slot_races_a_writer() {
    check(&[INHERIT], TWO, &["w/", "w/-"], |lock| {
        overlap_two_reads(lock);
        let _held = lock.hold(Read);
        let w = lock.writer('w', UNTIMED);
        let nested = lock.read(POLL);
        drop(_held);
        nested + &w.join()
    });
}

#[test]
fn a_read_in_a_slot_races_an_upgrade() {
    check(&[INHERIT], TWO, &["u/", "u/u"], |lock| {
        let mut held = lock.hold(Upgradable);
        let r = lock.reader(UNTIMED);
        assert!(held.upgrade(UNTIMED));
        held.add('u');
        drop(held);
        join([r])
    });
}

#[test]
fn a_writer_waits_for_a_reader_in_the_word_and_one_in_a_slot() {
    check(&[INHERIT], THREE, &["w/", "w/w"], |lock| {
        let held = lock.hold(Read);
        let others = [lock.reader(UNTIMED), lock.writer('w', UNTIMED)];
        drop(held);
        join(others)
    });
}

/// Each of the two is granted in a registered slot, and may make it private before the writer asks.
#[test]
fn readers_that_were_granted_together_race_the_next_writer() {
    check(&[INHERIT], FOUR, &["ab/aa"], |lock| {
        let held = lock.hold(Write);
        let readers = [(); 2].map(|()| lock.reader(UNTIMED).asleep());
        held.add('a');
        drop(held);
        lock.write('b', UNTIMED);
        join(readers)
    });
}

/// The first reader may take the only private slot, find the write, and be about to withdraw. The
/// second then finds no slot free, and its pass makes the first one's read a hold.
#[test]
fn a_read_that_is_being_withdrawn_is_registered() {
    let expected = &["a/a", "a/aa", "a/aa..."];
    check(&[TWO_SLOTS], &[bounds(3, 0)], expected, |lock| {
        let held = lock.hold(Read);
        let first = lock.reader(UNTIMED);
        drop(held);
        let mut held = lock.hold(Write);
        held.add('a');
        held.downgrade(Read);
        join([lock.reader(UNTIMED), first])
    });
}
