//! Requests on an open state word.
//!
//! A request that the holders admit is granted with one compare-and-swap. The first that they do not
//! admit becomes the *pending request* with one compare-and-swap, and then watches the word. It needs
//! no token or inner mutex unless its wait is long. That keeps two contending threads about
//! as fast as they are under a ticket lock.

use super::strategy::adaptive::Adaptive;
use super::strategy::adaptive::policy::SPIN;
use super::strategy::adaptive::token_data::Entry;
use crate::engine::admission::{Claim, Holders, Rank, admit};
use crate::engine::queue::Terms;
use crate::engine::state::Word;
use crate::engine::strategy::Storage;
use crate::engine::strategy::backoff::spin;
use crate::engine::wait::QueuedRequest;
use crate::engine::{Engine, Outcome, WaitOptions};
use crate::sys::scheduler;
use std::time::Instant;

/// How often the pending request tries a compare-and-swap before it only loads the word. With one
/// attempt or none, `compare -- 2/100s` loses a third on distant cores.
const CLAIM_ATTEMPTS: u32 = cfg_select! {
    // One attempt has every outcome that more have.
    all(test, fifo_rwlock_loom) => 1,
    _ => 4,
};

/// How a request fared in the state word.
#[derive(Clone, Copy)]
pub(crate) enum InWord {
    Granted {
        has_waited: bool,
    },
    /// The request has spun for long enough, and is still pending. The word had this phase.
    StillPending(bool),
    /// The request has no place yet, and needs a token.
    Declined,
}

/// The word with `claim` granted or pending. `None` if a request is ahead of it.
#[inline(always)]
fn entered(word: Word, claim: Claim) -> Option<Word> {
    let word = word.with_pending_granted();
    let holders = word.holders();
    if !word.has_no_waiters() || claim.overflows(holders) {
        return None;
    }
    match admit(holders, claim) {
        // No thread is left to look at the phase, and the fast path expects it to be clear.
        Some(after) if holders == Holders::NONE => Some(Word::of(after)),
        Some(after) => Some(word.with_holders(after)),
        None => word.with_pending(claim),
    }
}

/// The terms of the token with which the pending request goes on waiting.
pub(crate) fn terms_of_pending(claim: Claim, options: &WaitOptions<'_>) -> Terms {
    Terms {
        claim,
        rank: Rank::Ordinary,
        found_conflict: true,
        can_fail: options.can_fail(),
        thread: 0,
    }
}

impl Engine<Adaptive> {
    /// Enters `claim` in the word, if the change from one value to the other is `wanted`. Returns the
    /// new value.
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

    /// Grants `claim` if no request waits and the holders admit it. It does not grant a pending
    /// request on the way, because the caller has not yet checked whether a `fork` has lost that.
    #[inline]
    pub(crate) fn try_open(&self, claim: Claim) -> bool {
        let holds = |before: Word, after: Word| before.has_no_waiters() && after.has_no_waiters();
        self.enter(claim, holds).is_some()
    }

    /// The first steps of `acquire`, for an ordinary request with no options. Returns false if the
    /// request has no place yet, and needs a token.
    #[inline(always)]
    pub(crate) fn acquire_in_word(&self, claim: Claim) -> bool {
        self.try_open(claim) || {
            self.stamp_queue();
            (self.wait_as_pending(claim, &WaitOptions::NONE)).is_some()
        }
    }

    #[inline(always)]
    pub(crate) fn wait_as_pending(
        &self,
        claim: Claim,
        options: &WaitOptions<'_>,
    ) -> Option<Outcome> {
        match self.spin_in_word(claim, options.deadline) {
            InWord::Granted { has_waited } => Some(Outcome::without_ticket(Ok(()), has_waited)),
            InWord::StillPending(phase) => Some(self.go_on_with_a_token(claim, phase, options)),
            InWord::Declined => None,
        }
    }

    /// Makes `claim` the pending request if it can, and spins briefly for its grant.
    #[inline(always)]
    pub(crate) fn spin_in_word(&self, claim: Claim, until: Option<Instant>) -> InWord {
        let policy = &self.strategy.policy;
        let may_spin = !policy.grantee_needs_this(scheduler::current_cpu);
        let Some(word) = self.enter(claim, |_, after| may_spin || after.has_no_waiters()) else {
            return InWord::Declined;
        };
        let has_waited = !word.has_no_waiters();
        if has_waited {
            self.waiter_count.raise_peak(1);
            let is_granted = || self.is_pending_granted(word.phase());
            if !self.try_claim_pending(word) && !spin(SPIN, until, is_granted) {
                return InWord::StillPending(word.phase());
            }
        }
        InWord::Granted { has_waited }
    }

    /// The first looks of the request that is pending in `word`, which expect that the holders have
    /// released. A compare-and-swap fetches the cache line once, where a load and then a
    /// compare-and-swap fetch it twice. More of them would slow a holder that uses the line.
    #[inline(always)]
    fn try_claim_pending(&self, word: Word) -> bool {
        let free = word.with_holders(Holders::NONE);
        for _ in 0..CLAIM_ATTEMPTS {
            let granted = free.with_pending_granted();
            if self.state.try_enter(free, granted).is_ok() || self.is_pending_granted(word.phase())
            {
                return true;
            }
            std::hint::spin_loop();
        }
        false
    }

    /// Whether the calling thread's request, which became pending in `phase`, is granted. The thread
    /// grants it itself if it can.
    #[inline]
    fn is_pending_granted(&self, phase: bool) -> bool {
        let word = self.state.load();
        let granted = word.with_pending_granted();
        word.phase() != phase || (granted != word && self.state.try_enter(word, granted).is_ok())
    }

    /// Only a request with a token can sleep or give up.
    #[cold]
    fn go_on_with_a_token(&self, claim: Claim, phase: bool, options: &WaitOptions<'_>) -> Outcome {
        Adaptive::with_thread_token(|token| {
            token.enqueue_with(terms_of_pending(claim, options), |entry| {
                if !self.move_pending_to_list(entry, phase) {
                    return Outcome::without_ticket(Ok(()), true);
                }
                // SAFETY: the token is this thread's, and has just been listed.
                let mut request = unsafe { QueuedRequest::new(self, token, *options) };
                request.backoff.give_up_spinning();
                request.wait()
            })
        })
    }

    /// Gives `entry` the place of the calling thread's request, which became pending in `phase`.
    /// Returns false, and withdraws the entry, if that request has been granted meanwhile.
    pub(crate) fn move_pending_to_list(&self, entry: Entry, phase: bool) -> bool {
        self.with_queue(None, |queue| {
            if queue.word.phase() != phase {
                entry.withdraw();
                return false;
            }
            queue.word = queue.word.without_pending();
            queue.list.push_pending(entry);
            true
        })
    }
}
