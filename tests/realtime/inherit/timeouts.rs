//! A timed waiter, with the holder on another CPU.
//!
//! The kernel spins on a PI futex for as long as its owner runs, and ignores the timer meanwhile.

use super::director::{Cue, LONG, LOW, SECTION, URGENT, busy_until, on_two_cpus, shared};
use fifo_rwlock::Access::{Read, Write};
use fifo_rwlock::{Error, Request};
use std::time::Duration;
use support::linux::realtime::{compute_for, compute_until, pin};
use support::scene::{ACCESSES, HOUR, ask};

type Lock = fifo_rwlock::inherit::RwLock<u64>;

const BRIEF: Request = Request::timeout(Duration::from_millis(5));

#[test]
fn a_timeout_is_not_late_while_the_holder_runs() {
    on_two_cpus([()], |director, other, ()| {
        let (lock, running) = (shared::<Lock>(), shared::<Cue>());
        let (start, served) = (director.start, director.served);
        director.spawn_asleep(LOW, move || {
            pin(other);
            let _writing = lock.write();
            start.wait();
            running.give();
            assert!(compute_until(LONG, || served.is_given()));
        });
        director.spawn_asleep(URGENT, move || {
            running.wait();
            for access in ACCESSES {
                assert_eq!(ask(lock, access, BRIEF).err(), Some(Error::TimedOut));
            }
            served.give();
        });
    });
}

#[test]
fn a_timed_waiter_lends_to_a_holder_that_is_pre_empted() {
    on_two_cpus([()], |director, other, ()| {
        let (lock, served) = (shared::<Lock>(), director.served);
        let pre_empted = busy_until(director, other, served);
        director.spawn_asleep(LOW, move || {
            pin(other);
            let _writing = lock.write();
            pre_empted.wait();
            compute_for(SECTION);
        });
        director.spawn_asleep(URGENT, move || {
            pre_empted.wait();
            let _reading = ask(lock, Read, Request::timeout(HOUR)).unwrap();
            served.give();
        });
    });
}

/// The waiter lends nothing while the holder runs, so it has to notice when that stops.
#[test]
fn a_timed_waiter_lends_to_a_holder_that_is_pre_empted_later() {
    on_two_cpus([()], |director, other, ()| {
        let (lock, served, running) = (shared::<Lock>(), director.served, shared::<Cue>());
        let (pre_empted, ready) = (busy_until(director, other, served), shared::<Cue>());
        director.spawn_asleep(LOW, move || {
            pin(other);
            let _writing = lock.write();
            ready.wait();
            running.give();
            assert!(compute_until(5 * LONG, || pre_empted.is_given()));
        });
        ready.give();
        running.wait();
        director.spawn_queued(URGENT, lock, move || {
            let _writing = ask(lock, Write, Request::timeout(HOUR)).unwrap();
            served.give();
        });
    });
}
