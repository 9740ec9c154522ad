//! Interrupting one thread.

use std::ffi::c_int;
use std::os::unix::thread::JoinHandleExt;
use std::thread::JoinHandle;

/// Without `SA_RESTART`, so that an interrupted call fails with EINTR.
pub fn handle(signal: c_int, handler: extern "C" fn(c_int)) {
    // SAFETY: zero is a valid `sigaction`, and the handler has the type that its flags imply.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = handler as usize;
        assert_eq!(libc::sigaction(signal, &action, std::ptr::null_mut()), 0);
    }
}

pub fn send<T>(thread: &JoinHandle<T>, signal: c_int) {
    // SAFETY: the thread has not been joined, so its id is valid.
    unsafe { libc::pthread_kill(thread.as_pthread_t() as libc::pthread_t, signal) };
}
