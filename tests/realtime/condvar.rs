//! A notified thread lends its priority while it waits for the mutex, on `inherit` alone.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;
use support::family::{AnyMutex, Condvar, Mutex, inherit, plain};
use support::linux::realtime::{Scheduling, apart, compute_until, direct};
use support::threads::until;

const LOW: u32 = 10;
const MEDIUM: u32 = 20;
const HIGH: u32 = 30;

/// The priorities of the waiters, in their order. A boost has to pass through those ahead.
const LINES: [&[u32]; 2] = [&[HIGH], &[LOW, LOW, HIGH]];

/// Less than the kernel lets real-time threads run before it throttles them.
const LONG: Duration = Duration::from_millis(500);

/// On one CPU, a low thread notifies a `line` of waiters, and still has the mutex when a medium
/// thread begins to compute, for `limit` at most. Says whether the line got through meanwhile.
fn passes_a_medium_thread<M: AnyMutex>(line: &[u32], limit: Duration) -> bool {
    let (entered, changed) = (Mutex::<M, usize>::new(0), Condvar::<M>::new());
    let (served, computing) = (AtomicUsize::new(0), AtomicBool::new(false));
    let notified = AtomicBool::new(false);
    let waiter = |priority| {
        Scheduling::fifo(priority).apply();
        let mut entered = entered.lock();
        *entered += 1;
        changed.wait(&mut entered);
        served.fetch_add(1, SeqCst);
    };
    let notifier = || {
        Scheduling::fifo(LOW).apply();
        let _holding = entered.lock();
        assert_eq!(changed.notify_all(), line.len());
        notified.store(true, SeqCst);
        until(|| computing.load(SeqCst));
    };
    direct(|| {
        thread::scope(|scope| {
            let mut threads = Vec::new();
            for &priority in line {
                threads.push(scope.spawn(move || waiter(priority)));
                until(|| *entered.lock() == threads.len());
            }
            threads.push(scope.spawn(notifier));
            until(|| notified.load(SeqCst));
            // The director becomes the medium thread in one step, with no low thread run between.
            computing.store(true, SeqCst);
            Scheduling::fifo(MEDIUM).apply();
            let passed = compute_until(limit, || served.load(SeqCst) == line.len());
            threads
                .into_iter()
                .for_each(|thread| thread.join().unwrap());
            passed
        })
    })
}

#[test]
fn on_inherit_a_notified_thread_does_not_wait_for_a_medium_one() {
    apart(|| {
        for line in LINES {
            assert!(
                passes_a_medium_thread::<inherit::Mutex<u64>>(line, LONG),
                "{line:?}"
            );
        }
    });
}

#[test]
fn on_the_plain_mutex_it_does() {
    apart(|| {
        for line in LINES {
            assert!(
                !passes_a_medium_thread::<plain::Mutex<u64>>(line, Duration::from_millis(30)),
                "{line:?}"
            );
        }
    });
}
