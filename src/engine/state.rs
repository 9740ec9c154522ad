//! The state word: who holds the lock, and whether the fast path is open.
//!
//! | Bits | Name | Meaning | Set by | Cleared by |
//! |---|---|---|---|---|
//! | 0 | `WRITER` | a writer holds | a grant | its release or downgrade |
//! | 1 | `UPGRADABLE` | an upgradable reader holds | a grant | its release, upgrade or downgrade |
//! | 2 | `ARRIVED` | the inbox may hold a token | an arrival | the mutex holder, before it drains |
//! | 3 | `QUEUED` | the mutex holder decides, or a request waits | the mutex holder | the mutex holder |
//! | 4-31 | readers | how many plain readers hold | grants | releases |
//!
//! The word is *open* while `ARRIVED` and `QUEUED` are both clear. Every write to it is a
//! read-modify-write, so an acquiring read synchronises with every earlier release.

#![forbid(unsafe_code)]

use crate::sys::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

const WRITER: u32 = 1;
const UPGRADABLE: u32 = 2;
const ARRIVED: u32 = 4;
const QUEUED: u32 = 8;
const READER: u32 = 16;
const CLOSED: u32 = ARRIVED + QUEUED;

/// A read request that finds this many readers panics. The field has room for 16 times as many,
/// which absorbs the readers that were already queued when the limit was reached.
pub(crate) const MAX_READERS: usize = 1 << 24;

/// A set of holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Holders(u32);

impl Holders {
    pub(crate) const NONE: Self = Self(0);
    pub(crate) const READER: Self = Self(READER);
    pub(crate) const UPGRADABLE: Self = Self(UPGRADABLE);
    pub(crate) const WRITER: Self = Self(WRITER);

    #[inline]
    pub(crate) fn readers(self) -> usize {
        (self.0 / READER) as usize
    }

    #[inline]
    pub(crate) fn is_full(self) -> bool {
        self.readers() >= MAX_READERS
    }

    #[inline]
    pub(crate) fn has_upgradable(self) -> bool {
        self.0 & UPGRADABLE != 0
    }

    #[inline]
    pub(crate) fn has_writer(self) -> bool {
        self.0 & WRITER != 0
    }

    #[inline]
    pub(crate) fn plus(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

/// One reading of the state word.
#[derive(Clone, Copy)]
pub(crate) struct Word(u32);

impl Word {
    #[inline]
    pub(crate) fn holders(self) -> Holders {
        Holders(self.0 & !CLOSED)
    }

    #[inline]
    pub(crate) fn is_open(self) -> bool {
        self.0 & CLOSED == 0
    }

    #[inline]
    pub(crate) fn is_queued(self) -> bool {
        self.0 & QUEUED != 0
    }

    pub(crate) fn has_arrivals(self) -> bool {
        self.0 & ARRIVED != 0
    }
}

pub(crate) struct State(AtomicU32);

impl State {
    pub(crate) const fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    #[inline]
    pub(crate) fn load(&self) -> Word {
        Word(self.0.load(Relaxed))
    }

    /// The fast path: replaces the holders if the word is open and they are exactly `from`.
    #[inline]
    pub(crate) fn try_enter(&self, from: Holders, to: Holders) -> Result<(), Word> {
        // Acquire pairs with `leave`.
        let swapped = self.0.compare_exchange(from.0, to.0, Acquire, Relaxed);
        swapped.map(drop).map_err(Word)
    }

    /// Trades the hold `from` for the weaker `to`, and returns the word as it was.
    #[inline]
    pub(crate) fn leave(&self, from: Holders, to: Holders) -> Word {
        // Release pairs with `try_enter` and `close`.
        Word(self.0.fetch_add(to.0.wrapping_sub(from.0), Release))
    }

    /// Closes the word for a token just pushed on the inbox, and returns the word as it was.
    pub(crate) fn announce(&self) -> Word {
        // Release pairs with `close`: whoever clears the bit then finds the token.
        Word(self.0.fetch_or(ARRIVED, Release))
    }

    /// For the mutex holder: keeps the word closed until `reopen`, and takes over the duty to
    /// drain the inbox. Returns the word as it was.
    pub(crate) fn close(&self) -> Word {
        let close = |word: u32| word & !ARRIVED | QUEUED;
        // Acquire pairs with `leave` and `announce`.
        Word(self.0.update(Acquire, Relaxed, close))
    }

    /// For the mutex holder, after `close`: counts a grant in. Only the difference is applied,
    /// because holders may have left since `from` was read.
    pub(crate) fn count_in(&self, from: Holders, to: Holders) {
        self.0.fetch_add(to.0.wrapping_sub(from.0), Relaxed);
    }

    /// For the mutex holder, when nobody waits. A later arrival keeps the word closed.
    pub(crate) fn reopen(&self) {
        self.0.fetch_and(!QUEUED, Relaxed);
    }
}

#[cfg(all(test, not(fifo_rwlock_loom)))]
mod tests {
    use super::*;

    #[test]
    fn an_arrival_after_the_drain_keeps_the_word_closed() {
        let state = State::new();
        let flags = || (state.load().has_arrivals(), state.load().is_queued());
        state.announce();
        assert_eq!(flags(), (true, false));
        state.close();
        assert_eq!(flags(), (false, true));
        state.announce();
        state.reopen();
        assert_eq!(flags(), (true, false));
    }
}
