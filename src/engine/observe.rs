//! Snapshots and counts. These calls grant no token, so no waiter depends on their thread to wake it.

#![forbid(unsafe_code)]

use super::admission::{Claim, Holders, Rank};
use super::pass::admit_tracked;
use super::state::Word;
use super::strategy::WaitStrategy;
use super::{Engine, Inner};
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
        self.word().holders()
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
        let mut queue = Vec::new();
        let holders = loop {
            let word = self.state.load();
            if word.has_no_waiters() {
                break word.holders();
            }
            let mut inner = self.lock();
            let room = inner.list.len() + 1;
            if room <= queue.capacity() {
                break self.copy_queue(&mut inner, &mut queue);
            }
            drop(inner);
            // The allocator is user code, which never runs under the inner mutex (I7).
            queue.reserve(room);
        };
        Snapshot {
            name,
            readers: holders.readers(),
            upgradable: holders.has_upgradable(),
            writer: holders.has_writer(),
            queue,
        }
    }

    /// Copies the waiters, and returns the holders. A thread may have released and be about to make
    /// its pass, so the requests that it is bound to grant are shown as holders.
    fn copy_queue(&self, inner: &mut Inner<S>, copy: &mut Vec<Waiter>) -> Holders {
        let word = self.state.pin_pending();
        if word.pending().is_some() && !word.is_queued() {
            inner.list.number_pending();
        }
        let Inner { list, owners } = &*inner;
        let listed = || {
            list.iter().map(|token| {
                let terms = token.terms();
                (terms.claim, terms.rank, terms.thread, token.ticket())
            })
        };
        let pending =
            (word.pending()).map(|claim| (claim, Rank::Ordinary, 0, list.pending_ticket()));
        let urgent = listed().take_while(|request| request.1 != Rank::Ordinary);
        let ordinary = listed().skip_while(|request| request.1 != Rank::Ordinary);

        let mut holders = word.holders();
        for (claim, rank, thread, ticket) in urgent.chain(pending).chain(ordinary) {
            match admit_tracked(holders, owners, thread, claim) {
                Some(after) if copy.is_empty() => holders = after,
                _ => copy.push(describe(claim, rank, ticket)),
            }
        }
        holders
    }
}

fn describe(claim: Claim, rank: Rank, ticket: u64) -> Waiter {
    Waiter {
        access: claim.access(),
        expedited: rank == Rank::Expedited,
        upgrade: rank == Rank::Upgrade,
        ticket,
    }
}
