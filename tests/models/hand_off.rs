//! Each hand-off, with the arrivals racing the release. Outcomes read `written/seen`.

use super::*;

/// The waiter's thread ends as soon as it has released, which drops its token.
#[test]
fn writer_to_a_writer_that_exits_at_once() {
    check(TWO, &["ab/"], |lock| {
        let held = lock.write();
        let b = writer(lock, 'b');
        held.add('a');
        drop(held);
        join([b])
    });
}

#[test]
fn writer_to_writer_to_writer() {
    check(THREE, &["abc/", "acb/"], |lock| {
        let held = lock.write();
        let others = [writer(lock, 'b'), writer(lock, 'c')];
        held.add('a');
        drop(held);
        join(others)
    });
}

#[test]
fn writer_to_a_batch_of_readers() {
    check(THREE, &["a/aa"], |lock| {
        let held = lock.write();
        let readers = [reader(lock), reader(lock)];
        held.add('a');
        drop(held);
        readers.map(|reader| reader.join().unwrap()).concat()
    });
}

#[test]
fn a_batch_holds_together() {
    check(THREE, &["/"], |lock| {
        let held = lock.write();
        let first = reader(lock);
        let second = spawn(lock, |lock| {
            let _reading = lock.read();
            first.join().unwrap();
        });
        drop(held);
        join([second])
    });
}

#[test]
fn last_reader_to_writer() {
    check(THREE, &["w/", "w/w"], |lock| {
        let held = lock.read();
        let (other, w) = (reader(lock), writer(lock, 'w'));
        assert_eq!(held.get(), "");
        drop(held);
        join([w]) + &other.join().unwrap()
    });
}

#[test]
fn arrivals_race_the_last_release_and_the_reopening() {
    check(TWO, &["ab/a", "ba/ba", "ab/ab"], |lock| {
        let b = writer(lock, 'b');
        lock.write().add('a');
        let seen = lock.read().get();
        join([b]) + &seen
    });
}

#[test]
fn four_threads_of_both_kinds() {
    check(FOUR, &["ab/aa", "ab/aab", "ab/aba", "ab/abab"], |lock| {
        let held = lock.write();
        let (first, b, second) = (reader(lock), writer(lock, 'b'), reader(lock));
        held.add('a');
        drop(held);
        join([b]) + &first.join().unwrap() + &second.join().unwrap()
    });
}

#[test]
fn a_token_is_reused_at_once_for_another_lock() {
    check(TWO, &["ab/xy"], |lock| {
        let other = Lock::default();
        let (first, second) = (lock.write(), other.write());
        let next = Arc::clone(&other);
        let b = spawn(lock, move |lock| {
            lock.write().add('b');
            next.write().add('y');
        });
        first.add('a');
        drop(first);
        second.add('x');
        drop(second);
        join([b]) + &other.read().get()
    });
}

#[test]
fn an_observer_may_be_the_one_that_grants() {
    check(THREE, &["ab/0", "ab/1"], |lock| {
        let held = lock.write();
        let (b, observer) = (writer(lock, 'b'), spawn(lock, RwLock::snapshot));
        held.add('a');
        drop(held);
        let view = observer.join().unwrap();
        assert!(view.writer || view.queue.is_empty());
        join([b]) + &view.queue.len().to_string()
    });
}
