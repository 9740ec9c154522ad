//! What identifies a lock wherever it is moved.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

/// The lock has been dropped.
const DROPPED: u8 = 1;
/// The lock has been given an order, which has to be removed when the lock is dropped.
const ORDERED: u8 = 2;

/// Identifies a lock by the address of an allocation, which stays the same when the lock is moved,
/// and in every copy of this crate. No other lock can have that address while a clone exists.
///
/// The allocation holds two flags. They share one atomic, so of two threads that set one each, the
/// later sees the other's flag without any ordering.
#[derive(Clone, Default)]
pub(super) struct LockId(Arc<AtomicU8>);

impl LockId {
    #[inline]
    pub(super) fn address(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    #[inline]
    pub(super) fn is_dropped(&self) -> bool {
        self.0.load(Relaxed) & DROPPED != 0
    }

    /// Notes that the lock is about to get an order. Returns false if it has been dropped, and so
    /// must not get one.
    #[inline]
    pub(super) fn mark_ordered(&self) -> bool {
        self.0.fetch_or(ORDERED, Relaxed) & DROPPED == 0
    }

    /// Notes that the lock has been dropped. Returns whether it may have orders.
    #[inline]
    pub(super) fn mark_dropped(&self) -> bool {
        self.0.fetch_or(DROPPED, Relaxed) & ORDERED != 0
    }
}
