//! Whether the recorder is running, and which recording is the current one.
//!
//! A *generation* counts the calls of `start`. Every entry and total is marked with one, so `start`
//! forgets a recording by leaving its generation behind, and touches no buffer.

#![forbid(unsafe_code)]

use super::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

const RUNNING: u64 = 1;

/// The generation, and below it the bit `RUNNING`. Every request reads it, so it has a cache line to
/// itself.
#[repr(align(128))]
pub(super) struct Switch(pub(super) AtomicU64);

impl Switch {
    pub(super) fn start(&self) {
        (self.0).update(Relaxed, Relaxed, |state| (state + 2) | RUNNING);
    }

    pub(super) fn stop(&self) {
        self.0.fetch_and(!RUNNING, Relaxed);
    }

    pub(super) fn generation(&self) -> u64 {
        self.0.load(Relaxed) >> 1
    }

    /// The generation, unless the recorder is stopped.
    #[inline]
    pub(super) fn running(&self) -> Option<u64> {
        let state = self.0.load(Relaxed);
        (state & RUNNING != 0).then_some(state >> 1)
    }
}
