//! Requests on an open word. One that is admitted holds at once. The first that is not becomes
//! *pending*, with the same one compare-and-swap, and watches the word. It needs no token, mutex or
//! clock unless the wait is long, which is what keeps two threads as fast as under a ticket lock.

use super::{Adaptive, policy};
use crate::engine::admission::{Claim, Holders, Rank, admit};
use crate::engine::queue::{Terms, Token};
use crate::engine::state::Word;
use crate::engine::wait::Waiter;
use crate::engine::{Engine, Outcome};
use crate::sys::scheduler;
use std::time::Instant;

const CLAIM_ATTEMPTS: u32 = cfg_select! {
    // One has every outcome that more have.
    all(test, fifo_rwlock_loom) => 1,
    _ => 4,
};

/// What a request makes of the word, if nobody is ahead of it.
#[inline(always)]
fn entered(word: Word, claim: Claim) -> Option<Word> {
    let word = word.with_pending_granted();
    let holders = word.holders();
    if !word.has_no_waiters() || claim.overflows(holders) {
        return None;
    }
    match admit(holders, claim) {
        // Nobody is left to look for the phase, and the fast path expects it clear.
        Some(after) if holders == Holders::NONE => Some(Word::of(after)),
        Some(after) => Some(word.with_holders(after)),
        None => word.with_pending(claim),
    }
}

impl Engine<Adaptive> {
    /// Applies `claim` to the word if that is `wanted`, and returns the result.
    #[inline(always)]
    fn enter(&self, claim: Claim, wanted: impl Fn(Word, Word) -> bool) -> Option<Word> {
        let mut word = self.state.load();
        loop {
            let after = entered(word, claim).filter(|&after| wanted(word, after))?;
            match self.state.try_enter(word, after) {
                Ok(()) => return Some(after),
                Err(changed) => word = changed,
            }
        }
    }

    /// Leaves a word with a pending request alone, since that may have been lost in a `fork`.
    #[inline]
    pub(super) fn try_open(&self, claim: Claim) -> bool {
        let holds = |before: Word, after: Word| before.has_no_waiters() && after.has_no_waiters();
        self.enter(claim, holds).is_some()
    }

    /// The steps of `request`, for one that is ordinary and has no limit. It may decline.
    #[inline(always)]
    pub(super) fn serve_in_word(&self, claim: Claim) -> bool {
        self.try_open(claim) || {
            self.adopt();
            self.wait_in_word(claim, None).is_some()
        }
    }

    #[inline(always)]
    pub(super) fn wait_in_word(&self, claim: Claim, deadline: Option<Instant>) -> Option<Outcome> {
        let may_spin = !self.kind.policy.grantee_needs_this(scheduler::current_cpu);
        let word = self.enter(claim, |_, after| may_spin || after.has_no_waiters())?;
        if !word.has_no_waiters() {
            self.waiter_count.note(1);
            if !self.try_claim_pending(word)
                && !policy::spin(deadline, || self.is_pending_granted(word.phase()))
            {
                return Some(self.move_to_list(claim, word.phase(), deadline));
            }
        }
        Some(Outcome::at_once(Ok(())))
    }

    /// For the owner of the request that is pending in `word`: its first looks, which expect the
    /// holders to have left. A compare-and-swap fetches the cache line once, where a load and then
    /// a compare-and-swap fetch it twice. More of them would slow a holder that uses the line.
    #[inline(always)]
    fn try_claim_pending(&self, word: Word) -> bool {
        let due = word.with_holders(Holders::NONE);
        for _ in 0..CLAIM_ATTEMPTS {
            if self
                .state
                .try_enter(due, due.with_pending_granted())
                .is_ok()
                || self.is_pending_granted(word.phase())
            {
                return true;
            }
            std::hint::spin_loop();
        }
        false
    }

    /// For the owner of the request that became pending in `phase`. It grants itself if it can.
    #[inline]
    fn is_pending_granted(&self, phase: bool) -> bool {
        let word = self.state.load();
        let with_pending_granted = word.with_pending_granted();
        word.phase() != phase
            || (with_pending_granted != word
                && self.state.try_enter(word, with_pending_granted).is_ok())
    }

    /// Trades the place in the word for the same place in the list, where it can sleep or expire.
    #[cold]
    fn move_to_list(&self, claim: Claim, phase: bool, deadline: Option<Instant>) -> Outcome {
        let terms = Terms {
            claim,
            rank: Rank::Ordinary,
            found_conflict: true,
            thread: 0,
        };
        Token::with(false, |token| {
            token.enqueue_with(terms, |entry| {
                let listed = self.with_queue(None, |queue| {
                    if queue.word.phase() != phase {
                        entry.withdraw();
                        return false;
                    }
                    queue.word = queue.word.without_pending();
                    queue.list.push_pending(entry);
                    true
                });
                if !listed {
                    return Outcome::at_once(Ok(()));
                }
                // SAFETY: the token is ours, and has just been listed.
                let mut waiter = unsafe { Waiter::new(self, token, deadline, None) };
                waiter.backoff.give_up_spinning();
                waiter.wait()
            })
        })
    }
}
