//! A few words that one thread writes, and that any thread can copy whole without delaying it.
//!
//! It is a sequence lock whose reader never retries, so a writer that is pre-empted, or lost in a
//! `fork`, delays no reader either.

#![forbid(unsafe_code)]

use super::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// The stamp of a slot that has no contents, or is being written.
const EMPTY: u64 = 0;

/// Every store here is `Release` and pairs with the `Acquire` loads of `read`.
/// So a reader that sees one store sees all that the writer stored before, in any slot.
pub(super) struct Slot<const WORDS: usize> {
    /// Identifies the contents. A slot is never given the same stamp twice.
    stamp: AtomicU64,
    words: [AtomicU64; WORDS],
}

impl<const WORDS: usize> Default for Slot<WORDS> {
    fn default() -> Self {
        Self {
            stamp: AtomicU64::new(EMPTY),
            words: std::array::from_fn(|_| AtomicU64::new(0)),
        }
    }
}

impl<const WORDS: usize> Slot<WORDS> {
    /// Replaces the contents. `stamp` is not zero.
    #[inline]
    pub(super) fn write(&self, stamp: u64, words: [u64; WORDS]) {
        self.write_with(stamp, |index| words[index]);
    }

    #[inline]
    pub(super) fn write_with(&self, stamp: u64, word: impl Fn(usize) -> u64) {
        self.clear();
        (0..WORDS).for_each(|index| self.set(index, word(index)));
        self.stamp.store(stamp, Release);
    }

    #[inline]
    pub(super) fn clear(&self) {
        self.stamp.store(EMPTY, Release);
    }

    /// Changes one word of the contents, which keep their stamp.
    #[inline]
    pub(super) fn set(&self, index: usize, word: u64) {
        self.words[index].store(word, Release);
    }

    /// This and the next two are only for the thread that writes the slot.
    #[inline]
    pub(super) fn get(&self, index: usize) -> u64 {
        self.words[index].load(Relaxed)
    }

    #[inline]
    pub(super) fn stamp(&self) -> u64 {
        self.stamp.load(Relaxed)
    }

    #[inline]
    pub(super) fn read_own(&self) -> (u64, [u64; WORDS]) {
        (self.stamp(), std::array::from_fn(|index| self.get(index)))
    }

    /// The stamp and the words of one `write`. `None` if the slot is empty, or was cleared or written
    /// meanwhile.
    ///
    /// The words are read from the first to the last. So if they are `set` in the opposite order, a
    /// reader sees no change without those that came before it.
    #[inline]
    pub(super) fn read(&self) -> Option<(u64, [u64; WORDS])> {
        let stamp = self.stamp.load(Acquire);
        if stamp == EMPTY {
            return None;
        }
        let words = self.words.each_ref().map(|word| word.load(Acquire));
        // A reader that finds the slot cleared has to see where its entry went.
        (self.stamp.load(Acquire) == stamp).then_some((stamp, words))
    }
}
