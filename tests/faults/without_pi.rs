//! Every lock works where the kernel, a sandbox or a debugger refuses PI futexes.

#![cfg(all(target_os = "linux", not(fifo_rwlock_portable)))]

use fifo_rwlock::Access::Write;
use fifo_rwlock::Request;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;
use support::linux::seccomp::{self, PI};
use support::subject::Subject;
use support::watchdog::Watchdog;

/// The threads go on until the kernel has been asked often enough. For most of the locks that takes
/// a thread pre-empted inside the inner mutex, which the snapshots make likely.
fn a_contended_lock_excludes_and_serves_everyone<L: Subject>() {
    const ENOUGH: usize = 30;
    let _watchdog = Watchdog::new();
    let (lock, refusals, writing) = (L::default(), AtomicUsize::new(0), AtomicBool::new(false));
    let contend = |form: Request| {
        let accesses = L::ACCESSES.iter().cycle();
        for &access in accesses.take_while(|_| refusals.load(SeqCst) < ENOUGH) {
            if let Ok(_held) = lock.ask(access, form) {
                assert!(!writing.swap(access == Write, SeqCst));
                assert_eq!(lock.state().writer, access == Write);
                writing.store(false, SeqCst);
            }
            lock.state();
        }
    };
    let work = |intercept: &dyn Fn()| {
        // A thread that cannot tell its policy goes to the kernel without yielding first.
        seccomp::fail(libc::SYS_sched_getscheduler, libc::ENOSYS);
        intercept();
        let hasty = Request::timeout(Duration::from_micros(20));
        thread::scope(|scope| {
            for form in [Request::new(), hasty, hasty.expedited()].repeat(3) {
                scope.spawn(move || contend(form));
            }
        });
    };
    seccomp::intercept_futex(&PI, work, || {
        let errors = [libc::ENOSYS, libc::EPERM, libc::EACCES];
        Err(errors[refusals.fetch_add(1, SeqCst) % errors.len()])
    });
    assert_eq!(lock.state().to_string(), "free");
}

support::for_each_family! {
    on { rwlock: all, mutex: all }
    a_contended_lock_excludes_and_serves_everyone,
}
