//! The *pending request*: the first waiter, which waits in the state word.
//!
//! It takes its place with one compare-and-swap, and then watches the word. It needs no token or
//! inner mutex unless its wait is long. That keeps two contending threads about as fast as they are
//! under a ticket lock. Only a lock whose holds are anonymous has one, since any thread may grant it.

#![forbid(unsafe_code)]

use super::admission::{Claim, Holders};
use super::lock::Engine;
use super::queue::Entry;
use super::state::{Phase, Word};
use super::strategy::WaitStrategy;
use super::strategy::backoff::{SPIN, spin};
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
pub(super) enum InWord {
    Granted {
        has_waited: bool,
    },
    /// The request has spun for long enough, and is still pending.
    StillPending(Phase),
    /// The request has no place yet, and needs a token.
    Declined,
}

impl<S: WaitStrategy> Engine<S> {
    /// Makes `claim` the pending request if it can, and spins briefly for its grant.
    #[inline(always)]
    pub(super) fn spin_in_word(&self, claim: Claim, until: Option<Instant>) -> InWord {
        let may_spin = self.strategy.may_spin();
        let wanted = |_, after: Word| may_spin || after.has_no_waiters();
        let Some(word) = self.state.enter(claim, wanted) else {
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
    fn is_pending_granted(&self, phase: Phase) -> bool {
        let word = self.state.load();
        let granted = word.with_pending_granted();
        word.phase() != phase || (granted != word && self.state.try_enter(word, granted).is_ok())
    }

    /// Gives `entry` the place of the calling thread's request, which became pending in `phase`.
    /// Returns false, and withdraws the entry, if that request has been granted meanwhile.
    pub(super) fn move_pending_to_list(&self, entry: Entry<S::TokenData>, phase: Phase) -> bool {
        self.with_pass(None, |pass| {
            if pass.word.phase() != phase {
                entry.withdraw();
                return false;
            }
            pass.word = pass.word.without_pending();
            pass.inner.list.push_pending(entry);
            true
        })
    }
}
