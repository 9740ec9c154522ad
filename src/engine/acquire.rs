//! The slow path: one function for every request that the fast path did not grant.

use super::Engine;
use super::admission::{Claim, MAX_READERS, Rank, conflicts};
use super::hooks::WaitHook;
use super::queue::{Terms, Token};
use super::strategy::{OwnerTracking, WaitStrategy};
use super::wait::Waiter;
use crate::sys;
use crate::values::{Error, Request};
use std::time::Instant;

/// How a request ended.
#[derive(Clone, Copy)]
pub(crate) struct Outcome {
    pub(crate) result: Result<(), Error>,
    /// `None` if the request never had to wait, or did so unobserved in the word.
    pub(crate) wait: Option<Wait>,
}

#[derive(Clone, Copy)]
pub(crate) struct Wait {
    #[cfg_attr(not(feature = "tracing"), expect(dead_code))]
    pub(crate) ticket: u64,
    pub(crate) since: Instant,
}

impl Outcome {
    #[inline]
    pub(crate) fn at_once(result: Result<(), Error>) -> Self {
        Self { result, wait: None }
    }
}

/// Who takes an interest in a request.
#[derive(Clone, Copy)]
pub(crate) enum Audience<'a> {
    Nobody,
    /// A caller that wants the [`Wait`] of every request that waits.
    Reporter,
    /// One that may also end the wait.
    Watcher(&'a dyn WaitHook),
}

impl<'a> Audience<'a> {
    pub(super) fn watch(self) -> Option<&'a dyn WaitHook> {
        match self {
            Self::Watcher(watch) => Some(watch),
            _ => None,
        }
    }
}

impl<S: WaitStrategy> Engine<S> {
    #[inline]
    pub(crate) fn acquire(&self, claim: Claim, request: &Request, by: Audience<'_>) -> Outcome {
        if S::try_without_token(self, claim) {
            return Outcome::at_once(Ok(()));
        }
        let rank = claim.rank(request.is_expedited());
        if request.is_poll() {
            return Outcome::at_once(self.poll(claim, rank, Error::WouldBlock, None));
        }
        if let Some(error) = by.watch().and_then(|watch| watch.should_abort(claim)) {
            return Outcome::at_once(Err(error));
        }
        let deadline = request.expiry();
        if deadline.is_some_and(sys::has_passed) {
            return Outcome::at_once(self.poll(claim, rank, Error::TimedOut, by.watch()));
        }
        self.adopt();
        if let (Audience::Nobody, Rank::Ordinary) = (by, rank)
            && let Some(outcome) = S::wait_in_word(self, claim, deadline)
        {
            return outcome;
        }
        self.queue(self.terms(claim, rank), deadline, by.watch())
    }

    fn terms(&self, claim: Claim, rank: Rank) -> Terms {
        let holders = self.holders();
        if claim.overflows(holders) {
            too_many_readers();
        }
        Terms {
            claim,
            rank,
            found_conflict: conflicts(holders, claim),
            thread: S::OwnerTracking::thread(),
        }
    }

    /// Grants a request without a token, if it would be the head and is admitted. A closed word
    /// does not say that anyone is ahead, so if nothing else does, the list has to answer.
    #[inline(never)]
    fn poll(
        &self,
        claim: Claim,
        rank: Rank,
        failure: Error,
        watch: Option<&dyn WaitHook>,
    ) -> Result<(), Error> {
        // In this order, since a waiter that is granted meanwhile is then among the holders.
        let behind = rank == Rank::Ordinary && self.waiting() > 0;
        let terms = self.terms(claim, rank);
        if watch.is_none() && (behind || terms.found_conflict) {
            return Err(failure);
        }
        self.with_queue(None, |queue| {
            let listed = queue.list.ahead_of(rank).map(|other| other.terms().claim);
            let mut ahead = listed.chain(queue.pending_ahead_of(rank)).peekable();
            if ahead.peek().is_some() {
                let should_abort =
                    watch.and_then(|watch| ahead.find_map(|c| watch.should_abort(c)));
                return Err(should_abort.unwrap_or(failure));
            }
            drop(ahead);
            let granted = queue.try_add_holder(terms.thread, claim);
            granted.then_some(()).ok_or(failure)
        })
    }

    #[inline(never)]
    fn queue(
        &self,
        terms: Terms,
        deadline: Option<Instant>,
        watch: Option<&dyn WaitHook>,
    ) -> Outcome {
        // A watch may allocate, and the allocator may wait for a lock.
        Token::with(watch.is_some(), |token| {
            token.enqueue_with(terms, |entry| {
                self.inbox.push(entry);
                self.state.announce();
                // SAFETY: the token is ours, and has just been announced.
                unsafe { Waiter::new(self, token, deadline, watch) }.wait()
            })
        })
    }

    /// Makes the watched request with this ticket visit the mutex, if it still waits.
    pub(crate) fn wake(&self, ticket: u64) {
        self.with_queue(None, |queue| {
            if let Some(token) = queue.list.iter().find(|token| token.ticket() == ticket) {
                self.kind.wake(token, queue.wakes);
            }
        });
    }
}

#[cold]
pub(crate) fn too_many_readers() -> ! {
    panic!("too many readers: a fifo-rwlock admits {MAX_READERS} at once; are guards being leaked?")
}
