//! What the lock assumes of Linux, and what it does when that fails.

#[cfg(not(fifo_rwlock_portable))]
use support::linux::child::{assert_aborted, in_child};
use support::stage::sleeper;
use support::watchdog::watched;

/// Reads the sleeping thread's system call, so that the machine's clock need not be set.
#[cfg(target_pointer_width = "64")]
#[test]
fn a_timed_wait_is_on_the_monotonic_clock() {
    use fifo_rwlock::Request;
    use support::linux::realtime::read_clock;
    use support::scene::{ACCESSES, HOUR, ask};
    use support::threads::until;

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
        drop(lock.try_read_for(std::time::Duration::from_secs(1)));
    });
    assert_aborted(
        &output,
        &format!("FUTEX_WAIT_BITSET failed with errno {}", libc::ENOSYS),
    );
}

/// The shared word outlives every wake, so unlike a parked thread's own it has no excuse for
/// EINVAL.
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
