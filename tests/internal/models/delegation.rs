//! Delegated sections. A mark is in upper case if a helper wrote it, and a request that fails
//! returns `-`.

use super::*;

fn delegating(lock: &Lock, mark: char, request: Request) -> Handle<String> {
    lock.spawn(move |lock| lock.write_delegated(mark, request))
}

#[test]
fn a_pending_request_keeps_its_section() {
    check(&[PLAIN], TWO, &["ab/"], |lock| {
        let held = lock.hold(Write);
        let b = delegating(lock, 'b', UNTIMED);
        held.add('a');
        drop(held);
        join([b])
    });
}

#[test]
fn a_sections_caller_races_the_waiter_behind_it() {
    check(&[PLAIN], TWO, &["abc/", "aBc/"], |lock| {
        let held = lock.hold(Write);
        let b = delegating(lock, 'b', UNTIMED).asleep();
        held.add('a');
        drop(held);
        lock.write_delegated('c', UNTIMED) + &join([b])
    });
}

/// The caller's deadline has passed, and it has yet to run.
#[test]
fn an_expiry_races_the_grant_and_a_helper() {
    check(&[PLAIN], TWO, &["abc/", "aBc/", "ac/-"], |lock| {
        let held = lock.hold(Write);
        let b = delegating(lock, 'b', TIMED).asleep();
        held.add('a');
        drop(held);
        lock.write_delegated('c', UNTIMED) + &join([b])
    });
}

#[test]
fn two_helpers_race_for_a_section_and_one_helps_the_other() {
    let outcomes = &["bcd/", "Bcd/", "bCd/", "BCd/"];
    check(&[PLAIN], THREE, outcomes, |lock| {
        let held = lock.hold(Write);
        let others = ['b', 'c'].map(|mark| delegating(lock, mark, UNTIMED).asleep());
        drop(held);
        lock.write_delegated('d', UNTIMED) + &join(others)
    });
}

#[test]
fn neither_a_guard_nor_a_timed_caller_helps() {
    check(&[PLAIN], TWO, &["bd/-", "bcd/"], |lock| {
        let held = lock.hold(Write);
        let b = delegating(lock, 'b', UNTIMED).asleep();
        drop(held);
        lock.write_delegated('c', TIMED) + &lock.write('d', UNTIMED) + &join([b])
    });
}

/// Two sleepers fill the model's list of wake-ups, so the batch is published in parts.
#[test]
fn a_writer_helps_with_a_batch_of_readers() {
    let outcomes = &["aw/aa", "aw/Aa", "aw/aA", "aw/AA"];
    check(&[PLAIN], THREE, outcomes, |lock| {
        let held = lock.hold(Write);
        let readers = [(); 2].map(|()| lock.spawn(|lock| lock.read_delegated(UNTIMED)).asleep());
        held.add('a');
        drop(held);
        lock.write_delegated('w', UNTIMED) + &join(readers)
    });
}

fn a_reader_behind_a_writer_behind_a_reader(lock: &Lock, writer: Request) -> String {
    let held = lock.hold(Write);
    let first = lock.spawn(|lock| lock.read_delegated(UNTIMED)).asleep();
    let w = lock
        .spawn(move |lock| drop(lock.ask(Write, writer)))
        .asleep();
    held.add('a');
    drop(held);
    lock.read_delegated(UNTIMED);
    w.join();
    first.join()
}

#[test]
fn a_reader_helps_a_reader_only_behind_a_writer_that_cannot_give_up() {
    check(&[PLAIN], FOUR, &["a/a", "a/A"], |lock| {
        a_reader_behind_a_writer_behind_a_reader(lock, UNTIMED)
    });
    check(&[PLAIN], FOUR, &["a/a"], |lock| {
        a_reader_behind_a_writer_behind_a_reader(lock, TIMED)
    });
}

#[test]
fn the_child_of_a_fork_does_not_run_a_lost_section() {
    check(&[PLAIN], TWO, &["cp/"], |lock| {
        let held = lock.hold(Write);
        let lost = delegating(lock, 'p', UNTIMED).asleep();
        held.fork(|held| {
            let c = delegating(lock, 'c', UNTIMED);
            drop(held);
            c.join()
        });
        drop(held);
        join([lost])
    });
}
