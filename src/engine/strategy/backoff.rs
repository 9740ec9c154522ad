//! What both strategies know about waiting without sleeping: how long to spin, and when to yield.

#![forbid(unsafe_code)]

use crate::sys::{self, scheduler};
use std::sync::atomic::{AtomicI16, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// The length of one spin, which is about what it costs to sleep and be woken on an idle CPU.
/// Without the spin, `compare -- 8/100` has about half the throughput.
pub(crate) const SPIN: Duration = Duration::from_micros(15);

/// A long queue whose waiters all yield and then sleep as well pays twice. It often recovers by
/// itself, so yields are suspended only after this many such yields in a row. Without the limit,
/// `compare -- 64/50` loses about 30%.
pub(crate) const FUTILE_YIELDS: i16 = 3000;

/// How many yields are skipped after one slow yield. If that were `MAX_PENALTY` at once,
/// `compare -- 32/100 64/10` would lose a fifth.
const MIN_PENALTY: i16 = 16;

/// The most yields that are skipped after many slow ones. If the number stayed at `MIN_PENALTY`,
/// `compare -- 8/100+2` would have an eighth of the throughput.
const MAX_PENALTY: i16 = 16_000;

/// Spins until `done`, for `budget` at most and not past `until`. Returns whether it was done.
#[inline]
pub(crate) fn spin(budget: Duration, until: Option<Instant>, done: impl FnMut() -> bool) -> bool {
    let left = until.map(|at| at.saturating_duration_since(Instant::now()));
    sys::spin_until(left.map_or(budget, |left| left.min(budget)), done)
}

/// Suspends the yields of one lock's waiters while yielding does harm.
///
/// A yield is much cheaper than a sleep and a wake-up, as long as only other waiters get the CPU.
/// If a busy thread gets it, the waiter loses a whole time slice, where a sleeper would have been
/// woken at once. The fields decide no grant, so their races are harmless, and are not modelled.
pub(crate) struct YieldThrottle {
    /// Above zero, how many yields to skip now. Below zero, how many in a row have been futile.
    skip: AtomicI16,
    /// How many yields to skip after the next slow one, besides `MIN_PENALTY`.
    penalty: AtomicI16,
}

impl YieldThrottle {
    pub(crate) const fn new() -> Self {
        Self {
            skip: AtomicI16::new(0),
            penalty: AtomicI16::new(0),
        }
    }

    pub(crate) fn is_suspended(&self) -> bool {
        self.skip.load(Relaxed) > 0
    }

    /// Returns false while yields are suspended. Each such call brings the end of that nearer.
    pub(crate) fn may_yield(&self) -> bool {
        let one_less = |skip: i16| (skip > 0).then(|| skip - 1);
        self.skip.try_update(Relaxed, Relaxed, one_less).is_err()
    }

    /// Returns false for a real-time thread, which never yields. Such a thread also suspends the
    /// others' yields, because those keep the queue long, and it would wait through all of it.
    pub(crate) fn suits_this_thread(&self) -> bool {
        let shares_time = scheduler::shares_time();
        if !shares_time {
            self.suspend();
        }
        shares_time
    }

    pub(crate) fn suspend(&self) {
        self.skip.store(MAX_PENALTY, Relaxed);
    }

    /// Records how long a yield took. Slow yields in close succession multiply the penalty, and
    /// quick ones wear it down.
    pub(crate) fn record_speed(&self, was_quick: bool) {
        let penalty = self.penalty.load(Relaxed);
        if was_quick {
            if penalty != 0 {
                self.penalty.store(penalty - (penalty + 7) / 8, Relaxed);
            }
        } else if !self.is_suspended() {
            // One stall makes many yields slow at once. Only the first of them counts.
            let skip = MIN_PENALTY + penalty;
            self.skip.store(skip, Relaxed);
            self.penalty
                .store(MAX_PENALTY.min(skip.saturating_mul(4)), Relaxed);
        }
    }

    /// Records whether a yield saved its waiter a sleep. One that did not is *futile*.
    pub(crate) fn record_use(&self, was_useful: bool) {
        let count = |skip: i16| match skip {
            1.. => None,
            _ if was_useful => (skip != 0).then_some(0),
            _ if skip - 1 == -FUTILE_YIELDS => Some(MAX_PENALTY),
            _ => Some(skip - 1),
        };
        _ = self.skip.try_update(Relaxed, Relaxed, count);
    }
}
