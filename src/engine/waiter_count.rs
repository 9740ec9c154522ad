//! The length of the queue and its peak, for those who stay out of the mutex.

#![forbid(unsafe_code)]

use crate::sys::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

pub(super) struct WaiterCount {
    /// As the last visit to the mutex left the queue. It is set before that visit's grants are
    /// published, so a thread that has been granted never finds itself, or its batch, counted.
    waiting: AtomicU32,
    /// It decides nothing, so its races are harmless, and are not modelled.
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

    /// Under the mutex.
    pub(super) fn set(&self, waiting: usize) {
        self.waiting.store(waiting as u32, Relaxed);
    }

    /// Counts a length of the queue towards the peak.
    #[inline]
    pub(super) fn note(&self, length: usize) {
        if length as u32 > self.peak.load(Relaxed) {
            self.peak.fetch_max(length as u32, Relaxed);
        }
    }

    pub(super) fn take_peak(&self) -> usize {
        self.peak.swap(0, Relaxed) as usize
    }
}
