//! The holds of the plain lock, which are nothing but the count in the state word.

use super::{Holds, Released};
use crate::engine::admission::{Claim, Holders, admit};
use crate::engine::state::{State, Word};
use crate::values::Access;

pub(crate) struct Anonymous;

impl Holds for Anonymous {
    const NEW: Self = Self;
    const THREADS: usize = 0;

    #[inline]
    fn current_thread() -> u32 {
        0
    }

    #[inline]
    fn holders(&self, word: Word) -> Holders {
        word.holders()
    }

    #[inline]
    fn list_holders(&self, word: Word, _: &mut Vec<u32>) -> Holders {
        word.holders()
    }

    #[inline]
    fn try_uncontended(&self, state: &State, claim: Claim) -> bool {
        let (from, to) = (Word::of(claim.over()), Word::of(claim.access().hold()));
        let Err(word) = state.try_enter(from, to) else {
            return true;
        };
        // A reader joins other readers at once, while it still has the cache line.
        claim == Claim::New(Access::Read)
            && (word.with_another_reader()).is_some_and(|to| state.try_enter(word, to).is_ok())
    }

    /// It does not grant a pending request on the way, because the caller has not yet checked
    /// whether a `fork` has lost that.
    #[inline]
    fn try_acquire(&self, state: &State, claim: Claim) -> bool {
        let holds = |before: Word, after: Word| before.has_no_waiters() && after.has_no_waiters();
        state.enter(claim, holds).is_some()
    }

    /// The release itself is one subtraction, whether or not a pass has to follow.
    #[inline]
    fn release(&self, state: &State, from: Access, to: Option<Access>) -> Released {
        let before = state.release(from, to);
        if before.is_open() {
            return Released::Done;
        }
        std::hint::cold_path();
        // The threads of tokens in the inbox are awake, and will make passes of their own. And the
        // release of a read admits a waiter only if it was the last read.
        let has_waiters = before.is_queued() || before.pending().is_some();
        if has_waiters && (from != Access::Read || before.holders().readers() == 1) {
            Released::NeedsPass
        } else {
            Released::Done
        }
    }

    #[inline]
    fn begin_pass(&self, closed: Word) -> Word {
        closed
    }

    #[inline]
    fn try_grant(&self, word: &mut Word, _: u32, claim: Claim) -> bool {
        let Some(after) = admit(word.holders(), claim) else {
            return false;
        };
        *word = word.with_holders(after);
        true
    }

    #[inline]
    fn finish_release(&self, word: Word, _: Access, _: Option<Access>) -> Word {
        word
    }

    #[inline]
    fn finish_idle_pass(&self, word: Word) -> Word {
        word
    }
}
