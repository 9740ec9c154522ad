//! A visit to the mutex: arrivals join the list, and grants are made from its head.

use super::admission::{Claim, Holders, Rank, admit};
use super::queue::{Batch, Entry, Token, WaitList};
use super::state::Word;
use super::strategy::{Kind, Ledger};
use super::wake_list::Wakes;
use super::{Engine, Inner};
use crate::sys::MutexGuard;

/// The mutex, held, with the word closed.
pub(crate) struct Monitor<'a, K: Kind> {
    engine: &'a Engine<K>,
    pub(super) list: &'a mut WaitList,
    pub(super) ledger: &'a mut K::Ledger,
    pub(super) wakes: &'a mut Wakes,
    batch: &'a Batch,
    /// The word when it was closed, with this visit's changes. Holders may have left since (I2).
    pub(super) word: Word,
    /// How many tokens have been listed since the queue was last settled.
    arrivals: u64,
}

impl<K: Kind> Engine<K> {
    /// Takes the mutex. In the child of a `fork` it first forgets the waiters that were lost.
    pub(crate) fn lock(&self) -> MutexGuard<'_, Inner<K::Ledger>> {
        self.checked_for_fork(self.inner.lock_yielding_if(!K::WAKES_UNDER_THE_MUTEX))
    }

    pub(super) fn checked_for_fork<'a>(
        &self,
        mut inner: MutexGuard<'a, Inner<K::Ledger>>,
    ) -> MutexGuard<'a, Inner<K::Ledger>> {
        if !self.state.load().is_quiet() || inner.ledger.has_waiters() {
            self.forget_the_lost(&mut inner);
        }
        inner
    }

    /// Before a request takes a place, so that it is not forgotten with the lost.
    #[inline]
    pub(super) fn adopt(&self) {
        if !self.lineage.try_adopt() {
            self.forget_the_lost(&mut self.inner.lock());
        }
    }

    fn forget_the_lost(&self, inner: &mut Inner<K::Ledger>) {
        if self.lineage.is_foreign() {
            inner.list.forget_all();
            inner.ledger.forget_waiters();
            self.inbox.forget_all();
            self.kind.forget_waiters();
            self.gauge.set(0);
            self.state.forget_waiters();
            self.lineage.renew();
        }
    }

    /// Takes the mutex, settles the queue, and runs `work`, which leaves it settled (I3). Then it
    /// publishes the grants, and wakes the sleepers among them with the mutex dropped.
    pub(crate) fn visit<R>(
        &self,
        own: Option<&Token>,
        work: impl FnOnce(&mut Monitor<'_, K>) -> R,
    ) -> R {
        self.visit_with(self.lock(), own, work)
    }

    pub(super) fn visit_with<R>(
        &self,
        mut guard: MutexGuard<'_, Inner<K::Ledger>>,
        own: Option<&Token>,
        work: impl FnOnce(&mut Monitor<'_, K>) -> R,
    ) -> R {
        let (batch, mut wakes) = (Batch::new(), Wakes::default());
        // The holders are read before the inbox, so a request that arrived before a release is in
        // the list by the time that release is acted on (I6).
        let (before, closed) = self.state.close();
        let Inner { list, ledger } = &mut *guard;
        let mut monitor = Monitor {
            engine: self,
            list,
            ledger,
            wakes: &mut wakes,
            batch: &batch,
            word: closed.with_holders(closed.holders()),
            arrivals: 0,
        };
        monitor.take_over(before);
        monitor.settle();
        let result = work(&mut monitor);
        monitor.commit(closed);
        let mut published = self.publish(&batch, monitor.wakes);
        self.kind
            .finish(&mut monitor, own.filter(|own| own.is_waiting()));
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
    fn publish(&self, batch: &Batch, wakes: &mut Wakes) -> bool {
        while !wakes.is_full()
            && let Some(entry) = batch.pop()
        {
            self.kind.rouse(&entry, wakes);
            self.kind.dismiss(&entry, true);
            entry.grant();
        }
        batch.is_empty()
    }
}

impl<K: Kind> Monitor<'_, K> {
    /// Records what the word alone knew `before` it was closed.
    fn take_over(&mut self, before: Word) {
        if let Some(thread) = before.solo_thread() {
            self.ledger.reset_to(thread, before.holders());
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
        let held_back = entry.terms().held_back;
        self.arrivals += 1;
        self.list.push(entry);
        if held_back {
            self.engine.gauge.note(self.waiting());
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
    pub(super) fn settle(&mut self) {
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
                && self.count_in(terms.thread, terms.claim)
                && let Some(entry) = self.list.pop()
            {
                waited |= terms.held_back || self.list.pushes_since(&entry) >= self.arrivals;
                entry.waited.set(waited);
                // SAFETY: `visit_with` keeps the batch until it has emptied it.
                unsafe { self.batch.push(entry) };
            } else {
                break;
            }
        }
        self.arrivals = 0;
    }

    /// Adds the hold that `claim` asks for, if it is admitted.
    pub(super) fn count_in(&mut self, thread: u32, claim: Claim) -> bool {
        let Some(after) = admits(self.word.holders(), self.ledger, thread, claim) else {
            return false;
        };
        self.ledger.enter(thread, claim);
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
        self.settle();
    }

    /// Shows this visit's changes, in the gauge and then in the word.
    fn commit(&mut self, closed: Word) {
        let waiting = self.waiting();
        if waiting == 0 {
            self.word = self.word.unqueued();
        }
        self.engine.gauge.set(waiting);
        self.engine.state.commit(closed, self.word);
        self.engine.gauge.note(waiting);
    }
}

/// As `admit`, for a lock that has to record the hold.
pub(super) fn admits(
    holders: Holders,
    ledger: &impl Ledger,
    thread: u32,
    claim: Claim,
) -> Option<Holders> {
    admit(holders, claim).filter(|_| claim == Claim::Upgrade || ledger.has_room(thread))
}
