//! A pass: one critical section of the inner mutex, in which new tokens join the wait list and
//! requests are granted from its head.

use super::admission::{Claim, Rank, admit};
use super::holds::Holds;
use super::lock::{Engine, Inner};
use super::queue::{Batch, Entry, Token};
use super::state::Word;
use super::strategy::{Queue, QueueOf, TokenOf, WaitStrategy};
use super::wake_list::WakeList;
use crate::sys::MutexGuard;

/// A pass in progress: the inner mutex is held, and the state word is closed.
pub(crate) struct Pass<'a, S: WaitStrategy> {
    engine: &'a Engine<S>,
    pub(super) inner: MutexGuard<'a, Inner<S>>,
    /// The threads to unpark once the inner mutex is unlocked.
    pub(super) wakes: &'a mut WakeList,
    /// The tokens that this pass has granted, and has yet to publish.
    batch: &'a Batch<S::TokenData>,
    /// The state word as this pass closed it.
    closed: Word,
    /// That word with this pass's changes. Holders may have released since (I2).
    pub(super) word: Word,
    /// How many tokens have been listed since the last `grant_waiters`.
    arrivals: u64,
}

impl<S: WaitStrategy> Engine<S> {
    /// Makes a pass, and runs `work` in it. `own` is the calling thread's token, if that is queued.
    ///
    /// Whatever can be granted has been when `work` starts. If `work` makes another request
    /// grantable, it calls `grant_waiters` (I3).
    #[inline]
    pub(crate) fn with_pass<R>(
        &self,
        own: Option<&TokenOf<S>>,
        work: impl FnOnce(&mut Pass<'_, S>) -> R,
    ) -> R {
        let (batch, mut wakes) = (Batch::new(), WakeList::default());
        let mut pass = Pass::begin(self, &batch, &mut wakes);
        let result = work(&mut pass);
        pass.end(own);
        result
    }
}

impl<'a, S: WaitStrategy> Pass<'a, S> {
    /// Locks the inner mutex, takes in what has happened outside it, and grants what it can.
    #[inline(never)]
    fn begin(
        engine: &'a Engine<S>,
        batch: &'a Batch<S::TokenData>,
        wakes: &'a mut WakeList,
    ) -> Self {
        let inner = engine.lock();
        // The holders are read before the inbox, so a request that arrived before a release is in
        // the wait list by the time that the release is acted on (I6).
        let (before, closed) = engine.state.close();
        let mut pass = Self {
            engine,
            inner,
            wakes,
            batch,
            closed,
            word: engine.holds.begin_pass(closed),
            arrivals: 0,
        };
        if before.pending().is_some() && !before.is_queued() {
            pass.inner.list.number_pending();
        }
        if before.has_arrivals() {
            engine.inbox.drain().for_each(|entry| pass.push(entry));
        }
        // Only an anonymous hold can end outside a pass while a request waits for it.
        if S::Holds::ARE_ANONYMOUS || before.has_arrivals() {
            pass.grant_waiters();
        }
        pass
    }

    /// Makes the pass's changes visible, unlocks the inner mutex, and wakes the threads that it granted.
    #[inline(never)]
    fn end(mut self, own: Option<&TokenOf<S>>) {
        self.commit();
        let (engine, batch) = (self.engine, self.batch);
        engine.publish(batch, &mut self.inner, self.wakes);
        let is_all_published = batch.is_empty();
        if !is_all_published {
            engine.make_sections_ready(batch, &mut self.inner);
        }
        let own = own.filter(|own| own.is_waiting());
        let after_the_mutex = engine.strategy.finish_pass(self.queue(), own);
        drop(self.inner);
        after_the_mutex();
        self.wakes.unpark_all();
        if !is_all_published {
            engine.publish_in_parts(batch, self.wakes);
        }
    }

    /// Writes first the number of waiters, and then the state word.
    fn commit(&mut self) {
        let (engine, waiting) = (self.engine, self.waiting());
        if waiting == 0 {
            self.word = engine.holds.finish_idle_pass(self.word.unqueued());
        }
        engine.waiter_count.set(waiting);
        engine.state.commit(self.closed, self.word);
        engine.waiter_count.raise_peak(waiting);
    }

    /// What the wait strategy may see of this pass.
    pub(super) fn queue(&mut self) -> QueueOf<'_, S> {
        let has_granted = self.has_granted();
        let Inner { list, strategy, .. } = &mut *self.inner;
        Queue {
            list,
            guarded: strategy,
            holds: &self.engine.holds,
            holders: self.word.holders(),
            wakes: self.wakes,
            has_granted,
        }
    }

