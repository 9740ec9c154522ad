//! What the lock assumes of Linux, and what it does when that fails.

use fifo_rwlock::{Error, Request, RwLock, RwLockExt};
use std::os::unix::process::ExitStatusExt;
use std::process::Output;
use std::time::{Duration, Instant};
use support::linux::child::in_child;
use support::linux::realtime::read_clock;
use support::linux::signals;
use support::scene::{ACCESSES, HOUR, ask};
use support::stage::sleeper;
use support::threads::until;
use support::watchdog::watched;

fn assert_aborted(output: &Output, reason: &str) {
    let message = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.signal(), Some(libc::SIGABRT), "{message}");
    assert!(message.contains(reason), "{message}");
}

extern "C" fn ignore(_: libc::c_int) {}

/// The signals go on until the request ends, so a timeout that restarted would never end.
#[test]
fn signals_neither_shorten_nor_stretch_a_timeout() {
    const TIMEOUT: Duration = Duration::from_millis(100);
    signals::handle(libc::SIGUSR1, ignore);
    let lock = watched();
    let _held = lock.write();
    for access in ACCESSES {
        let (thread, _) = sleeper(&lock.lock, move |lock| {
            let start = Instant::now();
            (
                ask(lock, access, Request::timeout(TIMEOUT)).err(),
                start.elapsed() >= TIMEOUT,
            )
        });
        until(|| {
            signals::send(&thread, libc::SIGUSR1);
            thread.is_finished()
        });
        assert_eq!(thread.join().unwrap(), (Some(Error::TimedOut), true));
    }
}

#[test]
fn a_signal_does_not_cost_a_waiter_its_place() {
    signals::handle(libc::SIGUSR1, ignore);
    let lock = watched();
    let held = lock.write();
    let (thread, task) = sleeper(&lock.lock, |lock| *lock.write() += 1);
    let before = lock.snapshot();
    for _ in 0..100 {
        let sleeps = task.sleeps();
        signals::send(&thread, libc::SIGUSR1);
        until(|| task.sleeps() > sleeps);
    }
    assert_eq!(lock.snapshot(), before);
    drop(held);
    thread.join().unwrap();
}

/// Reads the sleeping thread's system call, so that the machine's clock need not be set.
#[cfg(target_pointer_width = "64")]
#[test]
fn a_timed_wait_is_on_the_monotonic_clock() {
    for access in ACCESSES {
        let lock = watched();
        let _held = lock.write();
        let before = read_clock(libc::CLOCK_MONOTONIC);
        let (_, task) = sleeper(&lock.lock, move |l| {
            drop(ask(l, access, Request::timeout(HOUR)))
        });
        let mut call = Vec::new();
        until(|| {
            let text = task.read("syscall").expect("the kernel shows system calls");
            call = text.split(' ').map(str::to_owned).collect();
            call.len() > 4 && call[4] != "0x0"
        });
        let argument = |n: usize| usize::from_str_radix(&call[n][2..], 16).unwrap();
        assert_eq!(call[0], libc::SYS_futex.to_string());
        // FUTEX_CLOCK_REALTIME is absent.
        assert_eq!(
            argument(2) as i32,
            libc::FUTEX_WAIT_BITSET | libc::FUTEX_PRIVATE_FLAG
        );
        // SAFETY: the thread stays asleep in that call, with its deadline on its stack.
        let seconds = unsafe { *std::ptr::with_exposed_provenance::<u64>(argument(4)) };
        let after = read_clock(libc::CLOCK_MONOTONIC);
        assert!((before.as_secs()..=after.as_secs() + 1).contains(&(seconds + 1 - HOUR.as_secs())));
    }
}

#[cfg(not(fifo_rwlock_portable))]
#[test]
fn an_unexpected_error_from_the_kernel_ends_the_process() {
    let output = in_child(|| {
        let lock = watched();
        let _held = lock.write();
        support::linux::seccomp::fail(libc::SYS_futex, libc::ENOSYS);
        drop(lock.try_read_for(Duration::from_secs(1)));
    });
    assert_aborted(
        &output,
        &format!("FUTEX_WAIT_BITSET failed with errno {}", libc::ENOSYS),
    );
}

/// The shared word outlives every wake, so unlike a sleeper's own it has no excuse for EINVAL.
#[cfg(not(fifo_rwlock_portable))]
#[test]
fn a_wake_that_the_kernel_refuses_ends_the_process() {
    let output = in_child(|| {
        let lock = watched();
        let held = lock.write();
        sleeper(&lock.lock, |lock| drop(lock.write()));
        support::linux::seccomp::fail(libc::SYS_futex, libc::EINVAL);
        drop(held);
        std::process::exit(0);
    });
    assert_aborted(&output, "FUTEX_WAKE_BITSET failed");
}

#[test]
fn a_signal_handler_that_would_reuse_a_queued_token_ends_the_process() {
    static OTHER: RwLock<u64> = RwLock::new(0);
    extern "C" fn wait_for_other(_: libc::c_int) {
        drop(OTHER.write());
    }
    let output = in_child(|| {
        signals::handle(libc::SIGUSR2, wait_for_other);
        let lock = watched();
        let _held = (lock.write(), OTHER.write());
        let (thread, _) = sleeper(&lock.lock, |lock| drop(lock.write()));
        signals::send(&thread, libc::SIGUSR2);
        thread.join().unwrap();
    });
    assert_aborted(&output, "signal handler");
}
