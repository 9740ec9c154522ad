//! The ids by which a reentrant mutex tells threads apart.

use fifo_rwlock::lock_api::GetThreadId;
use fifo_rwlock::{RawThreadId, ReentrantMutex};
use std::collections::HashSet;
use std::{mem, thread};

#[test]
fn an_id_is_never_reused() {
    let id = || RawThreadId.nonzero_thread_id();
    let ids = (0..1000).map(|_| thread::spawn(id).join().unwrap());
    assert_eq!(HashSet::<_>::from_iter(ids).len(), 1000);
}

#[test]
fn a_later_thread_cannot_enter_after_one_that_leaked_its_guard() {
    static MUTEX: ReentrantMutex<()> = ReentrantMutex::new(());
    thread::spawn(|| mem::forget(MUTEX.lock())).join().unwrap();
    for _ in 0..100 {
        assert!(thread::spawn(|| MUTEX.try_lock().is_none()).join().unwrap());
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_threads_first_request_makes_no_system_call() {
    use support::linux::{child::in_child, seccomp};

    const DONE: i32 = 42;
    let output = in_child(|| {
        let (allow, kill) = (libc::SECCOMP_RET_ALLOW, libc::SECCOMP_RET_KILL_PROCESS);
        let mutex = ReentrantMutex::new(());
        seccomp::filter(libc::SYS_exit_group, allow, kill);
        drop((mutex.lock(), mutex.lock()));
        // SAFETY: this only ends the process.
        unsafe { libc::_exit(DONE) }
    });
    assert_eq!(output.status.code(), Some(DONE), "{}", output.status);
}