    /// Lists a token behind all others of its rank. The caller then calls `grant_waiters`.
    pub(super) fn push(&mut self, entry: Entry<S::TokenData>) {
        let found_conflict = entry.terms().found_conflict;
        self.arrivals += 1;
        self.inner.list.push(entry);
        if found_conflict {
            self.engine.waiter_count.raise_peak(self.waiting());
        }
    }

    fn waiting(&self) -> usize {
        self.inner.list.len() + usize::from(self.word.pending().is_some())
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
            let head = self.inner.list.head().map(Token::terms);
            let rank = head.map_or(Rank::Ordinary, |head| head.rank);
            if let Some(claim) = self.pending_ahead_of(rank) {
                let Some(after) = admit(self.word.holders(), claim) else {
                    break;
                };
                self.word = self.word.granting_pending(after);
                waited = true;
            } else if let Some(terms) = head
                && (self.engine.holds).try_grant(&mut self.word, terms.thread, terms.claim)
                && let Some(entry) = self.inner.list.pop()
            {
                let was_listed_earlier = self.inner.list.pushes_since(&entry) >= self.arrivals;
                waited |= terms.found_conflict || was_listed_earlier;
                entry.waited.set(waited);
                // SAFETY: `with_pass` keeps the batch in place until `end` has emptied it.
                unsafe { self.batch.push(entry) };
            } else {
                break;
            }
        }
        self.arrivals = 0;
    }

    /// Whether the calling thread's `token` is granted. If its hold is in the word, and no other
    /// thread has published that or taken its section, this call publishes it.
    ///
    /// # Safety
    ///
    /// `token` was queued on this lock.
    pub(super) unsafe fn take_own_grant(&mut self, token: &TokenOf<S>) -> bool {
        // SAFETY: the inner mutex of the token's lock is held.
        let unpublished = unsafe { Batch::take(token) }
            .inspect(|entry| self.engine.strategy.begin_hand_off(entry))
            // SAFETY: as above.
            .or_else(|| unsafe { self.inner.ready.take_back(token) });
        if let Some(entry) = unpublished {
            self.engine.publish_one(&mut self.inner, entry);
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
        let entry = unsafe { self.inner.list.remove(token) };
        (self.engine.strategy).on_dequeue(&mut self.inner.strategy, token);
        entry.withdraw();
        self.grant_waiters();
    }
}

/// Publishing a batch. Each function that takes an `Inner` runs under the inner mutex.
impl<S: WaitStrategy> Engine<S> {
    pub(super) fn publish_one(&self, inner: &mut Inner<S>, entry: Entry<S::TokenData>) {
        self.strategy.on_dequeue(&mut inner.strategy, &entry);
        entry.grant();
    }

    /// Publishes grants while `wakes` has room. A delegated section becomes ready instead.
    fn publish(&self, batch: &Batch<S::TokenData>, inner: &mut Inner<S>, wakes: &mut WakeList) {
        while !wakes.is_full()
            && let Some(entry) = batch.pop()
        {
            self.strategy.wake(&entry, wakes);
            self.strategy.begin_hand_off(&entry);
            if S::Holds::ARE_ANONYMOUS && entry.offers_section() {
                inner.ready.push(entry, None);
            } else {
                self.publish_one(inner, entry);
            }
        }
    }

    /// The threads that a granter wakes often pre-empt it. Sections that were still in its batch
    /// would then keep the lock idle until it ran again, and `compare -- delegated` would have a
    /// third of the throughput at 512/1. So they become ready at once, before their callers are woken.
    #[cold]
    fn make_sections_ready(&self, batch: &Batch<S::TokenData>, inner: &mut Inner<S>) {
        while let Some(entry) = batch.pop_if(Token::offers_section) {
            self.strategy.begin_hand_off(&entry);
            inner.ready.push(entry, Some(batch.id()));
        }
    }

    /// Wakes the rest of a large batch, and unlocks the inner mutex whenever `wakes` is full.
    #[cold]
    fn publish_in_parts(&self, batch: &Batch<S::TokenData>, wakes: &mut WakeList) {
        let mut is_done = false;
        while !is_done {
            let mut inner = self.inner.lock();
            // The iterator marks a caller as woken when it yields it, so the check for room comes first.
            let mut unwoken = inner.ready.take_unwoken(batch.id());
            while !wakes.is_full()
                && let Some(token) = unwoken.next()
            {
                self.strategy.wake(token, wakes);
            }
            drop(unwoken);
            let is_owed_more = wakes.is_full();
            self.publish(batch, &mut inner, wakes);
            is_done = !is_owed_more && batch.is_empty();
            drop(inner);
            wakes.unpark_all();
        }
    }
}
