//! With `--cfg miri` the locks make none of the system calls that Miri lacks. `.ci/miri` runs this
//! natively, and looks for the C library's functions that make no system call.

#![cfg(target_os = "linux")]

use libc::{SECCOMP_RET_ALLOW, SECCOMP_RET_KILL_PROCESS};
use std::thread;
use std::time::Duration;
use support::linux::child::passes_in_child;
use support::linux::seccomp::{allow_only, allow_only_futex, filter};
use support::threads::until;

/// What is allowed is what std, the C library and this test's own set-up need.
fn forbid_what_miri_lacks() {
    /// With this advice a recent glibc guards a thread's stack.
    const MADV_GUARD_INSTALL: i32 = 102;

    for call in [
        libc::SYS_sched_getscheduler,
        libc::SYS_sched_getattr,
        libc::SYS_getcpu,
    ] {
        filter(call, SECCOMP_RET_KILL_PROCESS, SECCOMP_RET_ALLOW);
    }
    let advice = [libc::MADV_DONTNEED, MADV_GUARD_INSTALL];
    allow_only(libc::SYS_madvise, 2, &advice);
    let clocks = [libc::CLOCK_MONOTONIC, libc::CLOCK_REALTIME];
    allow_only(libc::SYS_clock_gettime, 0, &clocks);
    let options = [
        libc::PR_SET_NAME,
        libc::PR_SET_NO_NEW_PRIVS,
        libc::PR_SET_DUMPABLE,
    ];
    allow_only(libc::SYS_prctl, 0, &options);
    // The futex back end wakes a token, which may have been freed, with `FUTEX_WAKE_BITSET`.
    allow_only_futex(&[libc::FUTEX_WAIT, libc::FUTEX_WAIT_BITSET, libc::FUTEX_WAKE]);
}

/// Each kind of wait, behind a holder and behind another waiter, for long enough that it sleeps.
macro_rules! wait_in_each_way {
    ($($family:ident)::+) => {{
        use $($family)::+::{Cancellation, Condvar, Error, Mutex, ReentrantMutex, Request};
        use $($family)::+::{RwLock, RwLockExt};

        let (lock, cancellation) = (RwLock::new(0), Cancellation::new());
        let brief = Duration::from_millis(20);
        thread::scope(|scope| {
            let _reading = lock.read();
            // This one has no other thread to wait for.
            assert!(lock.try_write_for(brief).is_none());
            let cancellable = Request::new().cancel_on(&cancellation);
            let lock = &lock;
            let cancelled = scope.spawn(move || lock.write_with(cancellable).err());
            until(|| lock.waiting() == 1);
            scope.spawn(|| *lock.write() += 1);
            scope.spawn(|| lock.write_delegated(|count| *count += 1));
            until(|| lock.waiting() == 3);
            scope.spawn(|| drop(lock.read()));
            let timed = scope.spawn(move || lock.try_read_for(brief).is_none());
            assert!(timed.join().unwrap());
            cancellation.cancel();
            assert_eq!(cancelled.join().unwrap(), Some(Error::Cancelled));
        });
        assert_eq!(*lock.read(), 2);

        let (mutex, changed) = (Mutex::new(false), Condvar::new());
        thread::scope(|scope| {
            let mut is_done = mutex.lock();
            assert!(changed.wait_for(&mut is_done, brief).timed_out());
            scope.spawn(|| {
                *mutex.lock() = true;
                changed.notify_all();
            });
            changed.wait_while(&mut is_done, |is_done| !*is_done);
        });
        assert_eq!(*ReentrantMutex::new(7).lock(), 7);
    }};
}

#[test]
#[cfg_attr(not(miri), ignore = "it needs `--cfg miri`")]
fn the_locks_make_no_system_call_that_miri_lacks() {
    // The child inherits the filters, so they also cover what the crate does before `main`.
    forbid_what_miri_lacks();
    passes_in_child(|| {
        wait_in_each_way!(fifo_rwlock);
        wait_in_each_way!(fifo_rwlock::checked);
        wait_in_each_way!(fifo_rwlock::inherit);
        assert!(!fifo_rwlock::inherit::is_supported());
        assert!(fifo_rwlock::inherit::start_relays(1).is_err());
    });
}
