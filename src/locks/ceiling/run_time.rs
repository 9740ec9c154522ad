//! Keeping a time-sharing thread's holds from adding up to `RLIMIT_RTTIME`.
//!
//! The kernel counts each tick that finds a thread under a real-time policy, and kills the process
//! when the count reaches the limit. The count starts again when the thread wakes under such a
//! policy, but not when it goes back to time sharing, nor when it sleeps there. So a thread that is
//! only real-time because of a ceiling has to sleep now and then before it is lowered.
//!
//! "Now and then" goes by the clock, not by the length of the holds: a hold of a microsecond is
//! charged a whole tick if it meets one, and those of a periodic thread may meet every one.

use crate::sys::Policy;
use std::cell::Cell;
use std::time::{Duration, Instant};

/// How often the limit is read again, since the program may set it at any time.
const PERIOD: Duration = Duration::from_millis(10);

// `const` and without a destructor, so it allocates nothing and outlives other thread-locals.
thread_local! {
    /// When this thread next has to read the limit.
    static DUE: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// Restarts the kernel's count with a brief sleep, if there is a limit and the last restart is old
/// enough. A raised thread calls this after its release, just before it goes back to time sharing.
/// Its next hold then starts with at most `PERIOD`, or a quarter of the limit, already counted.
pub(super) fn restart_if_due() {
    let now = Instant::now();
    if DUE.get().is_some_and(|due| now < due) {
        return;
    }
    let mut period = PERIOD;
    if let Some(limit) = Policy::run_time_limit() {
        Policy::restart_run_time();
        period = period.min(limit / 4);
    }
    DUE.set(Some(now + period));
}
