//! The rules of order, for a mutex.

use fifo_rwlock::lock_api::MutexGuard;
use fifo_rwlock::{Access, Error, MutexExt, Request};
use std::thread;
use std::time::{Duration, Instant};
use support::family::{AnyMutex, Mutex};
use support::mutex_log::{BRIEF, MutexLog};
use support::scene::HOUR;
use support::watchdog::Watchdog;

support::for_each_family! {
    on { mutex: all }
    every_form_of_request_is_granted_in_order_of_arrival,
    a_thread_that_has_just_released_goes_to_the_back,
    expedited_requests_go_first_in_their_own_order,
    a_poll_never_queues_and_never_passes_a_waiter,
    a_timeout_is_never_early_and_leaves_nothing_behind,
    a_timeout_that_has_passed_tries_once,
    a_panic_releases_the_mutex,
    the_queue_can_be_seen,
}

fn every_form_of_request_is_granted_in_order_of_arrival<M: AnyMutex>() {
    let mutex = MutexLog::<M>::default();
    let holding = mutex.log.lock();
    mutex.queue(|log| log.lock().push("A".into()));
    mutex.queue(|log| log.try_lock_for(HOUR).unwrap().push("B".into()));
    mutex.ask("C", Request::timeout(Duration::MAX));
    mutex.queue(|log| {
        log.try_lock_until(Instant::now() + HOUR)
            .unwrap()
            .push("D".into())
    });
    mutex.ask("E", Request::new());
    drop(holding);
    assert_eq!(mutex.order(), "A B C D E");
}

fn a_thread_that_has_just_released_goes_to_the_back<M: AnyMutex>() {
    let mutex = MutexLog::<M>::default();
    let mut log = mutex.log.lock();
    mutex.ask("A", Request::new());
    mutex.ask("B", Request::new());
    MutexGuard::unlocked(&mut log, || ());
    assert_eq!(*log, ["A", "B"]);
    mutex.ask("C", Request::new());
    MutexGuard::bump(&mut log);
    assert_eq!(*log, ["A", "B", "C"]);
    mutex.ask("D", Request::new());
    MutexGuard::unlock_fair(log);
    assert_eq!(mutex.so_far(), "A B C D");
}

fn expedited_requests_go_first_in_their_own_order<M: AnyMutex>() {
    let mutex = MutexLog::<M>::default();
    let holding = mutex.log.lock();
    mutex.ask("A", Request::new());
    mutex.queue(|log| M::ext(log).lock_expedited().push("X!".into()));
    mutex.ask("B", Request::new());
    mutex.ask("Y!", Request::timeout(HOUR).expedited());
    drop(holding);
    assert_eq!(mutex.order(), "X! Y! A B");
}

fn a_poll_never_queues_and_never_passes_a_waiter<M: AnyMutex>() {
    let mutex = MutexLog::<M>::default();
    let holding = mutex.log.try_lock().unwrap();
    for poll in [Request::poll(), Request::poll().expedited()] {
        assert_eq!(mutex.ext().lock_with(poll).err(), Some(Error::WouldBlock));
    }
    assert_eq!(mutex.ext().take_peak_waiting(), 0);
    mutex.ask("A", Request::new());
    mutex.ask("B", Request::new());
    drop(holding);
    let first_success = std::iter::repeat_with(|| mutex.log.try_lock())
        .flatten()
        .next();
    assert_eq!(*first_success.unwrap(), ["A", "B"]);
}

fn a_timeout_is_never_early_and_leaves_nothing_behind<M: AnyMutex>() {
    let mutex = MutexLog::<M>::default();
    let (log, holding) = (&*mutex.log, mutex.log.lock());
    mutex.ask("A", Request::new());
    let expire = || {
        let start = Instant::now();
        assert_eq!(
            M::ext(log).lock_with(Request::timeout(BRIEF)).err(),
            Some(Error::TimedOut)
        );
        assert!(start.elapsed() >= BRIEF);
        assert!(log.try_lock_for(BRIEF).is_none() && start.elapsed() >= 2 * BRIEF);
        assert!(log.try_lock_until(start + 3 * BRIEF).is_none() && start.elapsed() >= 3 * BRIEF);
    };
    thread::scope(|scope| drop(scope.spawn(expire)));
    assert_eq!(mutex.ext().waiting(), 1);
    mutex.ask("B", Request::new());
    drop(holding);
    assert_eq!(mutex.order(), "A B");
}

fn a_timeout_that_has_passed_tries_once<M: AnyMutex>() {
    let _watchdog = Watchdog::new();
    let mutex = Mutex::<M, ()>::new(());
    for request in [
        Request::timeout(Duration::ZERO),
        Request::deadline(Instant::now()),
    ] {
        let _holding = M::ext(&mutex).lock_with(request).unwrap();
        let again = || {
            assert_eq!(
                M::ext(&mutex).lock_with(request).err(),
                Some(Error::TimedOut)
            )
        };
        thread::scope(|scope| drop(scope.spawn(again)));
    }
    assert_eq!(M::ext(&mutex).take_peak_waiting(), 0);
}

fn a_panic_releases_the_mutex<M: AnyMutex>() {
    let mutex = MutexLog::<M>::default();
    let holding = mutex.log.lock();
    mutex.queue(|log| {
        let mut log = log.lock();
        log.push("A".into());
        panic!("on purpose");
    });
    let panicking = mutex.stage.take_last();
    mutex.ask("B", Request::new());
    drop(holding);
    assert!(panicking.join().is_err());
    assert_eq!(mutex.order(), "A B");
}

fn the_queue_can_be_seen<M: AnyMutex>() {
    let mutex = MutexLog::<M>::default();
    let holding = mutex.log.lock();
    mutex.ask("A", Request::new());
    mutex.ask("X!", Request::new().expedited());
    let snapshot = mutex.ext().snapshot();
    let queue = Vec::from_iter(snapshot.queue.iter().map(|one| (one.access, one.expedited)));
    assert_eq!(queue, [(Access::Write, true), (Access::Write, false)]);
    assert!(snapshot.writer && mutex.log.is_locked());
    assert_eq!(format!("{:?}", mutex.log), "Mutex { data: <locked> }");
    drop(holding);
    mutex.order();
    assert!(!mutex.ext().snapshot().writer && !mutex.log.is_locked());
    let peaks = [(); 2].map(|()| mutex.ext().take_peak_waiting());
    assert_eq!((mutex.ext().waiting(), peaks), (0, [2, 0]));
}
