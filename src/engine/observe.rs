//! Snapshots and counts. These calls grant no token, so no waiter depends on their thread to wake it.

#![forbid(unsafe_code)]

use super::admission::{Claim, Holders, Rank, admit};
use super::holds::Holds;
use super::lock::Engine;
use super::queue::WaitList;
use super::state::Word;
use super::strategy::WaitStrategy;
use crate::values::{Snapshot, Waiter};

impl<S: WaitStrategy> Engine<S> {
    /// The state word, with the pending request among the holders as soon as they admit it.
    #[inline]
    fn word(&self) -> Word {
        let word = self.state.load();
        if word.pending().is_none() || self.fork_stamp.is_foreign() {
            word
        } else {
            word.with_pending_granted()
        }
    }

    #[inline]
    pub(crate) fn holders(&self) -> Holders {
        let mut word = self.word();
        loop {
            let holders = self.holds.holders(word);
            if S::Holds::ARE_ANONYMOUS || holders != Holders::NONE {
                return holders;
            }
            // A holder may have moved from a slot to the word during the search.
            let before = std::mem::replace(&mut word, self.word());
            if word == before {
                return holders;
            }
        }
    }

    /// `waiter_count` includes the pending request only once a pass has seen it, and is then the
    /// larger of the two numbers.
    pub(crate) fn waiting(&self) -> usize {
        let count = || {
            let pending = self.state.load().blocks_pending();
            self.waiter_count.waiting().max(pending.into())
        };
        if count() == 0 || self.fork_stamp.is_foreign() {
            return 0;
        }
        // The first count may have been of waiters that a `fork` had lost, and that another thread
        // has discarded since.
        count()
    }

    pub(crate) fn take_peak_waiting(&self) -> usize {
        let (peak, now) = (self.waiter_count.take_peak(), self.waiting());
        self.waiter_count.raise_peak(now);
        peak.max(now)
    }

    pub(crate) fn snapshot(&self, name: Option<&'static str>) -> Snapshot {
        let (mut queue, mut holder_threads) = (Vec::new(), Vec::new());
        let holders = loop {
            let word = self.state.load();
            let has_no_threads = S::Holds::ARE_ANONYMOUS || word == Word::of(Holders::NONE);
            if word.has_no_waiters() && has_no_threads {
                break word.holders();
            }
            // The allocator is user code, which never runs under the inner mutex (I7).
            holder_threads.reserve(S::Holds::THREADS);
            let mut inner = self.lock();
            let room = inner.list.len() + usize::from(S::Holds::ARE_ANONYMOUS);
            if room <= queue.capacity() {
                let word = self.state.pin_pending();
                let holders = self.holds.list_holders(word, &mut holder_threads);
                break Self::copy_queue(&mut inner.list, word, holders, &mut queue);
            }
            drop(inner);
            queue.reserve(room);
        };
        Snapshot {
            name,
            readers: holders.readers(),
            upgradable: holders.has_upgradable(),
            writer: holders.has_writer(),
            holder_threads,
            queue,
        }
    }

    /// Copies the waiters, and returns the holders. An anonymous holder may have released and be
    /// about to make its pass, so the requests that it is bound to grant are shown as holders.
    fn copy_queue(
        list: &mut WaitList<S::TokenData>,
        word: Word,
        mut holders: Holders,
        copy: &mut Vec<Waiter>,
    ) -> Holders {
        if word.pending().is_some() && !word.is_queued() {
            list.number_pending();
        }
        let listed = || (list.iter()).map(|it| (it.terms().claim, it.terms().rank, it.ticket()));
        let pending = (word.pending()).map(|claim| (claim, Rank::Ordinary, list.pending_ticket()));
        let urgent = listed().take_while(|request| request.1 != Rank::Ordinary);
        let ordinary = listed().skip_while(|request| request.1 != Rank::Ordinary);
        for (claim, rank, ticket) in urgent.chain(pending).chain(ordinary) {
            match admit(holders, claim) {
                Some(after) if copy.is_empty() && S::Holds::ARE_ANONYMOUS => holders = after,
                _ => copy.push(describe(claim, rank, ticket)),
            }
        }
        holders
    }
}

#[inline]
fn describe(claim: Claim, rank: Rank, ticket: u64) -> Waiter {
    Waiter {
        access: claim.access(),
        expedited: rank == Rank::Expedited,
        upgrade: rank == Rank::Upgrade,
        ticket,
    }
}
