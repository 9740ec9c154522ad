//! A pass: one critical section of the inner mutex, in which new tokens join the wait list and
//! requests are granted from its head.

use super::admission::{Claim, Holders, Rank, admit};
use super::queue::{Batch, Entry, Token, WaitList};
use super::state::Word;
use super::strategy::{OwnerTracking, Storage, TokenOf, WaitStrategy};
use super::wake_list::WakeList;
use super::{Engine, Inner};
use crate::sys::MutexGuard;

/// The queue during a pass: the inner mutex is held, and the state word is closed.
pub(crate) struct QueueGuard<'a, S: Storage> {
    engine: &'a Engine<S>,
    pub(super) list: &'a mut WaitList<S::TokenData>,
    pub(super) owners: &'a mut S::Owners,
    /// The threads to unpark once the inner mutex is unlocked.
    pub(super) wakes: &'a mut WakeList,
    /// The tokens that this pass has granted, and has yet to publish.
    batch: &'a Batch<S::TokenData>,
    /// The state word as it was closed, with this pass's changes. Holders may have released since
    /// (I2).
    pub(super) word: Word,
    /// How many tokens have been listed since the last `grant_waiters`.
    arrivals: u64,
}

impl<S: WaitStrategy> Engine<S> {
    /// Locks the inner mutex, without making a pass.
    pub(crate) fn lock(&self) -> MutexGuard<'_, Inner<S>> {
        self.checked_for_fork(self.inner.lock_yielding_if(!S::WAKES_UNDER_THE_MUTEX))
    }

    /// Makes a pass, and runs `work` in it. `own` is the calling thread's token, if that is queued.
    ///
    /// Whatever can be granted has been when `work` starts. If `work` makes another request
    /// grantable, it calls `grant_waiters` (I3).
    pub(crate) fn with_queue<R>(
        &self,
        own: Option<&TokenOf<S>>,
        work: impl FnOnce(&mut QueueGuard<'_, S>) -> R,
    ) -> R {
        self.with_locked_queue(self.lock(), own, work)
    }

    /// `with_queue`, for a caller that has locked the inner mutex.
    pub(super) fn with_locked_queue<R>(
        &self,
        mut guard: MutexGuard<'_, Inner<S>>,
        own: Option<&TokenOf<S>>,
        work: impl FnOnce(&mut QueueGuard<'_, S>) -> R,
    ) -> R {
        let (batch, mut wakes) = (Batch::new(), WakeList::default());
        // The holders are read before the inbox, so a request that arrived before a release is in
        // the wait list by the time that the release is acted on (I6).
        let (before, closed) = self.state.close();
        let Inner { list, owners } = &mut *guard;
        let mut queue = QueueGuard {
            engine: self,
            list,
            owners,
            wakes: &mut wakes,
            batch: &batch,
            word: closed.with_holders(closed.holders()),
            arrivals: 0,
        };
        queue.import(before);
        queue.grant_waiters();
        let result = work(&mut queue);
        queue.commit(closed);
        let mut is_all_published = self.publish(&batch, queue.owners, queue.wakes);
        if !is_all_published {
            self.strategy.deliver_unwoken(&batch, queue.owners);
        }
        let own = own.filter(|own| own.is_waiting());
        let after_the_mutex = self.strategy.finish_pass(&mut queue, own);
        drop(guard);
        after_the_mutex();
        wakes.unpark_all();
        while !is_all_published {
            let mut guard = self.inner.lock();
            let owners = &mut guard.owners;
            is_all_published = self.strategy.wake_delivered(&batch, owners, &mut wakes)
                && self.publish(&batch, owners, &mut wakes);
            drop(guard);
            wakes.unpark_all();
        }
        result
    }

    /// Under the inner mutex: publishes grants while `wakes` has room. Returns true if none is left.
    fn publish(
        &self,
        batch: &Batch<S::TokenData>,
        owners: &mut S::Owners,
        wakes: &mut WakeList,
    ) -> bool {
        while !wakes.is_full()
            && let Some(entry) = batch.pop()
        {
            self.strategy.wake(&entry, wakes);
            self.strategy.on_dequeue(owners, &entry, true);
            S::deliver(owners, entry);
        }
        batch.is_empty()
    }
}

impl<S: WaitStrategy> QueueGuard<'_, S> {
    /// Brings under the inner mutex what has happened outside it: a hold taken by the fast path, a
    /// new pending request, and new tokens. `before` is the word just before it was closed.
    fn import(&mut self, before: Word) {
        if let Some(thread) = before.single_holder_thread() {
            self.owners.reset_to(thread, before.holders());
        }
        if before.pending().is_some() && !before.is_queued() {
            self.list.number_pending();
        }
        if before.has_arrivals() {
            self.engine.inbox.drain().for_each(|entry| self.push(entry));
        }
    }

    /// Lists a token behind all others of its rank. The caller then calls `grant_waiters`.
    pub(super) fn push(&mut self, entry: Entry<S::TokenData>) {
        let found_conflict = entry.terms().found_conflict;
        self.arrivals += 1;
        self.list.push(entry);
        if found_conflict {
            self.engine.waiter_count.raise_peak(self.waiting());
        }
    }

    pub(super) fn waiting(&self) -> usize {
        self.list.len() + usize::from(self.word.pending().is_some())
    }

    /// Whether this pass has granted a token.
    pub(super) fn has_granted(&self) -> bool {
        !self.batch.is_empty()
    }

    /// The claim of the pending request, if a request of `rank` stands behind it.
    pub(super) fn pending_ahead_of(&self, rank: Rank) -> Option<Claim> {
        self.word.pending().filter(|_| rank == Rank::Ordinary)
    }

    /// Grants from the head of the queue for as long as the holders admit it.
    pub(super) fn grant_waiters(&mut self) {
        // A request that stands behind one that has waited has waited too.
        let mut waited = false;
        loop {
            let head = self.list.head().map(Token::terms);
            let rank = head.map_or(Rank::Ordinary, |head| head.rank);
            if let Some(claim) = self.pending_ahead_of(rank) {
                let Some(after) = admit(self.word.holders(), claim) else {
                    break;
                };
                self.word = self.word.granting_pending(after);
                waited = true;
            } else if let Some(terms) = head
                && self.try_add_holder(terms.thread, terms.claim)
                && let Some(entry) = self.list.pop()
            {
                let was_listed_earlier = self.list.pushes_since(&entry) >= self.arrivals;
                waited |= terms.found_conflict || was_listed_earlier;
                entry.waited.set(waited);
                // SAFETY: `with_locked_queue` keeps the batch in place until it has emptied it.
                unsafe { self.batch.push(entry) };
            } else {
                break;
            }
        }
        self.arrivals = 0;
    }

    /// Adds the hold that `thread` claims, if the holders admit it.
    pub(super) fn try_add_holder(&mut self, thread: u32, claim: Claim) -> bool {
        let Some(after) = admit_tracked(self.word.holders(), self.owners, thread, claim) else {
            return false;
        };
        self.owners.add(thread, claim);
        self.word = self.word.with_holders(after);
        true
    }

    /// Whether the calling thread's `token` is granted. If a pass has granted it and has yet to
    /// publish that, this call publishes it.
    pub(super) fn take_own_grant(&mut self, token: &TokenOf<S>) -> bool {
        // SAFETY: the inner mutex is held.
        if let Some(entry) = unsafe { Batch::take(token) } {
            self.engine.strategy.on_dequeue(self.owners, token, true);
            entry.grant();
        }
        token.is_granted()
    }

    /// Takes `token` out of the queue, and grants the requests that it was blocking.
    ///
    /// # Safety
    ///
    /// `token` is the calling thread's, and is in the wait list.
    pub(super) unsafe fn withdraw(&mut self, token: &TokenOf<S>) {
        // SAFETY: the caller says that the token is in the wait list.
        let entry = unsafe { self.list.remove(token) };
        self.engine.strategy.on_dequeue(self.owners, token, false);
        entry.withdraw();
        self.grant_waiters();
    }

    /// Makes this pass's changes visible: first the number of waiters, and then the state word.
    fn commit(&mut self, closed: Word) {
        let waiting = self.waiting();
        if waiting == 0 {
            self.word = self.word.unqueued();
        }
        self.engine.waiter_count.set(waiting);
        self.engine.state.commit(closed, self.word);
        self.engine.waiter_count.raise_peak(waiting);
    }
}

/// As `admit`, but a new hold is also turned away if `owners` has no room to record it.
pub(super) fn admit_tracked(
    holders: Holders,
    owners: &impl OwnerTracking,
    thread: u32,
    claim: Claim,
) -> Option<Holders> {
    admit(holders, claim).filter(|_| claim == Claim::Upgrade || owners.has_room(thread))
}
