//! Rule 6: a poll fails only if the request would have waited. It trusts the count of waiters, which is read
//! outside the mutex, so that must never include a request that is known to be over.

use super::*;

fn poll_succeeds(lock: &Lock) -> String {
    lock.ask(Read, POLL).expect("nothing is in the way").get()
}

#[test]
fn beside_readers_and_observers() {
    check(BOTH, THREE, &["/"], |lock| {
        let polls = [lock.spawn(poll_succeeds), lock.spawn(poll_succeeds)];
        assert!(lock.snapshot().queue.is_empty());
        assert_eq!(lock.take_peak_waiting(), 0);
        join(polls)
    });
}

#[test]
fn after_a_downgrade_that_admits_every_waiter() {
    check(BOTH, THREE, &["a/aaa"], |lock| {
        let mut held = lock.hold(Write);
        let readers = [lock.reader(UNTIMED), lock.reader(UNTIMED)];
        held.add('a');
        held.downgrade(Read);
        poll_succeeds(lock) + &join(readers)
    });
}

fn read_and_poll(lock: &Lock) -> String {
    let _reading = lock.hold(Read);
    assert_eq!(lock.waiting(), 0);
    poll_succeeds(lock)
}

#[test]
fn by_a_reader_whose_batch_is_still_being_published() {
    check(BOTH, THREE, &["a/aa"], |lock| {
        let held = lock.hold(Write);
        let readers = [
            lock.spawn(read_and_poll).asleep(),
            lock.reader(UNTIMED).asleep(),
        ];
        held.add('a');
        drop(held);
        join(readers)
    });
}

#[test]
fn by_a_pending_reader_that_the_gauge_had_counted() {
    check(&[PLAIN], THREE, &["a/aa"], |lock| {
        let held = lock.hold(Write);
        let readers = [
            lock.spawn(read_and_poll).spinning(),
            lock.reader(UNTIMED).asleep(),
        ];
        held.add('a');
        drop(held);
        join(readers)
    });
}

#[test]
fn by_a_writer_that_has_just_timed_out() {
    check(BOTH, THREE, &["/"], |lock| {
        let _held = lock.hold(Read);
        let w = lock.spawn(|lock| lock.write('w', TIMED) + &poll_succeeds(lock));
        join([w, lock.reader(UNTIMED)])
    });
}

#[test]
fn a_poll_fails_behind_a_writer_unless_it_is_expedited() {
    check(BOTH, FOUR, &["w/-"], |lock| {
        let held = lock.hold(Read);
        let w = lock.writer('w', UNTIMED).spinning();
        let seen = join([lock.reader(POLL), lock.reader(POLL.expedited())]);
        drop(held);
        w.join() + &seen
    });
}
