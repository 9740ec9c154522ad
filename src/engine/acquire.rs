//! Takes over a request that the fast path did not grant: polls for it, or gives it a place in the
//! queue and waits.

use super::admission::{Claim, MAX_READERS, Rank, conflicts};
use super::options::WaitHook;
use super::queue::{Entry, Terms, Token};
use super::strategy::{OwnerTracking, TokenOf, WaitStrategy};
use super::wait::QueuedRequest;
use super::{Engine, WaitOptions};
use crate::sys;
use crate::values::{Error, Request};
use std::time::Instant;

/// How a request ended.
#[derive(Clone, Copy)]
pub(crate) struct Outcome {
    pub(crate) result: Result<(), Error>,
    /// Whether the request had to wait, if only as the pending request.
    #[cfg_attr(not(feature = "record"), allow(dead_code))]
    pub(crate) has_waited: bool,
    /// `None` if the request never had to wait, or waited only as the pending request.
    pub(crate) wait: Option<Wait>,
}

/// What is reported about a request that waited.
#[derive(Clone, Copy)]
pub(crate) struct Wait {
    /// Its number in the order of arrival.
    #[cfg_attr(not(feature = "tracing"), expect(dead_code))]
    pub(crate) ticket: u64,
    pub(crate) since: Instant,
}

impl Outcome {
    #[inline]
    pub(crate) fn at_once(result: Result<(), Error>) -> Self {
        Self::without_ticket(result, false)
    }

    #[inline]
    pub(crate) fn without_ticket(result: Result<(), Error>, has_waited: bool) -> Self {
        Self {
            result,
            has_waited,
            wait: None,
        }
    }
}

impl<S: WaitStrategy> Engine<S> {
    /// Asks for `claim`, and returns once the request has been granted or has failed.
    #[inline]
    pub(crate) fn acquire(
        &self,
        claim: Claim,
        request: &Request,
        mut options: WaitOptions<'_>,
    ) -> Outcome {
        let rank = claim.rank(request.is_expedited());
        if let Some(result) = self.try_without_waiting(claim, request, &mut options) {
            return Outcome::at_once(result);
        }
        let may_be_pending = rank == Rank::Ordinary && options.hook.is_none() && !options.is_traced;
        if may_be_pending && let Some(outcome) = S::wait_as_pending(self, claim, &options) {
            return outcome;
        }
        self.queue_and_wait(self.terms(claim, rank, &options), options)
    }

    /// Ends a request that need not wait, or may not. For any other it returns `None`, and has
    /// then completed `options` and made the queue ready for a waiter.
    #[inline]
    pub(super) fn try_without_waiting(
        &self,
        claim: Claim,
        request: &Request,
        options: &mut WaitOptions<'_>,
    ) -> Option<Result<(), Error>> {
        if S::try_without_token(self, claim) {
            return Some(Ok(()));
        }
        let rank = claim.rank(request.is_expedited());
        if request.is_poll() {
            return Some(self.poll(claim, rank, Error::WouldBlock, None));
        }
        if let Some(error) = options.hook.and_then(|hook| hook.should_abort(claim)) {
            return Some(Err(error));
        }
        options.deadline = request.expiry();
        options.cancellation = request.cancellation();
        if options.deadline.is_some_and(sys::has_passed) {
            return Some(self.poll(claim, rank, Error::TimedOut, options.hook));
        }
        self.stamp_queue();
        None
    }

    /// What the token of a new request will say. It panics if there are too many readers.
    pub(super) fn terms(&self, claim: Claim, rank: Rank, options: &WaitOptions<'_>) -> Terms {
        let holders = self.holders();
        if claim.overflows(holders) {
            too_many_readers();
        }
        Terms {
            claim,
            rank,
            found_conflict: conflicts(holders, claim),
            can_fail: options.can_fail(),
            thread: S::Owners::current_thread(),
        }
    }

    /// Grants a request that would be at the head of the queue, if the holders admit it. Otherwise
    /// it fails with `failure`, or with the hook's error.
    ///
    /// The word can be closed although no request is ahead of this one. So unless a waiter or a
    /// conflicting holder is in plain sight, only the wait list can give the answer.
    #[inline(never)]
    fn poll(
        &self,
        claim: Claim,
        rank: Rank,
        failure: Error,
        hook: Option<&dyn WaitHook>,
    ) -> Result<(), Error> {
        // The waiters are read before the holders, so one that is granted in between is still seen.
        let is_behind = rank == Rank::Ordinary && self.waiting() > 0;
        let terms = self.terms(claim, rank, &WaitOptions::NONE);
        if hook.is_none() && (is_behind || terms.found_conflict) {
            return Err(failure);
        }
        self.with_queue(None, |queue| {
            let listed = queue.list.ahead_of(rank).map(|other| other.terms().claim);
            let mut ahead = listed.chain(queue.pending_ahead_of(rank)).peekable();
            if ahead.peek().is_some() {
                let error = hook.and_then(|hook| ahead.find_map(|c| hook.should_abort(c)));
                return Err(error.unwrap_or(failure));
            }
            drop(ahead);
            let granted = queue.try_add_holder(terms.thread, claim);
            granted.then_some(()).ok_or(failure)
        })
    }

    #[inline(never)]
    fn queue_and_wait(&self, terms: Terms, options: WaitOptions<'_>) -> Outcome {
        with_token::<S, _>(&options, |token| {
            token.enqueue_with(terms, |entry| {
                self.arrive(entry);
                // SAFETY: the token is this thread's, and its arrival has just been recorded.
                unsafe { QueuedRequest::new(self, token, options) }.wait()
            })
        })
    }

    /// Gives a request its place in the order of arrival. It never blocks.
    pub(super) fn arrive(&self, entry: Entry<S::TokenData>) {
        self.inbox.push(entry);
        self.state.record_arrival();
    }

    /// Makes the request with this ticket ask its hook again, if it still waits.
    pub(crate) fn wake(&self, ticket: u64) {
        self.with_queue(None, |queue| {
            if let Some(token) = queue.list.iter().find(|token| token.ticket() == ticket) {
                self.strategy.wake(token, queue.wakes);
            }
        });
    }
}

/// Runs `work` with a token for a request that has these options.
///
/// A hook may allocate, and the allocator may then wait for another lock. So a request with a hook
/// gets a token on the stack, and leaves the thread-local one free (I7).
pub(super) fn with_token<S: WaitStrategy, R>(
    options: &WaitOptions<'_>,
    work: impl FnOnce(&TokenOf<S>) -> R,
) -> R {
    match options.hook {
        Some(_) => work(&Token::new()),
        None => S::with_thread_token(work),
    }
}

#[cold]
pub(crate) fn too_many_readers() -> ! {
    panic!("too many readers: a fifo-rwlock admits {MAX_READERS} at once; are guards being leaked?")
}
