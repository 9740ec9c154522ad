//! Turns a C deadline into a request.

use fifo_rwlock::Request;
use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, EINVAL, c_int, clockid_t, timespec};
use std::time::Duration;

const NANOS_PER_SECOND: i128 = 1_000_000_000;

/// A request that waits until `clock` reads `at`. The clock is read once, here, so setting it later
/// does not move the end of the wait.
pub(crate) fn request_until(clock: clockid_t, at: &timespec) -> Result<Request, c_int> {
    let is_normal = (0..NANOS_PER_SECOND).contains(&at.tv_nsec.into());
    if !is_normal || !matches!(clock, CLOCK_MONOTONIC | CLOCK_REALTIME) {
        return Err(EINVAL);
    }
    let mut now = *at;
    // SAFETY: the pointer is valid for a write. Linux always has these two clocks.
    unsafe { libc::clock_gettime(clock, &raw mut now) };
    Ok(match u64::try_from((nanos(at) - nanos(&now)).max(0)) {
        Ok(left) => Request::timeout(Duration::from_nanos(left)),
        // The deadline is more than 584 years away.
        Err(_) => Request::new(),
    })
}

fn nanos(time: &timespec) -> i128 {
    i128::from(time.tv_sec) * NANOS_PER_SECOND + i128::from(time.tv_nsec)
}
