//! Which thread a waiter lends its priority to, so that the chain of PI futexes reaches a holder.
//!
//! A waiter normally names the waiter just ahead of it, and the head of the queue names a holder.
//! A waiter that parks without lending would cut that chain until its timer fired. So it is marked
//! [`Link::Bypassed`] and wakes the waiters that name it, and they name a thread beyond it.
//!
//! The kernel walks the whole chain at each sleep, and refuses one of more than 1,024 links. So in a
//! long queue the chain skips waiters, as a skip list does. A waiter's *height* is the highest
//! hexadecimal digit in which its ticket differs from that of the waiter just ahead, and it names
//! the nearest waiter ahead that is at least as high:
//!
//! ```text
//! ticket  0e  0f  10  11 .. 1f  20  21 .. 2f  30  31
//! names   -   0e  0f  10    1e  10  20    2e  20  30
//! ```
//!
//! A chain then has at most 32 links for each digit in which the queue's tickets differ, beyond the
//! first `LONG_QUEUE`. A skipped waiter is still lent the priority when its turn comes, because the
//! waiter that skipped it names another thread by then.

use super::pi_waiters::{Link, PiWaiter, PiWaiters, Token};
use super::steps::Blocker;
use crate::engine::admission::{Claim, conflicts};
use crate::engine::holds::by_thread::ByThread;
use crate::engine::queue::WaitList;
use crate::engine::strategy::Queue;
use crate::sys::Unparker;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// False if no waiter is a [`Link::Weak`], which saves a real-time waiter the search for them. It is
/// used only under the inner mutex, and lies outside that only because the lock has no room there.
pub(super) type MayHaveWeakLinks = AtomicBool;

pub(super) type PiQueue<'a, const SLOTS: usize> = Queue<'a, PiWaiter, PiWaiters, ByThread<SLOTS>>;

/// A queue of up to this length is one chain, so that every waiter in it is lent the priority of
/// those behind. Without the limit, the long queue of `realtime -- crowds` takes quadratic time.
const LONG_QUEUE: usize = 64;

fn height(token: &Token, just_ahead: &Token) -> u32 {
    (token.ticket() ^ just_ahead.ticket()).ilog2() / 4
}

fn is_bypassed(token: &Token) -> bool {
    token.data.link.get() == Link::Bypassed
}

/// The waiter ahead of `token` that it should name, if any of them passes a priority on.
///
/// # Safety
///
/// `token` is in the wait list.
pub(super) unsafe fn waiter_to_name<'a>(
    list: &'a WaitList<PiWaiter>,
    token: &'a Token,
) -> Option<&'a Token> {
    // SAFETY: the caller's token is in the wait list, and so is each token ahead of it.
    let just_before = |token| unsafe { list.just_before(token) };
    let mut ahead = std::iter::successors(just_before(token), |&other| just_before(other))
        .filter(|other| !is_bypassed(other));
    let mut candidate = ahead.next()?;
    if list.len() <= LONG_QUEUE {
        return Some(candidate);
    }
    // If none is high enough, the nearest of the highest will do.
    let (wanted, mut best, mut best_height) = (height(token, candidate), candidate, 0);
    while best_height < wanted
        && let Some(next) = ahead.next()
    {
        if height(candidate, next) > best_height {
            (best, best_height) = (candidate, height(candidate, next));
        }
        candidate = next;
    }
    Some(best)
}

impl<const SLOTS: usize> PiQueue<'_, SLOTS> {
    /// The holder to name for `token`, which has only bypassed waiters ahead of it. As `turn` rises
    /// it is each suitable holder in turn.
    pub(super) fn holder_to_name(&self, token: &Token, turn: u32) -> Option<(u32, Blocker)> {
        let (terms, holders) = (token.terms(), self.holders);
        let pick = |claim, skips_waiters: bool| {
            // An upgrader, or a thread with a nested read, is a holder and a waiter at once.
            let waits = |thread| self.list.before(token).any(|t| t.terms().thread == thread);
            let skip = |thread| thread == terms.thread || (skips_waiters && waits(thread));
            self.holds.table.blocker(skip, holders, claim, turn)
        };
        let conflicting = |skips_waiters| {
            let holder = conflicts(holders, terms.claim).then(|| pick(terms.claim, skips_waiters));
            Some((holder??, Blocker::ConflictingHolder))
        };
        let in_the_heads_way = || {
            let holder = pick(self.list.head()?.terms().claim, true)?;
            Some((holder, Blocker::CompatibleHolder))
        };
        (conflicting(true).or_else(in_the_heads_way)).or_else(|| conflicting(false))
    }

    /// Sets the link of `token` as it parks. Only a real-time waiter needs a weak link bypassed:
    /// otherwise every timed waiter in a long queue would end up polling the holder.
    pub(super) fn set_link(&self, token: &Token, link: Link, any_weak: &MayHaveWeakLinks) {
        let behind = self.list.iter().skip_while(|t| !std::ptr::eq(*t, token));
        let matters = link == Link::Weak && behind.skip(1).any(|t| t.data.is_real_time.get());
        (token.data.link).set(if matters { Link::Bypassed } else { link });
        if link == Link::Weak {
            any_weak.store(true, Relaxed);
        }
    }

    /// Marks `token` as a real-time waiter's, and bypasses every weak link. Each of those waiters is
    /// unparked, because only it can wake the waiters that name it.
    pub(super) fn add_real_time_waiter(&self, token: &Token, any_weak: &MayHaveWeakLinks) {
        token.data.is_real_time.set(true);
        if !any_weak.swap(false, Relaxed) {
            return;
        }
        for weak in self.list.iter().filter(|t| t.data.link.get() == Link::Weak) {
            weak.data.link.set(Link::Bypassed);
            (weak.parker.prepare_unpark().into_iter()).for_each(Unparker::unpark);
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
