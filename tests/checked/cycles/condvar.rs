//! A condition variable's wait, which gives up a mutex and cannot be refused it again.
//!
//! These tests join their threads, since ThreadSanitizer does not see the wait at the end of a scope.

use super::message::{panic_lines, spawn};
use fifo_rwlock::checked::{CheckedExt, Condvar, Mutex, RawMutex};
use fifo_rwlock::{Access, Error, MutexExt, Request};
use std::thread;
use std::time::Duration;
use support::threads::{Task, all_asleep, until};
use support::watchdog::Watchdog;

const SOURCE: &str = include_str!("condvar.rs");

fn named(name: &'static str) -> Mutex<bool> {
    Mutex::from_raw(RawMutex::named(name), false)
}

/// The waiter keeps `outer` through its wait, and this thread asks for it while it holds `inner`.
fn nested_monitor(notify_first: bool) {
    let _watchdog = Watchdog::new();
    let (outer, inner, changed) = (named("outer"), named("inner"), Condvar::new());
    let me = [Task::current()];
    thread::scope(|scope| {
        let mut threads = vec![spawn(scope, "waiter", || {
            let _outer = outer.lock(); // L1
            let mut guard = inner.lock(); // L2
            *guard = true;
            changed.wait(&mut guard);
        })];
        until(|| *inner.lock());
        let guard = inner.lock(); // L3
        if notify_first {
            assert!(changed.notify_one());
        } else {
            threads.push(scope.spawn(|| {
                until(|| outer.waiting() == 1 && all_asleep(&me));
                assert!(changed.notify_one());
            }));
        }
        let lines = panic_lines(SOURCE, || drop(outer.lock())); // L4
        let expected = [
            "deadlock on lock `outer`: the request would wait for its own thread",
            "`me` holds write on lock `inner` (taken at L3) and asks for write on lock `outer` \
             at L4, waiting for `waiter` to release it",
            "`waiter` holds write on lock `outer` (taken at L1) and needs lock `inner` (taken at \
             L2) back after a wait on a condition variable, waiting for `me` to release it",
        ];
        assert_eq!(lines, expected);
        drop(guard);
        for thread in threads {
            thread.join().unwrap();
        }
    });
}

#[test]
fn a_request_that_waits_for_a_notified_thread_is_refused() {
    nested_monitor(true);
}

#[test]
fn a_notification_that_closes_a_cycle_has_a_sleeping_member_refused() {
    nested_monitor(false);
}

#[test]
fn a_wait_that_times_out_into_a_cycle_has_another_member_refused() {
    let _watchdog = Watchdog::new();
    let (outer, inner, changed) = (named("outer"), named("inner"), Condvar::new());
    thread::scope(|scope| {
        let waiter = scope.spawn(|| {
            let (_outer, mut guard) = (outer.lock(), inner.lock());
            *guard = true;
            while *guard {
                assert!((changed.wait_for(&mut guard, Duration::from_millis(5))).timed_out());
            }
        });
        until(|| *inner.lock());
        let mut guard = inner.lock();
        *guard = false;
        let refusal = outer.lock_with(Request::new()).err();
        assert_eq!(refusal, Some(Error::WouldDeadlock));
        drop(guard);
        waiter.join().unwrap();
    });
}

#[test]
fn a_waiter_holds_nothing_until_it_has_its_mutex_back_from_the_same_place() {
    let _watchdog = Watchdog::new();
    let (mutex, changed) = (named("m"), Condvar::new());
    let seen = || {
        let threads = mutex.report().threads;
        let waiter = threads.into_iter().find(|t| t.name.as_deref() == Some("w"));
        waiter.unwrap()
    };
    thread::scope(|scope| {
        let waiter = spawn(scope, "w", || {
            let (mut guard, line) = (mutex.lock(), line!());
            *guard = true;
            changed.wait(&mut guard);
            assert_eq!(seen().holds[0].at.line(), line);
            let again = mutex.lock_with(Request::new()).err();
            assert_eq!(again, Some(Error::WouldDeadlock));
        });
        until(|| *mutex.lock());
        let guard = mutex.lock();
        assert!(seen().holds.is_empty() && seen().asking.is_none());
        changed.notify_all();
        until(|| matches!(seen().asking, Some((Access::Write, _))));
        drop(guard);
        waiter.join().unwrap();
    });
    assert!(seen().holds.is_empty() && seen().asking.is_none());
}

/// The line of the only holder in the report of `mutex`.
fn holder(mutex: &Mutex<bool>) -> String {
    mutex.report().holders().next().unwrap().to_string()
}

#[test]
fn the_report_says_that_a_holder_waits_on_a_condition_variable_and_then_for_its_mutex() {
    let _watchdog = Watchdog::new();
    let (outer, inner, changed) = (named("outer"), named("inner"), Condvar::new());
    let (at, waiting, notified, afterwards) = thread::scope(|scope| {
        let waiter = scope.spawn(|| {
            let (_outer, mut guard) = (outer.lock(), inner.lock());
            let at = inner.report().holders().next().unwrap().holds[0].at;
            *guard = true;
            changed.wait(&mut guard);
            (at, holder(&outer))
        });
        until(|| *inner.lock());
        let (guard, waiting) = (inner.lock(), holder(&outer));
        changed.notify_one();
        until(|| inner.report().threads.iter().any(|t| t.asking.is_some()));
        let notified = holder(&outer);
        drop(guard);
        let (at, afterwards) = waiter.join().unwrap();
        (at, waiting, notified, afterwards)
    });
    let place = format!("lock `inner` (taken at {at})");
    let on_condvar = format!("waiting on a condition variable with {place} for ");
    assert!(waiting.contains(&on_condvar), "{waiting}");
    let for_mutex = format!("waiting to take {place} back after a wait on a condition variable");
    assert!(notified.contains(&for_mutex), "{notified}");
    assert!(!afterwards.contains("waiting"), "{afterwards}");
}

#[test]
fn the_report_says_that_a_holder_waits_for_another_lock() {
    for request in [Request::new(), Request::timeout(support::scene::HOUR)] {
        let (_watchdog, outer, inner) = (Watchdog::new(), named("outer"), named("inner"));
        let (line, waiting, afterwards) = thread::scope(|scope| {
            let guard = inner.lock();
            let waiter = scope.spawn(|| {
                let _outer = outer.lock();
                let (_inner, line) = (inner.lock_with(request), line!());
                (line, holder(&outer))
            });
            until(|| inner.waiting() == 1);
            let waiting = holder(&outer);
            drop(guard);
            let (line, afterwards) = waiter.join().unwrap();
            (line, waiting, afterwards)
        });
        let expected = format!("waiting for write on lock `inner` at {}:{line}:", file!());
        assert!(waiting.contains(&expected), "{waiting}");
        assert!(!afterwards.contains("waiting"), "{afterwards}");
    }
}
