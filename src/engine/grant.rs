//! A visit to the mutex: arrivals join the list, and grants are made from its head.

use super::admission::{Claim, Holders, Rank, admit};
use super::queue::{Batch, Entry, Token, WaitList};
use super::state::Word;
use super::strategy::{OwnerTracking, WaitStrategy};
use super::wake_list::WakeList;
use super::{Engine, Inner};
use crate::sys::MutexGuard;

/// The mutex, held, with the word closed.
pub(crate) struct QueueGuard<'a, S: WaitStrategy> {
    engine: &'a Engine<S>,
    pub(super) list: &'a mut WaitList,
    pub(super) owners: &'a mut S::OwnerTracking,
    pub(super) wakes: &'a mut WakeList,
    batch: &'a Batch,
    /// The word when it was closed, with this visit's changes. Holders may have left since (I2).
    pub(super) word: Word,
    /// How many tokens have been listed since the queue was last with_pending_granted.
    arrivals: u64,
}

impl<S: WaitStrategy> Engine<S> {
    /// Takes the mutex. In the child of a `fork` it first forgets the waiters that were lost.
    pub(crate) fn lock(&self) -> MutexGuard<'_, Inner<S::OwnerTracking>> {
        self.checked_for_fork(self.inner.lock_yielding_if(!S::WAKES_UNDER_THE_MUTEX))
    }

    pub(super) fn checked_for_fork<'a>(
        &self,
        mut inner: MutexGuard<'a, Inner<S::OwnerTracking>>,
    ) -> MutexGuard<'a, Inner<S::OwnerTracking>> {
        if !self.state.load().has_no_waiters() || inner.owners.has_waiters() {
            self.discard_lost_waiters(&mut inner);
        }
        inner
    }

    /// Before a request takes a place, so that it is not forgotten with the lost.
    #[inline]
    pub(super) fn adopt(&self) {
        if !self.fork_stamp.try_adopt() {
            self.discard_lost_waiters(&mut self.inner.lock());
        }
    }

    fn discard_lost_waiters(&self, inner: &mut Inner<S::OwnerTracking>) {
        if self.fork_stamp.is_foreign() {
            inner.list.forget_all();
            inner.owners.forget_waiters();
            self.inbox.forget_all();
            self.kind.forget_waiters();
            self.waiter_count.set(0);
            self.state.forget_waiters();
            self.fork_stamp.renew();
        }
    }

    /// Takes the mutex, settles the queue, and runs `work`, which leaves it with_pending_granted (I3). Then it
    /// publishes the grants, and wakes the parkers among them with the mutex dropped.
    pub(crate) fn with_queue<R>(
        &self,
        own: Option<&Token>,
        work: impl FnOnce(&mut QueueGuard<'_, S>) -> R,
    ) -> R {
        self.with_locked_queue(self.lock(), own, work)
    }

    pub(super) fn with_locked_queue<R>(
        &self,
        mut guard: MutexGuard<'_, Inner<S::OwnerTracking>>,
        own: Option<&Token>,
        work: impl FnOnce(&mut QueueGuard<'_, S>) -> R,
    ) -> R {
        let (batch, mut wakes) = (Batch::new(), WakeList::default());
        // The holders are read before the inbox, so a request that arrived before a release is in
        // the list by the time that release is acted on (I6).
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
        queue.take_over(before);
        queue.grant_waiters();
        let result = work(&mut queue);
        queue.commit(closed);
        let mut published = self.publish(&batch, queue.wakes);
        self.kind
            .finish(&mut queue, own.filter(|own| own.is_waiting()));
        drop(guard);
        wakes.send();
        while !published {
            let guard = self.inner.lock();
            published = self.publish(&batch, &mut wakes);
            drop(guard);
            wakes.send();
        }
        result
    }

    /// Under the mutex: publishes grants while their wakes fit, and says whether that was all.
    fn publish(&self, batch: &Batch, wakes: &mut WakeList) -> bool {
        while !wakes.is_full()
            && let Some(entry) = batch.pop()
        {
            self.kind.wake(&entry, wakes);
            self.kind.dismiss(&entry, true);
            entry.grant();
        }
        batch.is_empty()
    }
}

impl<S: WaitStrategy> QueueGuard<'_, S> {
    /// Records what the word alone knew `before` it was closed.
    fn take_over(&mut self, before: Word) {
        if let Some(thread) = before.single_holder_thread() {
            self.owners.reset_to(thread, before.holders());
        }
        if before.pending().is_some() && !before.is_queued() {
            self.list.number_pending();
        }
        if before.has_arrivals() {
            self.engine.inbox.drain().for_each(|entry| self.list(entry));
        }
    }

    /// Puts an entry behind all others of its rank. The caller then settles.
    pub(super) fn list(&mut self, entry: Entry) {
        let found_conflict = entry.terms().found_conflict;
        self.arrivals += 1;
        self.list.push(entry);
        if found_conflict {
            self.engine.waiter_count.note(self.waiting());
        }
    }

    pub(super) fn waiting(&self) -> usize {
        self.list.len() + usize::from(self.word.pending().is_some())
    }

    pub(super) fn has_granted(&self) -> bool {
        !self.batch.is_empty()
    }

    /// The pending request, if a request of `rank` stands behind it.
    pub(super) fn pending_ahead_of(&self, rank: Rank) -> Option<Claim> {
        self.word.pending().filter(|_| rank == Rank::Ordinary)
    }

    /// Grants from the head of the queue for as long as admission allows.
    pub(super) fn grant_waiters(&mut self) {
        // Whoever stands behind a request that has waited has waited too.
        let mut waited = false;
        loop {
            let head = self.list.head().map(Token::terms);
            let rank = head.map_or(Rank::Ordinary, |head| head.rank);
            if let Some(claim) = self.pending_ahead_of(rank) {
                let Some(after) = admit(self.word.holders(), claim) else {
                    break;
                };
                self.word = self.word.promoted(after);
                waited = true;
            } else if let Some(terms) = head
                && self.try_add_holder(terms.thread, terms.claim)
                && let Some(entry) = self.list.pop()
            {
                waited |= terms.found_conflict || self.list.pushes_since(&entry) >= self.arrivals;
                entry.waited.set(waited);
                // SAFETY: `with_locked_queue` keeps the batch until it has emptied it.
                unsafe { self.batch.push(entry) };
            } else {
                break;
            }
        }
        self.arrivals = 0;
    }

    /// Adds the hold that `claim` asks for, if it is admitted.
    pub(super) fn try_add_holder(&mut self, thread: u32, claim: Claim) -> bool {
        let Some(after) = admits(self.word.holders(), self.owners, thread, claim) else {
            return false;
        };
        self.owners.enter(thread, claim);
        self.word = self.word.with_holders(after);
        true
    }

    /// Whether the caller's own `token` is granted. If that is unpublished, it publishes it.
    pub(super) fn collect(&mut self, token: &Token) -> bool {
        // SAFETY: the mutex is held.
        if let Some(entry) = unsafe { Batch::collect(token) } {
            self.engine.kind.dismiss(token, true);
            entry.grant();
        }
        token.is_granted()
    }

    /// Takes `token` out of the queue, and admits whoever it was holding back.
    ///
    /// # Safety
    ///
    /// `token` is the caller's own, and is in the list.
    pub(super) unsafe fn withdraw(&mut self, token: &Token) {
        // SAFETY: the caller says so.
        let entry = unsafe { self.list.remove(token) };
        self.engine.kind.dismiss(token, false);
        entry.withdraw();
        self.grant_waiters();
    }

    /// Shows this visit's changes, in the waiter_count and then in the word.
    fn commit(&mut self, closed: Word) {
        let waiting = self.waiting();
        if waiting == 0 {
            self.word = self.word.unqueued();
        }
        self.engine.waiter_count.set(waiting);
        self.engine.state.commit(closed, self.word);
        self.engine.waiter_count.note(waiting);
    }
}

/// As `admit`, for a lock that has to record the hold.
pub(super) fn admits(
    holders: Holders,
    owners: &impl OwnerTracking,
    thread: u32,
    claim: Claim,
) -> Option<Holders> {
    admit(holders, claim).filter(|_| claim == Claim::Upgrade || owners.has_room(thread))
}
