//! The child of a `fork`, which has the parent's graph but not its threads.

use crate::stress::refusals_in_a_ring;
use fifo_rwlock::checked::{CheckedExt, Mutex};
use fifo_rwlock::{MutexExt, Request};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use support::linux::child::passes_in_child;
use support::threads::until;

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
