//! The child of a `fork`, which has the parent's graph but not its threads.

use super::stress::refusals_in_a_ring;
use fifo_rwlock::checked::{CheckedExt, Mutex};
use fifo_rwlock::{MutexExt, Request};
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use support::linux::child::passes_in_child;
use support::threads::{Task, all_asleep, until};
use support::watchdog::Watchdog;

fn holds_after_a_fork(check: impl FnOnce() -> bool) -> bool {
    let mut status = -1;
    // SAFETY: the other threads use only checked locks and the allocator, and the child exits.
    unsafe {
        match libc::fork() {
            0 => {
                libc::alarm(60);
                let held = catch_unwind(AssertUnwindSafe(check)).unwrap_or(false);
                libc::_exit((!held).into())
            }
            child => libc::waitpid(child, &mut status, 0),
        }
    };
    status == 0
}

#[test]
fn a_lost_waiter_is_in_no_cycle() {
    passes_in_child(|| {
        let (a, b) = (Mutex::new(0), Mutex::new(0));
        thread::scope(|scope| {
            let _a = a.lock();
            scope.spawn(|| drop((b.lock(), a.lock())));
            until(|| a.waiting() == 1);
            assert!(b.lock_with(Request::new()).is_err());
            assert!(holds_after_a_fork(|| {
                // The new thread has the lost one's stack, and its request the same ticket.
                thread::spawn(|| refusals_in_a_ring(2)).join().unwrap() == 1
            }));
        });
    });
}

#[test]
fn cycles_are_found_whatever_the_lost_threads_were_doing() {
    passes_in_child(|| {
        let locks = [Mutex::new(0), Mutex::new(0)];
        let (started, done) = (Barrier::new(4), AtomicBool::new(false));
        let collide = |first: usize| {
            drop(locks[first].lock());
            started.wait();
            while !done.load(Relaxed) {
                let _first = locks[first].lock();
                thread::yield_now();
                drop(locks[1 - first].lock_with(Request::new()));
            }
        };
        thread::scope(|scope| {
            for first in [0, 1, 0] {
                scope.spawn(move || collide(first));
            }
            started.wait();
            let works = || locks[0].report().threads.len() <= 3 && refusals_in_a_ring(2) == 1;
            let all_work = (0..150).all(|_| holds_after_a_fork(works));
            done.store(true, Relaxed);
            assert!(all_work);
        });
    });
}

/// Makes this process's next child process 1 of a new PID namespace, if the system allows it.
fn unshare_pid_namespace() -> bool {
    let flags = [libc::CLONE_NEWPID, libc::CLONE_NEWPID | libc::CLONE_NEWUSER];
    // SAFETY: the call takes no pointer.
    (flags.into_iter()).any(|flags| unsafe { libc::unshare(flags) } == 0)
}

/// Process 1 forks while one of its threads holds `b` and waits for `a`. The child is process 1
/// too. It holds `a` and asks for `b`, which is no cycle, since the waiter does not exist there.
fn fork_into_the_same_process_id() -> bool {
    let (_watchdog, a, b) = (Watchdog::new(), Mutex::new(0), Mutex::new(0));
    let child = || {
        assert_eq!(std::process::id(), 1);
        let (_watchdog, me) = (Watchdog::new(), [Task::current()]);
        let asked = AtomicBool::new(false);
        thread::scope(|scope| {
            scope.spawn(|| {
                until(|| asked.load(Relaxed) || (b.waiting() == 1 && all_asleep(&me)));
                // SAFETY: `b` is held, and its guard belongs to a thread that the child lacks.
                unsafe { b.force_unlock(fifo_rwlock::lock_api::GuardNoSend::new()) };
            });
            let granted = b.lock_with(Request::new()).is_ok();
            asked.store(true, Relaxed);
            granted && refusals_in_a_ring(2) == 1
        })
    };
    assert_eq!(std::process::id(), 1);
    thread::scope(|scope| {
        let _a = a.lock();
        scope.spawn(|| drop((b.lock(), a.lock())));
        until(|| a.waiting() == 1);
        assert!(b.lock_with(Request::new()).is_err());
        unshare_pid_namespace() && holds_after_a_fork(child)
    })
}

#[test]
fn a_lost_waiter_is_in_no_cycle_in_a_child_with_its_parents_process_id() {
    if !holds_after_a_fork(unshare_pid_namespace) {
        let message =
            "SKIPPED a child with its parent's process id: no new PID namespace is allowed";
        assert!(std::env::var_os("CI").is_none(), "{message}");
        // Written directly, since the test harness hides what a passing test prints.
        return writeln!(std::io::stderr(), "{message}").unwrap();
    }
    passes_in_child(|| {
        let in_a_namespace =
            || unshare_pid_namespace() && holds_after_a_fork(fork_into_the_same_process_id);
        assert!(holds_after_a_fork(in_a_namespace));
    });
}
