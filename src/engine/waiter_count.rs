//! The length of the queue and its peak, for threads that do not lock the inner mutex.

#![forbid(unsafe_code)]

use crate::sys::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

pub(super) struct WaiterCount {
    /// The length at the end of the last pass. It is set before that pass's grants are published,
    /// so a thread that has been granted never finds itself, or its batch, counted.
    waiting: AtomicU32,
    /// The peak decides no grant, so its races are harmless, and are not modelled.
    peak: std::sync::atomic::AtomicU32,
}

impl WaiterCount {
    pub(super) const fn new() -> Self {
        Self {
            waiting: AtomicU32::new(0),
            peak: std::sync::atomic::AtomicU32::new(0),
        }
    }

    pub(super) fn waiting(&self) -> usize {
        self.waiting.load(Relaxed) as usize
    }

    /// Under the inner mutex.
    pub(super) fn set(&self, waiting: usize) {
        self.waiting.store(waiting as u32, Relaxed);
    }

    /// Raises the peak to `length`, if it is lower.
    #[inline]
    pub(super) fn raise_peak(&self, length: usize) {
        if length as u32 > self.peak.load(Relaxed) {
            self.peak.fetch_max(length as u32, Relaxed);
        }
    }

    pub(super) fn take_peak(&self) -> usize {
        self.peak.swap(0, Relaxed) as usize
    }
}
