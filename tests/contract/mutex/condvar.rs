//! Who a condition variable wakes, in what order, and what it says about that.

use fifo_rwlock::lock_api::MutexGuard;
use fifo_rwlock::{MutexExt, Request};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};
use support::family::{AnyMutex, Condvar, Mutex};
use support::mutex_log::{BRIEF, Log, MutexLog};
use support::scene::HOUR;
use support::threads::until;
use support::watchdog::Watchdog;

support::for_each_family! {
    on { mutex: all }
    notify_one_picks_the_longest_waiter,
    the_notified_stand_behind_earlier_requests_and_ahead_of_later_ones,
    a_notification_takes_a_free_mutex_at_once,
    a_long_line_keeps_its_order,
    a_wait_hands_the_mutex_to_the_head_of_the_queue,
    a_notification_is_not_kept_for_a_later_wait,
    a_timeout_is_never_early_and_ends_with_the_mutex_held,
    a_wait_that_has_timed_out_is_not_notified,
    a_wait_that_has_been_notified_does_not_time_out,
    nothing_but_a_notification_ends_a_wait,
    two_condition_variables_share_a_mutex,
    a_second_mutex_is_a_panic_that_keeps_the_guard,
    #[cfg(target_os = "linux")]
    the_child_of_a_fork_has_no_waiters,
}

fn notify_one_picks_the_longest_waiter<M: AnyMutex>() {
    let mutex = MutexLog::<M>::default();
    mutex.wait("A B");
    assert!(mutex.changed.notify_one());
    assert_eq!(mutex.so_far(), "A");
    mutex.wait_for("C", Some(Duration::MAX));
    mutex.wait_for("D", Some(HOUR));
    for expected in ["A B", "A B C", "A B C D"] {
        assert!(mutex.changed.notify_one());
        assert_eq!(mutex.so_far(), expected);
    }
    assert!(!mutex.changed.notify_one());
}

fn the_notified_stand_behind_earlier_requests_and_ahead_of_later_ones<M: AnyMutex>() {
    let mutex = MutexLog::<M>::default();
    mutex.wait("A B C");
    let holding = mutex.log.lock();
    assert_eq!(mutex.ext().waiting(), 0);
    mutex.ask("first", Request::new());
    assert!(mutex.changed.notify_one());
    assert_eq!(mutex.ext().waiting(), 2);
    mutex.ask("second", Request::new());
    assert_eq!(mutex.changed.notify_all(), 2);
    assert_eq!(mutex.ext().snapshot().queue.len(), 5);
    mutex.ask("third", Request::new());
    mutex.ask("X!", Request::new().expedited());
    drop(holding);
    assert_eq!(mutex.order(), "X! first A second B C third");
}

fn a_notification_takes_a_free_mutex_at_once<M: AnyMutex>() {
    let mutex = MutexLog::<M>::default();
    mutex.wait("A B C");
    assert_eq!(mutex.changed.notify_all(), 3);
    assert_eq!(mutex.so_far(), "A B C");
}

/// There are more waiters than have wake-up bits, and more than one batch of wake-ups holds.
fn a_long_line_keeps_its_order<M: AnyMutex>() {
    let mutex = MutexLog::<M>::default();
    let names = Vec::from_iter((0..100).map(|place| place.to_string())).join(" ");
    mutex.wait(&names);
    let holding = mutex.log.lock();
    assert_eq!([(); 2].map(|()| mutex.changed.notify_all()), [100, 0]);
    drop(holding);
    assert_eq!(mutex.so_far(), names);
}

fn a_wait_hands_the_mutex_to_the_head_of_the_queue<M: AnyMutex>() {
    let mutex = MutexLog::<M>::default();
    let mut log = mutex.log.lock();
    let changed = Arc::clone(&mutex.changed);
    mutex.queue(move |log| {
        let mut log = log.lock();
        log.push(format!("notified {}", changed.notify_all()));
    });
    mutex.ask("B", Request::new());
    mutex.changed.wait(&mut log);
    assert_eq!(*log, ["notified 1", "B"]);
}

fn a_notification_is_not_kept_for_a_later_wait<M: AnyMutex>() {
    let mutex = MutexLog::<M>::default();
    assert_eq!(
        (mutex.changed.notify_one(), mutex.changed.notify_all()),
        (false, 0)
    );
    mutex.wait_for("A", Some(BRIEF));
    assert_eq!(mutex.order(), "A?");
}

fn a_timeout_is_never_early_and_ends_with_the_mutex_held<M: AnyMutex>() {
    let _watchdog = Watchdog::new();
    let (mutex, changed) = (Mutex::<M, ()>::new(()), Condvar::<M>::new());
    let (mut guard, start) = (mutex.lock(), Instant::now());
    assert!(changed.wait_for(&mut guard, BRIEF).timed_out() && start.elapsed() >= BRIEF);
    for deadline in [start, start + 3 * BRIEF] {
        assert!(changed.wait_until(&mut guard, deadline).timed_out());
        assert!(Instant::now() >= deadline && mutex.is_locked());
    }
    drop(guard);
    assert!(!mutex.is_locked() && !changed.notify_one());
}

