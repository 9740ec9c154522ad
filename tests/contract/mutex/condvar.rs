//! Who a condition variable wakes, in what order, and what it says about that.

use super::stage::{BRIEF, Log, Stage};
use fifo_rwlock::lock_api::MutexGuard;
use fifo_rwlock::{MutexExt, Request};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};
use support::family::{AnyMutex, Condvar, Mutex};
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
    let stage = Stage::<M>::new();
    stage.wait("A B");
    assert!(stage.changed.notify_one());
    assert_eq!(stage.so_far(), "A");
    stage.wait_for("C", Some(Duration::MAX));
    stage.wait_for("D", Some(HOUR));
    for expected in ["A B", "A B C", "A B C D"] {
        assert!(stage.changed.notify_one());
        assert_eq!(stage.so_far(), expected);
    }
    assert!(!stage.changed.notify_one());
}

fn the_notified_stand_behind_earlier_requests_and_ahead_of_later_ones<M: AnyMutex>() {
    let stage = Stage::<M>::new();
    stage.wait("A B C");
    let holding = stage.log.lock();
    assert_eq!(stage.ext().waiting(), 0);
    stage.ask("first", Request::new());
    assert!(stage.changed.notify_one());
    assert_eq!(stage.ext().waiting(), 2);
    stage.ask("second", Request::new());
    assert_eq!(stage.changed.notify_all(), 2);
    assert_eq!(stage.ext().snapshot().queue.len(), 5);
    stage.ask("third", Request::new());
    stage.ask("X!", Request::new().expedited());
    drop(holding);
    assert_eq!(stage.order(), "X! first A second B C third");
}

fn a_notification_takes_a_free_mutex_at_once<M: AnyMutex>() {
    let stage = Stage::<M>::new();
    stage.wait("A B C");
    assert_eq!(stage.changed.notify_all(), 3);
    assert_eq!(stage.so_far(), "A B C");
}

/// More than have seats, and more than one batch of wake-ups holds.
fn a_long_line_keeps_its_order<M: AnyMutex>() {
    let stage = Stage::<M>::new();
    let names = Vec::from_iter((0..100).map(|place| place.to_string())).join(" ");
    stage.wait(&names);
    let holding = stage.log.lock();
    assert_eq!([(); 2].map(|()| stage.changed.notify_all()), [100, 0]);
    drop(holding);
    assert_eq!(stage.so_far(), names);
}

fn a_wait_hands_the_mutex_to_the_head_of_the_queue<M: AnyMutex>() {
    let stage = Stage::<M>::new();
    let mut log = stage.log.lock();
    let changed = Arc::clone(&stage.changed);
    stage.queue(move |log| {
        let mut log = log.lock();
        log.push(format!("notified {}", changed.notify_all()));
    });
    stage.ask("B", Request::new());
    stage.changed.wait(&mut log);
    assert_eq!(*log, ["notified 1", "B"]);
}

fn a_notification_is_not_kept_for_a_later_wait<M: AnyMutex>() {
    let stage = Stage::<M>::new();
    assert_eq!(
        (stage.changed.notify_one(), stage.changed.notify_all()),
        (false, 0)
    );
    stage.wait_for("A", Some(BRIEF));
    assert_eq!(stage.order(), "A?");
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
    stage: &'a Stage<M>,
    name: &'static str,
    timeout: Duration,
) -> MutexGuard<'a, M::Raw, Log> {
    let mut log = stage.log.lock();
    let changed = Arc::clone(&stage.changed);
    stage.queue(move |log| {
        let mut log = log.lock();
        until(|| M::ext(MutexGuard::mutex(&log)).waiting() == 1);
        let timed_out = changed.wait_for(&mut log, timeout).timed_out();
        log.push(format!("{name}{}", if timed_out { "?" } else { "" }));
    });
    MutexGuard::bump(&mut log);
    log
}

fn a_wait_that_has_timed_out_is_not_notified<M: AnyMutex>() {
    let stage = Stage::<M>::new();
    stage.wait("A");
    let holding = begin_a_timed_wait(&stage, "T", BRIEF);
    until(|| stage.ext().waiting() == 1);
    assert_eq!(stage.changed.notify_all(), 1);
    drop(holding);
    assert_eq!(stage.order(), "T? A");
}

