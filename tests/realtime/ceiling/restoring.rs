//! A release gives the thread back what the raise changed besides its priority.

use super::{assert_raised, for_each_low_thread};
use fifo_rwlock::ceiling::RwLock;
use fifo_rwlock::{Request, writer};
use std::ffi::{c_long, c_ulong};
use std::mem;
use support::linux::realtime::{Scheduling, on_one_cpu};
use support::linux::seccomp;
use support::scene::{ACCESSES, ask};

fn timer_slack() -> c_long {
    // SAFETY: the call takes only integers.
    unsafe { libc::syscall(libc::SYS_prctl, libc::PR_GET_TIMERSLACK, 0, 0, 0, 0) }
}

#[test]
fn the_timer_slack_is_restored() {
    for_each_low_thread(|_| {
        let (lock, higher) = (RwLock::<u64, 30>::new(0), RwLock::<u64, 40>::new(0));
        // The last is too much for the `int` that the C library's `prctl` returns.
        for slack in [1, 7_000_000, c_ulong::MAX / 2] {
            // SAFETY: the call takes only integers.
            assert_eq!(unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, slack) }, 0);
            let before = timer_slack();
            for access in ACCESSES {
                drop(ask(&lock, access, Request::new()));
                assert_eq!(timer_slack(), before);
            }
            drop((lock.write(), higher.write()));
            drop((higher.write(), lock.write()));
            assert_eq!(timer_slack(), before);
        }
    });
}

#[test]
fn a_time_slice_of_the_threads_own_is_restored() {
    fn attributes() -> libc::sched_attr {
        // SAFETY: a `sched_attr` is plain integers, and its size is passed with it.
        unsafe {
            let mut attr = mem::zeroed();
            let size = size_of::<libc::sched_attr>();
            assert_eq!(
                libc::syscall(libc::SYS_sched_getattr, 0, &raw mut attr, size, 0),
                0
            );
            attr
        }
    }
    on_one_cpu(|| {
        Scheduling::NORMAL.apply();
        let own = libc::sched_attr {
            sched_runtime: 12_345_678,
            ..attributes()
        };
        // SAFETY: the pointer is to a whole `sched_attr`.
        let result = unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const own, 0) };
        assert_eq!(result, 0);
        let before = attributes().sched_runtime;
        drop(RwLock::<_, 30>::new(()).write());
        assert_eq!(attributes().sched_runtime, before);
    });
}

#[test]
fn the_lock_works_where_the_slack_and_the_limits_cannot_be_read() {
    for_each_low_thread(|own| {
        seccomp::fail(libc::SYS_prlimit64, libc::EPERM);
        seccomp::fail(libc::SYS_prctl, libc::EPERM);
        writer!(RwLock::<_, 30>::new(()), { assert_raised(own, 30) });
    });
}
