//! Signals that arrive while a thread waits for the plain lock.

use fifo_rwlock::{Error, Request, RwLock, RwLockExt};
use std::time::{Duration, Instant};
use support::linux::child::{assert_aborted, in_child};
use support::linux::signals;
use support::scene::{ACCESSES, ask};
use support::stage::sleeper;
use support::threads::until;
use support::watchdog::watched;

extern "C" fn ignore(_: libc::c_int) {}

/// The signals go on until the request ends, so a timeout that restarted would never end.
#[test]
fn signals_neither_shorten_nor_stretch_a_timeout() {
    const TIMEOUT: Duration = Duration::from_millis(100);
    signals::handle(libc::SIGUSR1, ignore);
    let lock = watched();
    let _held = lock.write();
    for access in ACCESSES {
        let (thread, _) = sleeper(&lock.lock, move |lock| {
            let start = Instant::now();
            (
                ask(lock, access, Request::timeout(TIMEOUT)).err(),
                start.elapsed() >= TIMEOUT,
            )
        });
        until(|| {
            signals::send(&thread, libc::SIGUSR1);
            thread.is_finished()
        });
        assert_eq!(thread.join().unwrap(), (Some(Error::TimedOut), true));
    }
}

#[test]
fn a_signal_does_not_cost_a_waiter_its_place() {
    signals::handle(libc::SIGUSR1, ignore);
    let lock = watched();
    let held = lock.write();
    let (thread, task) = sleeper(&lock.lock, |lock| *lock.write() += 1);
    let before = lock.snapshot();
    for _ in 0..100 {
        let sleeps = task.sleeps();
        signals::send(&thread, libc::SIGUSR1);
        until(|| task.sleeps() > sleeps);
    }
    assert_eq!(lock.snapshot(), before);
    drop(held);
    thread.join().unwrap();
}

#[test]
fn a_signal_handler_that_would_reuse_a_queued_token_ends_the_process() {
    static OTHER: RwLock<u64> = RwLock::new(0);
    extern "C" fn wait_for_other(_: libc::c_int) {
        drop(OTHER.write());
    }
    let output = in_child(|| {
        signals::handle(libc::SIGUSR2, wait_for_other);
        let lock = watched();
        let _held = (lock.write(), OTHER.write());
        let (thread, _) = sleeper(&lock.lock, |lock| drop(lock.write()));
        signals::send(&thread, libc::SIGUSR2);
        thread.join().unwrap();
    });
    assert_aborted(&output, "signal handler");
}
