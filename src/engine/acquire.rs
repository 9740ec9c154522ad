//! The course of a request, up to its wait. It stops at the first of these steps that ends it:
//!
//! 1. `try_uncontended`, the fast path, which is inlined into the caller.
//! 2. `Holds::try_acquire`, which grants it if no request waits and the holders admit it.
//! 3. `poll`, if it may not wait.
//! 4. `spin_in_word`, if it can be the pending request.
//! 5. `wait_with_token`, which gives it a token in the queue and enters the loop in `wait`.
//!
//! `acquire` and `delegate` take steps 2 to 5. `acquire_without_options` is a shorter copy of steps
//! 2 and 4 for the commonest requests.

use super::admission::{Claim, Rank, conflicts, too_many_readers};
use super::holds::Holds;
use super::lock::Engine;
use super::options::{WaitHook, WaitOptions};
use super::outcome::{Outcome, RunBy};
use super::pending::InWord;
use super::queue::{Entry, Section, SectionPtr, Terms};
use super::state::Phase;
use super::strategy::WaitStrategy;
use super::wait::{QueuedRequest, with_token};
use crate::sys;
use crate::values::{Access, Error, Request};
use std::ptr::NonNull;

/// Where the token of a request goes.
#[derive(Clone, Copy)]
enum Place {
    /// Behind all others of this rank.
    Back(Rank),
    /// Into the place that the request has had as the pending request since this phase.
    OfPending(Phase),
}

impl<S: WaitStrategy> Engine<S> {
    /// The fast path. If it fails, the caller goes on to `acquire`.
    #[inline]
    pub(crate) fn try_uncontended(&self, claim: Claim) -> bool {
        self.holds.try_uncontended(&self.state, claim)
    }

    /// Asks for `claim`, and returns once the request has been granted or has failed.
    #[inline]
    pub(crate) fn acquire(
        &self,
        claim: Claim,
        request: &Request,
        options: WaitOptions<'_>,
    ) -> Outcome {
        // SAFETY: there is no section.
        unsafe { self.request(claim, request, options, Section::WithCaller) }.0
    }

    /// Asks for `access` as `acquire` does, but lets a helper call `section` once under the hold.
    ///
    /// # Safety
    ///
    /// Any thread that is inside `delegate` on this lock may call `section`, and it never unwinds.
    pub(crate) unsafe fn delegate(
        &self,
        access: Access,
        request: &Request,
        section: &mut dyn FnMut(),
    ) -> (Outcome, RunBy) {
        const { assert!(S::Holds::ARE_ANONYMOUS, "a helper releases another's hold") };
        // SAFETY: this only erases the lifetime, and the pointer is not used after this call.
        let section: SectionPtr = unsafe { std::mem::transmute(NonNull::from(section)) };
        let (claim, section) = (Claim::New(access), Section::Offered(section));
        // SAFETY: passed on from the caller, who lends the section for the whole call.
        unsafe { self.request(claim, request, WaitOptions::NONE, section) }
    }

    /// Makes a request that is not expedited, timed, cancellable or traced, if it can be granted or
    /// pending at once. It returns true once the request is granted, however long that takes, and
    /// false if the request has no place yet and the caller has to use `acquire`.
    #[inline]
    pub(crate) fn acquire_without_options(&self, claim: Claim) -> bool {
        // The code for one known claim is much shorter than that for any claim, so each gets a copy.
        match claim {
            _ if !S::Holds::ARE_ANONYMOUS => false,
            Claim::New(Access::Read) => self.acquire_in_word(Claim::New(Access::Read)),
            Claim::New(Access::Write) => self.acquire_in_word(Claim::New(Access::Write)),
            _ => false,
        }
    }

    #[inline(always)]
    fn acquire_in_word(&self, claim: Claim) -> bool {
        if self.holds.try_acquire(&self.state, claim) {
            return true;
        }
        self.stamp_queue();
        match self.spin_in_word(claim, None) {
            InWord::Granted { .. } => true,
            InWord::Declined => false,
            InWord::StillPending(phase) => {
                let (place, options) = (Place::OfPending(phase), &WaitOptions::NONE);
                // SAFETY: there is no section.
                unsafe { self.wait_with_token(claim, place, options, Section::WithCaller) };
                true
            }
        }
    }