/// The notification has to come before the deadline, so each round allows it longer until one does.
fn a_wait_that_has_been_notified_does_not_time_out<M: AnyMutex>() {
    for timeout in (0..).map(|round| BRIEF * (1 << round)) {
        let stage = Stage::<M>::new();
        let holding = begin_a_timed_wait(&stage, "T", timeout);
        let notified = stage.changed.notify_one();
        if notified {
            stage.ask("B", Request::new());
            thread::sleep(2 * timeout);
            drop(holding);
            return assert_eq!(stage.order(), "T B");
        }
        drop(holding);
        assert_eq!(stage.order(), "T?");
    }
}

fn nothing_but_a_notification_ends_a_wait<M: AnyMutex>() {
    let stage = Stage::<M>::new();
    stage.wait("A");
    stage.wait_for("B", Some(HOUR));
    disturb(&stage);
    let holding = stage.log.lock();
    assert_eq!((holding.len(), stage.changed.notify_all()), (0, 2));
    disturb(&stage);
    assert_eq!((holding.len(), stage.ext().waiting()), (0, 2));
    drop(holding);
    assert_eq!(stage.order(), "A B");
}

/// Unparks each thread again and again, and on Linux has it handle a signal each time.
fn disturb<M: AnyMutex>(stage: &Stage<M>) {
    for _ in 0..50 {
        for thread in stage.threads.borrow().iter() {
            thread.thread().unpark();
            #[cfg(target_os = "linux")]
            {
                extern "C" fn ignore(_: std::ffi::c_int) {}
                support::linux::signals::handle(libc::SIGUSR1, ignore);
                support::linux::signals::send(thread, libc::SIGUSR1);
            }
        }
        thread::sleep(Duration::from_micros(100));
    }
}

fn two_condition_variables_share_a_mutex<M: AnyMutex>() {
    let stage = Stage::<M>::new();
    let other = Stage::<M> {
        log: Arc::clone(&stage.log),
        ..Stage::new()
    };
    stage.wait("A B");
    other.wait("x y");
    let holding = stage.log.lock();
    assert!(other.changed.notify_one());
    assert_eq!(
        (stage.changed.notify_all(), other.changed.notify_all()),
        (2, 1)
    );
    drop(holding);
    assert_eq!(stage.so_far(), "x A B y");
}

fn a_second_mutex_is_a_panic_that_keeps_the_guard<M: AnyMutex>() {
    let (stage, second) = (Stage::<M>::new(), Stage::<M>::new());
    stage.wait("A");
    let mut log = second.log.lock();
    second.ask("B", Request::new());
    let wait = || stage.changed.wait_for(&mut log, BRIEF);
    let panic = catch_unwind(AssertUnwindSafe(wait)).unwrap_err();
    let message = panic.downcast::<String>().unwrap();
    assert!(message.contains("two mutexes at once"), "{message}");
    assert!(log.is_empty() && second.log.is_locked() && second.ext().waiting() == 1);

    // Only the waiters that are not yet notified tie it to their mutex.
    let holding = stage.log.lock();
    assert_eq!(stage.changed.notify_all(), 1);
    assert!(stage.changed.wait_for(&mut log, BRIEF).timed_out());
    drop((log, holding));
    assert_eq!([stage.order(), second.order()], ["A", "B"]);
}

#[cfg(target_os = "linux")]
fn the_child_of_a_fork_has_no_waiters<M: AnyMutex>() {
    use support::threads::{Task, all_asleep};
    let stage = Stage::<M>::new();
    let (send, task) = std::sync::mpsc::channel();
    stage.enter(move |log, changed| {
        send.send(Task::current()).unwrap();
        changed.wait(log);
    });
    let waiter = [task.recv().unwrap()];
    until(|| all_asleep(&waiter));
    let has_no_waiters = || {
        let notified = stage.changed.notify_one();
        let wait = |mut log| stage.changed.wait_for(&mut log, BRIEF).timed_out();
        !notified && stage.log.try_lock().is_some_and(wait)
    };
    let mut status = -1;
    // SAFETY: the child neither allocates nor takes a lock that a lost thread holds.
    unsafe {
        match libc::fork() {
            0 => libc::_exit((!has_no_waiters()).into()),
            child => assert_eq!(libc::waitpid(child, &mut status, 0), child),
        }
    }
    assert_eq!((status, stage.changed.notify_all()), (0, 1));
}
