//! Reading the kernel's clocks.

use std::io;
use std::time::Duration;

pub(super) fn read(clock: libc::clockid_t) -> io::Result<Duration> {
    // SAFETY: a `timespec` is plain integers.
    let mut now: libc::timespec = unsafe { std::mem::zeroed() };
    // SAFETY: the pointer is valid for a write.
    match unsafe { libc::clock_gettime(clock, &raw mut now) } {
        0 => Ok(Duration::new(now.tv_sec as u64, now.tv_nsec as u32)),
        _ => Err(io::Error::last_os_error()),
    }
}
