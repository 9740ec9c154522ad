//! To a checked lock, a cancellable request is an untimed one: nothing says that it will end.

use fifo_rwlock::Access::{Read, Write};
use fifo_rwlock::checked::{Mutex, RwLock};
use fifo_rwlock::{Cancellation, Error, MutexExt, Request};
use std::sync::{Arc, Barrier};
use std::thread;
use support::scene::{HOUR, Scene};
use support::stage::sleeper;
use support::threads::until;
use support::watchdog::Watchdog;

#[test]
fn a_cycle_is_refused_whichever_of_its_requests_are_cancellable() {
    let (job, _watchdog) = (Cancellation::new(), Watchdog::new());
    let (plain, cancellable) = (Request::new(), Request::new().cancel_on(&job));
    for (first, second) in [
        (cancellable, plain),
        (plain, cancellable),
        (cancellable, cancellable),
    ] {
        let (a, b) = (Arc::<Mutex<u64>>::default(), Arc::<Mutex<u64>>::default());
        let (held, theirs) = (a.lock(), Arc::clone(&b));
        let (other, _) = sleeper(&a, move |a| (theirs.lock(), a.lock_with(first)).1.err());
        assert_eq!(b.lock_with(second).err(), Some(Error::WouldDeadlock));
        assert_eq!(
            b.lock_delegated_with(second, |_| ()),
            Err(Error::WouldDeadlock)
        );
        drop(held);
        assert_eq!(other.join().unwrap(), None);
    }
}

#[test]
fn a_cancellable_request_that_would_wait_for_its_own_thread_is_refused() {
    let (mut s, job) = (Scene::of(RwLock::new(0)), Cancellation::new());
    s.take("A", Read)
        .ask("A", Write, Request::new().cancel_on(&job));
    assert_eq!(s.outcome("A"), Some(Error::WouldDeadlock));
}

#[test]
fn a_cycle_with_a_timeout_in_it_is_left_for_the_cancellation_to_end() {
    let (job, _watchdog) = (Cancellation::new(), Watchdog::new());
    let (a, b, both_hold) = (Mutex::new(0), Mutex::new(0), Barrier::new(2));
    let nest = |outer: &Mutex<u64>, inner: &Mutex<u64>, how| {
        let _outer = outer.lock();
        both_hold.wait();
        inner.lock_with(how).err()
    };
    thread::scope(|scope| {
        let timed = scope.spawn(|| nest(&a, &b, Request::timeout(HOUR).cancel_on(&job)));
        let untimed = scope.spawn(|| nest(&b, &a, Request::new()));
        until(|| a.waiting() + b.waiting() == 2);
        job.cancel();
        assert_eq!(timed.join().unwrap(), Some(Error::Cancelled));
        assert_eq!(untimed.join().unwrap(), None);
    });
}

/// A request that was cancelled has left the graph of waits, so it is in no later cycle.
#[test]
fn a_cancelled_request_closes_no_cycle() {
    let (job, _watchdog) = (Cancellation::new(), Watchdog::new());
    let (a, b) = (Mutex::new(0), Mutex::new(0));
    let (cancelled, _held) = (Barrier::new(2), a.lock());
    thread::scope(|scope| {
        scope.spawn(|| {
            let _b = b.lock();
            let error = a.lock_with(Request::new().cancel_on(&job)).err();
            cancelled.wait();
            assert_eq!(error, Some(Error::Cancelled));
            until(|| b.waiting() == 1);
        });
        until(|| a.waiting() == 1);
        job.cancel();
        cancelled.wait();
        assert!(b.lock_with(Request::new()).is_ok());
    });
}
