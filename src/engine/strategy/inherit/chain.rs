//! Which thread a waiter lends its priority to, so that the chain of PI futexes reaches a holder.
//!
//! A waiter normally names the waiter just ahead of it, and the head of the queue names a holder.
//! A waiter that parks without lending would cut that chain until its timer fired. So it is marked
//! [`Link::Bypassed`] and wakes the waiters that name it, and they name a thread beyond it.

use super::PriorityInherit;
use super::pi_waiters::{Link, Token};
use super::steps::Blocker;
use crate::engine::admission::{Claim, conflicts};
use crate::engine::grant::QueueGuard;
use crate::sys::Unparker;

fn is_bypassed(token: &Token) -> bool {
    token.data.link.get() == Link::Bypassed
}

impl<const SLOTS: usize> QueueGuard<'_, PriorityInherit<SLOTS>> {
    /// The nearest waiter ahead of `token` that passes a priority on, or with `farthest` the first.
    ///
    /// # Safety
    ///
    /// `token` is in the wait list.
    pub(super) unsafe fn waiter_to_name(&self, token: &Token, farthest: bool) -> Option<u32> {
        let found = if farthest {
            self.list.before(token).find(|other| !is_bypassed(other))
        } else {
            // SAFETY: the caller's token is in the wait list, and so is each token ahead of it.
            let just_before = |token| unsafe { self.list.just_before(token) };
            std::iter::successors(just_before(token), |&other| just_before(other))
                .find(|other| !is_bypassed(other))
        };
        found.map(|other| other.terms().thread)
    }

    /// The holder to name for `token`, which has only bypassed waiters ahead of it. As `turn` rises
    /// it is each suitable holder in turn.
    pub(super) fn holder_to_name(&self, token: &Token, turn: u32) -> Option<(u32, Blocker)> {
        let (terms, holders) = (token.terms(), self.word.holders());
        let pick = |claim, skips_waiters: bool| {
            // An upgrader, or a thread with a nested read, is a holder and a waiter at once.
            let waits = |thread| self.list.before(token).any(|t| t.terms().thread == thread);
            let skip = |thread| thread == terms.thread || (skips_waiters && waits(thread));
            self.owners.table.blocker(skip, holders, claim, turn)
        };
        let conflicting = |skips_waiters| {
            let holder = conflicts(holders, terms.claim).then(|| pick(terms.claim, skips_waiters));
            Some((holder??, Blocker::Holder))
        };
        let in_the_heads_way = || {
            let holder = pick(self.list.head()?.terms().claim, true)?;
            Some((holder, Blocker::OtherHolder))
        };
        (conflicting(true).or_else(in_the_heads_way)).or_else(|| conflicting(false))
    }

    /// Sets the link of `token` as it parks. Only a real-time waiter needs a weak link bypassed:
    /// otherwise every timed waiter in a long queue would end up polling the holder.
    pub(super) fn set_link(&self, token: &Token, link: Link) {
        let behind = self.list.iter().skip_while(|t| !std::ptr::eq(*t, token));
        let matters = link == Link::Weak && behind.skip(1).any(|t| t.data.is_real_time.get());
        (token.data.link).set(if matters { Link::Bypassed } else { link });
    }

    /// Marks `token` as a real-time waiter's, and bypasses the weak links ahead of it. Each of those
    /// waiters is unparked, because only it can wake the waiters that name it.
    pub(super) fn add_real_time_waiter(&self, token: &Token) {
        token.data.is_real_time.set(true);
        for other in self.list.before(token) {
            if other.data.link.get() == Link::Weak {
                other.data.link.set(Link::Bypassed);
                other
                    .parker
                    .prepare_unpark()
                    .into_iter()
                    .for_each(Unparker::unpark);
            }
        }
    }
}

/// Whether `waiter`, which names the calling thread, should sleep on. `own` is the calling thread's
/// token if that waits, and `blocks` says whether the thread's holds conflict with a claim.
pub(super) fn still_waits(
    waiter: &Token,
    own: Option<&Token>,
    blocks: impl Fn(Claim) -> bool,
) -> bool {
    let place = |token: &Token| (token.terms().rank, token.ticket());
    waiter.is_waiting()
        && match own.filter(|own| place(own) < place(waiter)) {
            Some(ahead) => !is_bypassed(ahead),
            None => blocks(waiter.terms().claim),
        }
}
