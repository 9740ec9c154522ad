//! Timeouts.

use super::*;

fn timed_writer(lock: &Lock, mark: char) -> JoinHandle<()> {
    spawn(lock, move |lock| {
        _ = lock.write_with(TIMED).map(|log| log.add(mark))
    })
}

#[test]
fn a_grant_races_a_writers_expiry() {
    check(TWO, &["a/", "ab/"], |lock| {
        let held = lock.write();
        let b = timed_writer(lock, 'b');
        held.add('a');
        drop(held);
        join([b])
    });
}

#[test]
fn a_grant_races_a_readers_expiry_with_a_writer_behind() {
    check(THREE, &["ac/a", "ac/ac", "ac/late"], |lock| {
        let held = lock.write();
        let b = spawn(lock, |lock| {
            lock.read_with(TIMED).map_or("late".into(), |log| log.get())
        });
        let c = writer(lock, 'c');
        held.add('a');
        drop(held);
        join([c]) + &b.join().unwrap()
    });
}

#[test]
fn a_head_that_times_out_lets_in_the_reader_behind_it() {
    check(THREE, &["/1", "/2"], |lock| {
        let _held = lock.read();
        let (b, c) = (timed_writer(lock, 'b'), reader(lock));
        // A peak of two shows the schedules in which the reader really was behind the writer.
        join([b]) + &c.join().unwrap() + &lock.take_peak_waiting().to_string()
    });
}

#[test]
fn a_token_is_reused_at_once_after_an_expiry() {
    check(TWO, &["abc/", "ac/"], |lock| {
        let held = lock.write();
        let b = spawn(lock, |lock| {
            _ = lock.write_with(TIMED).map(|log| log.add('b'));
            lock.write().add('c');
        });
        held.add('a');
        drop(held);
        join([b])
    });
}
