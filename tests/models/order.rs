//! Nobody passes a request that has its place.

use super::*;

/// The modelled kernel gives the inner mutex to its newest waiter, so this covers rule 4 too.
#[test]
fn a_later_writer_stays_behind() {
    check(THREE, &["bc/"], |lock| {
        let held = lock.read();
        let b = writer(lock, 'b');
        until_asleep(1);
        let c = writer(lock, 'c');
        drop(held);
        join([b, c])
    });
}

#[test]
fn neither_the_releaser_nor_a_poll_barges() {
    check(THREE, &["ba/b", "ba/ba", "ba/busy"], |lock| {
        let held = lock.write();
        let b = writer(lock, 'b');
        until_asleep(1);
        let poll = spawn(lock, |lock| {
            lock.try_read().map_or("busy".into(), |log| log.get())
        });
        drop(held);
        lock.write().add('a');
        join([b]) + &poll.join().unwrap()
    });
}

#[test]
fn a_poll_for_reading_never_fails_beside_readers_and_observers() {
    check(THREE, &["/"], |lock| {
        let poll = || spawn(lock, |lock| assert!(lock.try_read().is_some()));
        let polls = [poll(), poll()];
        assert_eq!(lock.take_peak_waiting(), 0);
        join(polls)
    });
}

#[test]
fn an_expedited_writer_goes_before_an_ordinary_one() {
    check(THREE, &["!b/"], |lock| {
        let held = lock.write();
        let b = writer(lock, 'b');
        let urgent = spawn(lock, |lock| lock.write_expedited().add('!'));
        until_asleep(2);
        drop(held);
        join([b, urgent])
    });
}

#[test]
fn an_expedited_writer_races_the_hand_off_to_an_ordinary_one() {
    check(THREE, &["!b/", "b!/"], |lock| {
        let held = lock.write();
        let b = writer(lock, 'b');
        until_asleep(1);
        let urgent = spawn(lock, |lock| lock.write_expedited().add('!'));
        drop(held);
        join([b, urgent])
    });
}

#[test]
fn an_expedited_reader_joins_readers_past_a_writer() {
    check(THREE, &["b/"], |lock| {
        let held = lock.read();
        let b = writer(lock, 'b');
        let seen = spawn(lock, |lock| lock.read_expedited().get())
            .join()
            .unwrap();
        drop(held);
        join([b]) + &seen
    });
}
