//! The locks that one thread knows to be ordered before one lock. With them, a request that repeats
//! an order does not take the process-wide mutex of the order graph.

use super::lock_id::LockId;
use super::map::Map;
use crate::sys;

/// The size below which dropped locks are not worth looking for.
const MIN_SWEEP_LEN: usize = 8;

#[derive(Default)]
pub(super) struct KnownOrders {
    /// By address. The clones keep a new lock from getting the address of a dropped one.
    before: Map<usize, LockId>,
    /// Dropped locks are swept out whenever the map has grown to twice this size.
    len_after_sweep: usize,
    /// The `sys::process_id` of the process that learned these orders. The child of a `fork` does
    /// not rely on them, because it may have had to discard the graph.
    process: u32,
}

impl KnownOrders {
    pub(super) fn contains_all<'a>(&self, locks: impl IntoIterator<Item = &'a LockId>) -> bool {
        let is_current = self.process == sys::process_id();
        let is_known = |lock: &LockId| is_current && self.before.contains_key(&lock.address());
        locks.into_iter().all(is_known)
    }

    #[inline]
    pub(super) fn insert(&mut self, lock: &LockId) {
        let process = sys::process_id();
        if self.process != process {
            *self = Self::default();
            self.process = process;
        }
        if self.before.len() >= MIN_SWEEP_LEN.max(2 * self.len_after_sweep) {
            self.before.retain(|_, lock| !lock.is_dropped());
            self.len_after_sweep = self.before.len();
        }
        self.before.insert(lock.address(), lock.clone());
    }
}