    /// Steps 2 to 5.
    ///
    /// # Safety
    ///
    /// A section that is offered meets the contract of `delegate`, and stays valid during this call.
    #[inline(never)]
    unsafe fn request(
        &self,
        claim: Claim,
        request: &Request,
        options: WaitOptions<'_>,
        section: Section,
    ) -> (Outcome, RunBy) {
        let at_once = |result| (Outcome::at_once(result), RunBy::Caller);
        if self.holds.try_acquire(&self.state, claim) {
            return at_once(Ok(()));
        }
        let rank = claim.rank(request.is_expedited());
        if request.is_poll() {
            return at_once(self.poll(claim, rank, Error::WouldBlock, None));
        }
        if let Some(error) = options.hook.and_then(|hook| hook.should_abort(claim)) {
            return at_once(Err(error));
        }
        let options = options.with_limits_of(request);
        if options.deadline.is_some_and(sys::has_passed) {
            return at_once(self.poll(claim, rank, Error::TimedOut, options.hook));
        }
        self.stamp_queue();
        let in_word = if S::Holds::ARE_ANONYMOUS && rank == Rank::Ordinary && !options.needs_token()
        {
            self.spin_in_word(claim, options.deadline)
        } else {
            InWord::Declined
        };
        let place = match in_word {
            InWord::Granted { has_waited } => {
                return (Outcome::without_ticket(Ok(()), has_waited), RunBy::Caller);
            }
            InWord::StillPending(phase) => Place::OfPending(phase),
            InWord::Declined => Place::Back(rank),
        };
        // SAFETY: passed on from the caller.
        unsafe { self.wait_with_token(claim, place, &options, section) }
    }

    /// Whether a new request for `claim` finds a conflicting holder. It panics if it finds too many
    /// readers.
    fn finds_conflict(&self, claim: Claim) -> bool {
        let holders = self.holders();
        if claim.overflows(holders) {
            too_many_readers();
        }
        conflicts(holders, claim)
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
        if (self.finds_conflict(claim) || is_behind) && hook.is_none() {
            return Err(failure);
        }
        self.with_pass(None, |pass| {
            let listed = (pass.inner.list.ahead_of(rank)).map(|other| other.terms().claim);
            let mut ahead = listed.chain(pass.pending_ahead_of(rank)).peekable();
            if ahead.peek().is_some() {
                let error = hook.and_then(|hook| ahead.find_map(|c| hook.should_abort(c)));
                return Err(error.unwrap_or(failure));
            }
            drop(ahead);
            let thread = S::Holds::current_thread();
            let granted = self.holds.try_grant(&mut pass.word, thread, claim);
            granted.then_some(()).ok_or(failure)
        })
    }

    /// # Safety
    ///
    /// As for `request`.
    #[inline(never)]
    unsafe fn wait_with_token(
        &self,
        claim: Claim,
        place: Place,
        options: &WaitOptions<'_>,
        section: Section,
    ) -> (Outcome, RunBy) {
        let (rank, found_conflict) = match place {
            Place::Back(rank) => (rank, self.finds_conflict(claim)),
            Place::OfPending(_) => (Rank::Ordinary, true),
        };
        let terms = Terms {
            claim,
            rank,
            found_conflict,
            can_fail: options.can_fail(),
            thread: S::Holds::current_thread(),
        };
        let runs_user_code = options.hook.is_some() || matches!(section, Section::Offered(_));
        with_token::<S, _>(runs_user_code, |token| {
            token.enqueue_with(terms, |entry| {
                token.section.set(section);
                match place {
                    Place::Back(_) => self.arrive(entry),
                    Place::OfPending(phase) => {
                        if !self.move_pending_to_list(entry, phase) {
                            return (Outcome::without_ticket(Ok(()), true), RunBy::Caller);
                        }
                    }
                }
                let has_spun = matches!(place, Place::OfPending(_));
                // SAFETY: the token is this thread's, and has just been queued on this lock. The
                // caller vouches for its section.
                let outcome = unsafe { QueuedRequest::new(self, token, options, has_spun) }.wait();
                let run_by = match token.section.get() {
                    Section::WithHelper => RunBy::Helper,
                    _ => RunBy::Caller,
                };
                (outcome, run_by)
            })
        })
    }

    /// Gives a request its place in the order of arrival. It never blocks.
    fn arrive(&self, entry: Entry<S::TokenData>) {
        self.inbox.push(entry);
        self.state.record_arrival();
    }
}