/// Returns the mutex as the wait releases it, so that the wait cannot end unseen.
fn begin_a_timed_wait<'a, M: AnyMutex>(
    mutex: &'a MutexLog<M>,
    name: &'static str,
    timeout: Duration,
) -> MutexGuard<'a, M::Raw, Log> {
    let mut log = mutex.log.lock();
    let changed = Arc::clone(&mutex.changed);
    mutex.queue(move |log| {
        let mut log = log.lock();
        until(|| M::ext(MutexGuard::mutex(&log)).waiting() == 1);
        let timed_out = changed.wait_for(&mut log, timeout).timed_out();
        log.push(format!("{name}{}", if timed_out { "?" } else { "" }));
    });
    MutexGuard::bump(&mut log);
    log
}

fn a_wait_that_has_timed_out_is_not_notified<M: AnyMutex>() {
    let mutex = MutexLog::<M>::default();
    mutex.wait("A");
    let holding = begin_a_timed_wait(&mutex, "T", BRIEF);
    until(|| mutex.ext().waiting() == 1);
    assert_eq!(mutex.changed.notify_all(), 1);
    drop(holding);
    assert_eq!(mutex.order(), "T? A");
}

/// The notification has to come before the deadline, so each round allows it longer until one does.
fn a_wait_that_has_been_notified_does_not_time_out<M: AnyMutex>() {
    for timeout in (0..).map(|round| BRIEF * (1 << round)) {
        let mutex = MutexLog::<M>::default();
        let holding = begin_a_timed_wait(&mutex, "T", timeout);
        let notified = mutex.changed.notify_one();
        if notified {
            mutex.ask("B", Request::new());
            thread::sleep(2 * timeout);
            drop(holding);
            return assert_eq!(mutex.order(), "T B");
        }
        drop(holding);
        assert_eq!(mutex.order(), "T?");
    }
}

fn nothing_but_a_notification_ends_a_wait<M: AnyMutex>() {
    let mutex = MutexLog::<M>::default();
    mutex.wait("A");
    mutex.wait_for("B", Some(HOUR));
    disturb(&mutex);
    let holding = mutex.log.lock();
    assert_eq!((holding.len(), mutex.changed.notify_all()), (0, 2));
    disturb(&mutex);
    assert_eq!((holding.len(), mutex.ext().waiting()), (0, 2));
    drop(holding);
    assert_eq!(mutex.order(), "A B");
}

/// Unparks each thread again and again, and on Linux has it handle a signal each time.
fn disturb<M: AnyMutex>(mutex: &MutexLog<M>) {
    for _ in 0..50 {
        mutex.stage.for_each_thread(|thread| {
            thread.thread().unpark();
            #[cfg(target_os = "linux")]
            {
                extern "C" fn ignore(_: std::ffi::c_int) {}
                support::linux::signals::handle(libc::SIGUSR1, ignore);
                support::linux::signals::send(thread, libc::SIGUSR1);
            }
        });
        thread::sleep(Duration::from_micros(100));
    }
}

fn two_condition_variables_share_a_mutex<M: AnyMutex>() {
    let mutex = MutexLog::<M>::default();
    let mut other = MutexLog::<M>::default();
    other.log = Arc::clone(&mutex.log);
    mutex.wait("A B");
    other.wait("x y");
    let holding = mutex.log.lock();
    assert!(other.changed.notify_one());
    assert_eq!(
        (mutex.changed.notify_all(), other.changed.notify_all()),
        (2, 1)
    );
    drop(holding);
    assert_eq!(mutex.so_far(), "x A B y");
}

fn a_second_mutex_is_a_panic_that_keeps_the_guard<M: AnyMutex>() {
    let (mutex, second) = (MutexLog::<M>::default(), MutexLog::<M>::default());
    mutex.wait("A");
    let mut log = second.log.lock();
    second.ask("B", Request::new());
    let wait = || mutex.changed.wait_for(&mut log, BRIEF);
    let panic = catch_unwind(AssertUnwindSafe(wait)).unwrap_err();
    let message = panic.downcast::<String>().unwrap();
    assert!(message.contains("two mutexes at once"), "{message}");
    assert!(log.is_empty() && second.log.is_locked() && second.ext().waiting() == 1);

    // Only the waiters that are not yet notified tie it to their mutex.
    let holding = mutex.log.lock();
    assert_eq!(mutex.changed.notify_all(), 1);
    assert!(mutex.changed.wait_for(&mut log, BRIEF).timed_out());
    drop((log, holding));
    assert_eq!([mutex.order(), second.order()], ["A", "B"]);
}

#[cfg(target_os = "linux")]
fn the_child_of_a_fork_has_no_waiters<M: AnyMutex>() {
    use support::threads::{Task, all_asleep};
    let mutex = MutexLog::<M>::default();
    let (send, task) = std::sync::mpsc::channel();
    mutex.enter(move |log, changed| {
        send.send(Task::current()).unwrap();
        changed.wait(log);
    });
    let waiter = [task.recv().unwrap()];
    until(|| all_asleep(&waiter));
    let has_no_waiters = || {
        let notified = mutex.changed.notify_one();
        let wait = |mut log| mutex.changed.wait_for(&mut log, BRIEF).timed_out();
        !notified && mutex.log.try_lock().is_some_and(wait)
    };
    let mut status = -1;
    // SAFETY: the child neither allocates nor takes a lock that a lost thread holds.
    unsafe {
        match libc::fork() {
            0 => libc::_exit((!has_no_waiters()).into()),
            child => assert_eq!(libc::waitpid(child, &mut status, 0), child),
        }
    }
    assert_eq!((status, mutex.changed.notify_all()), (0, 1));
}
