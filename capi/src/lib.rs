//! The functions of `include/fifo_rwlock.h`, which documents each of them.
//!
//! A Rust program depends on this package to share a [`fifo_rwlock_t`] with its C code.
//!
//! The functions take pointers as `Option<&T>`, which C passes in the same way, with null as `None`.

#![cfg(target_os = "linux")]

mod deadline;
mod lock;

pub use lock::fifo_rwlock_t;

use fifo_rwlock::{Request, RwLockExt, inherit};
use libc::{EAGAIN, EINVAL, ENOTSUP, EPERM, c_int, clockid_t, timespec};
use lock::Mode::{self, Read, Write};
use std::io::ErrorKind;
use std::mem::MaybeUninit;
use std::time::Duration;

// The header's constants.
const READ: c_int = 1;
const WRITE: c_int = 2;
const EXPEDITED: c_int = 4;
const POLL: i64 = 0;
const FOREVER: i64 = i64::MAX;

/// Runs `call`, leaves `errno` as it was, and returns zero or the call's error number.
#[inline(always)]
fn status(call: impl FnOnce() -> Result<(), c_int>) -> c_int {
    // SAFETY: the C library gives the address of this thread's `errno`, which lasts as the thread does.
    unsafe {
        let errno = libc::__errno_location();
        let saved = *errno;
        let result = call();
        *errno = saved;
        result.err().unwrap_or(0)
    }
}

#[inline(always)]
fn request(lock: Option<&fifo_rwlock_t>, mode: Mode, request: Request) -> c_int {
    status(
        #[inline(always)]
        || lock.ok_or(EINVAL)?.request(mode, request),
    )
}

fn request_until(
    lock: Option<&fifo_rwlock_t>,
    mode: Mode,
    clock: clockid_t,
    at: Option<&timespec>,
) -> c_int {
    status(|| {
        let request = deadline::request_until(clock, at.ok_or(EINVAL)?)?;
        lock.ok_or(EINVAL)?.request(mode, request)
    })
}

#[unsafe(no_mangle)]
extern "C" fn fifo_rwlock_init(lock: Option<&mut MaybeUninit<fifo_rwlock_t>>) -> c_int {
    let Some(lock) = lock else { return EINVAL };
    lock.write(fifo_rwlock_t::new());
    0
}

#[unsafe(no_mangle)]
extern "C" fn fifo_rwlock_destroy(lock: Option<&fifo_rwlock_t>) -> c_int {
    status(|| lock.ok_or(EINVAL)?.destroy())
}

#[unsafe(no_mangle)]
extern "C" fn fifo_rwlock_rdlock(lock: Option<&fifo_rwlock_t>) -> c_int {
    request(lock, Read, Request::new())
}

#[unsafe(no_mangle)]
extern "C" fn fifo_rwlock_wrlock(lock: Option<&fifo_rwlock_t>) -> c_int {
    request(lock, Write, Request::new())
}

#[unsafe(no_mangle)]
extern "C" fn fifo_rwlock_tryrdlock(lock: Option<&fifo_rwlock_t>) -> c_int {
    request(lock, Read, Request::poll())
}

#[unsafe(no_mangle)]
extern "C" fn fifo_rwlock_trywrlock(lock: Option<&fifo_rwlock_t>) -> c_int {
    request(lock, Write, Request::poll())
}

#[unsafe(no_mangle)]
extern "C" fn fifo_rwlock_clockrdlock(
    lock: Option<&fifo_rwlock_t>,
    clock: clockid_t,
    at: Option<&timespec>,
) -> c_int {
    request_until(lock, Read, clock, at)
}

#[unsafe(no_mangle)]
extern "C" fn fifo_rwlock_clockwrlock(
    lock: Option<&fifo_rwlock_t>,
    clock: clockid_t,
    at: Option<&timespec>,
) -> c_int {
    request_until(lock, Write, clock, at)
}

#[unsafe(no_mangle)]
extern "C" fn fifo_rwlock_acquire(
    lock: Option<&fifo_rwlock_t>,
    flags: c_int,
    timeout_ns: i64,
) -> c_int {
    let mode = match flags & !EXPEDITED {
        READ => Read,
        WRITE => Write,
        _ => return EINVAL,
    };
    let terms = match timeout_ns {
        ..0 => return EINVAL,
        POLL => Request::poll(),
        FOREVER => Request::new(),
        _ => Request::timeout(Duration::from_nanos(timeout_ns as u64)),
    };
    match flags & EXPEDITED {
        0 => request(lock, mode, terms),
        _ => request(lock, mode, terms.expedited()),
    }
}

/// # Safety
///
/// If the calling thread has a read, at least one is not that of a Rust guard.
#[unsafe(no_mangle)]
unsafe extern "C" fn fifo_rwlock_unlock(lock: Option<&fifo_rwlock_t>) -> c_int {
    // SAFETY: passed on from the caller.
    status(|| unsafe { lock.ok_or(EINVAL)?.unlock() })
}

#[unsafe(no_mangle)]
extern "C" fn fifo_rwlock_waiting(lock: Option<&fifo_rwlock_t>) -> usize {
    lock.map_or(0, |lock| lock.waiting())
}

#[unsafe(no_mangle)]
extern "C" fn fifo_rwlock_start_relays(count: usize) -> c_int {
    // Starting relays joins a thread, which is a cancellation point.
    let start = || without_cancellation(|| inherit::start_relays(count));
    status(|| {
        start().map_err(|error| match error.kind() {
            ErrorKind::Unsupported => ENOTSUP,
            ErrorKind::PermissionDenied => EPERM,
            _ => EAGAIN,
        })
    })
}

#[unsafe(no_mangle)]
extern "C" fn fifo_rwlock_inherits() -> bool {
    status(|| inherit::is_supported().then_some(()).ok_or(ENOTSUP)) == 0
}

fn without_cancellation<R>(work: impl FnOnce() -> R) -> R {
    // The libc crate declares neither of these for Linux.
    const PTHREAD_CANCEL_DISABLE: c_int = 1;
    unsafe extern "C" {
        safe fn pthread_setcancelstate(state: c_int, old: &mut c_int) -> c_int;
    }

    let mut old = 0;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &mut old);
    let result = work();
    pthread_setcancelstate(old, &mut 0);
    result
}
