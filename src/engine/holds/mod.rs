//! How a lock records its holds: only as a count (`anonymous`), or with their threads (`by_thread`).
//!
//! This is where a hold is taken and released without the inner mutex. Nothing here blocks, and
//! nothing here may grant a request while an earlier one waits.

#![forbid(unsafe_code)]

pub(crate) mod anonymous;
#[cfg(target_os = "linux")]
pub(crate) mod by_thread;
#[cfg(target_os = "linux")]
mod slot;
#[cfg(target_os = "linux")]
pub(crate) mod slot_table;

use super::admission::{Claim, Holders};
use super::state::{State, Word};
use crate::values::Access;

/// What is left to do of a release.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Released {
    Done,
    /// The caller has to make a pass, and call `finish_release` in it.
    NeedsPass,
}

pub(crate) trait Holds: Send + Sync + 'static {
    const NEW: Self;

    /// How many threads can be on record as holders.
    const THREADS: usize;

    /// Whether any thread can grant or release a hold for another, with the state word alone. The
    /// pending request and delegation need that.
    const ARE_ANONYMOUS: bool = Self::THREADS == 0;

    /// The id under which the calling thread's holds are recorded.
    fn current_thread() -> u32;

    /// Every hold, where `word` is a recent value of the state word.
    fn holders(&self, word: Word) -> Holders;

    /// The same under the inner mutex. It also adds the holders' ids to `threads`.
    fn list_holders(&self, word: Word, threads: &mut Vec<u32>) -> Holders;

    // Without the inner mutex:

    /// Inlined into the caller. It grants `claim` at least if no other thread is using the lock.
    fn try_uncontended(&self, state: &State, claim: Claim) -> bool;

    /// Grants `claim` if no request waits and the holders admit it. It may fail even then.
    fn try_acquire(&self, state: &State, claim: Claim) -> bool;

    /// Releases the hold `from`, or downgrades it to `to`, as far as that can be done without a pass.
    /// An anonymous hold is gone in any case. One that a waiter may name is left to `finish_release`.
    fn release(&self, state: &State, from: Access, to: Option<Access>) -> Released;

    // In a pass, where `word` is the pass's copy of the state word:

    /// Returns the word that the pass starts with, given the one that it has closed.
    fn begin_pass(&self, closed: Word) -> Word;

    /// Adds the hold that `thread` claims, if the holders admit it and there is room to record it.
    fn try_grant(&self, word: &mut Word, thread: u32, claim: Claim) -> bool;

    /// Ends a release that returned `NeedsPass`.
    fn finish_release(&self, word: Word, from: Access, to: Option<Access>) -> Word;

    /// Returns the word that the pass ends with, if it leaves no request waiting.
    fn finish_idle_pass(&self, word: Word) -> Word;
}
