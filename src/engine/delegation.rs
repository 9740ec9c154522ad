//! The wait of a delegated request, whose critical section another waiter may run.
//!
//! With more threads than CPUs, most grants go to a thread that is not running, and each then costs
//! a context switch. A delegated request avoids that by leaving its section in its token. When it is
//! granted the section becomes *ready* (`ready`), and its caller is woken. Whichever comes first
//! then takes it, under the inner mutex:
//!
//! - the *caller*, which runs it and releases the hold, as it would with a guard; or
//! - a *helper*, which is a thread whose own delegated request waits behind it. The helper runs the
//!   section, releases the hold, and only then publishes the grant, which lets the caller return.
//!
//! A helper takes only a section that its own request has to wait for anyway. So helping does not
//! lengthen its wait, and its token stays in the wait list for as long as the section runs.
//!
//! A waiter with nothing to help with sleeps at once. Only the pending request spins: another spin
//! gains nothing in `compare -- delegated`, since a sleeping caller does not keep the lock idle.
//!
//! The token of a delegated request is on its caller's stack. A helper runs user code while that
//! token is queued, and that code may need the thread-local token to wait for another lock (I7).

use super::pending::{InWord, terms_of_pending};
use super::strategy::adaptive::Adaptive;
use super::strategy::adaptive::token_data::{Entry, Token};
use crate::engine::admission::{Claim, Rank, conflicts};
use crate::engine::pass::QueueGuard;
use crate::engine::queue::TokenData;
use crate::engine::strategy::{Parking, Unparking};
use crate::engine::{Engine, WaitOptions};
use crate::sys::{self, ParkHandle, scheduler};
use crate::values::{Access, Error, Request};
use std::ptr::NonNull;
use std::time::Instant;

/// Who runs the section of a delegated request that has been granted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RunBy {
    /// The caller has the hold. It has to run the section, and then release.
    Caller,
    /// A helper has run the section, and has released the hold.
    Helper,
}

/// What a waiter does after a pass.
enum Step<'a> {
    /// Makes another pass at once.
    Again,
    Help(Entry, NonNull<dyn FnMut()>),
    Park(ParkHandle<'a>, Option<Instant>),
    Fail(Error),
}

impl Engine<Adaptive> {
    /// Asks for `access` as `acquire` does, but lets a helper call `section` once under the hold.
    /// It sets `has_waited` if the request had to wait.
    ///
    /// # Safety
    ///
    /// Any thread that is inside `delegate` on this lock may call `section`, and it never unwinds.
    pub(crate) unsafe fn delegate(
        &self,
        access: Access,
        request: &Request,
        section: &mut dyn FnMut(),
        has_waited: &mut bool,
    ) -> Result<RunBy, Error> {
        let (claim, mut options) = (Claim::New(access), WaitOptions::NONE);
        if let Some(result) = self.try_without_waiting(claim, request, &mut options) {
            return result.map(|()| RunBy::Caller);
        }
        let rank = claim.rank(request.is_expedited());
        let in_word = match rank {
            Rank::Ordinary => self.spin_in_word(claim, options.deadline),
            _ => InWord::Declined,
        };
        *has_waited = !matches!(
            in_word,
            InWord::Granted { has_waited: false } | InWord::Declined
        );
        let terms = match in_word {
            InWord::Granted { .. } => return Ok(RunBy::Caller),
            InWord::StillPending(_) => terms_of_pending(claim, &options),
            InWord::Declined => self.terms(claim, rank, &options),
        };
        // A helper cannot give up in the middle of a section. And a section that ran on a thread that
        // is unwinding would see `thread::panicking`, and could abort the process by panicking too.
        let helps = request.waits_for_ever() && !std::thread::panicking();
        let token = Token::new();
        // SAFETY: this only erases the lifetime. A helper follows the pointer while it has the
        // token's entry, and `enqueue_with` does not return until that entry is consumed (I4).
        let section: NonNull<dyn FnMut()> = unsafe { std::mem::transmute(NonNull::from(section)) };
        token.data.section.set(Some(section));
        token.enqueue_with(terms, |entry| {
            match in_word {
                InWord::StillPending(phase) => {
                    if !self.move_pending_to_list(entry, phase) {
                        return Ok(RunBy::Caller);
                    }
                }
                _ => self.arrive(entry),
            }
            // SAFETY: the token is this thread's, and has just been queued on this lock.
            let run_by = self.cancellable(&token, &options, || unsafe {
                self.wait_and_help(&token, &options, helps)
            });
            *has_waited |= run_by.is_err() || token.waited.get();
            run_by
        })
    }

    /// # Safety
    ///
    /// `token` is the calling thread's. It has been put in the wait list, or in the inbox with the
    /// arrival recorded.
    unsafe fn wait_and_help(
        &self,
        token: &Token,
        options: &WaitOptions<'_>,
        helps: bool,
    ) -> Result<RunBy, Error> {
        while !token.is_granted() {
            // SAFETY: the caller vouches for the token.
            let plan = |queue: &mut QueueGuard<'_, _>| unsafe {
                self.plan_delegated(queue, token, options, helps)
            };
            match self.with_queue(Some(token), plan) {
                Step::Again => {}
                // SAFETY: `plan_delegated` took both from the ready sections.
                Step::Help(entry, section) => unsafe { self.help(entry, section) },
                Step::Park(handle, until) => handle.park(until),
                Step::Fail(error) => return Err(error),
            }
        }
        self.strategy.on_granted(token);
        Ok(match token.data.section.get() {
            Some(_) => RunBy::Caller,
            None => RunBy::Helper,
        })
    }

    /// Chooses the next step, in a pass made by the thread of `token`.
    ///
    /// # Safety
    ///
    /// As for `wait_and_help`.
    unsafe fn plan_delegated<'a>(
        &'a self,
        queue: &mut QueueGuard<'_, Adaptive>,
        token: &'a Token,
        options: &WaitOptions<'_>,
        helps: bool,
    ) -> Step<'a> {
        // SAFETY: the token was queued on this lock.
        if let Some(entry) = unsafe { queue.owners.take(token) } {
            entry.grant();
        }
        if queue.take_own_grant(token) {
            self.strategy.condvar(token).forget(&token.parker);
            return Step::Again;
        }
        let park = |until| Step::Park(self.strategy.prepare_park(token), until);
        if token.data.section.get().is_none() {
            // A helper is running the section, so it is too late to give up.
            return park(None);
        }
        if let Some(error) = queue.reason_to_abort(token, options) {
            // SAFETY: the token is neither granted, ready nor with a helper, so it is listed (I6).
            unsafe { queue.withdraw(token) };
            return Step::Fail(error);
        }
        token.data.set_cpu(scheduler::current_cpu());
        if helps {
            // This pass is about to wake a thread, which often pre-empts its waker. If the waker had
            // taken a section by then, no other thread could run that section meanwhile.
            if queue.has_granted() {
                return Step::Again;
            }
            if let Some(step) = self.take_a_section_ahead(queue, token) {
                return step;
            }
        }
        park(options.deadline)
    }

    /// Takes the oldest ready section, if the listed token `own` cannot be granted before it ends.
    fn take_a_section_ahead(
        &self,
        queue: &mut QueueGuard<'_, Adaptive>,
        own: &Token,
    ) -> Option<Step<'static>> {
        // A read does not conflict with a ready read, but it may be behind a write that does. That
        // counts only if the write cannot time out or be cancelled, and so let the read through.
        let head = queue.list.head().map(Token::terms);
        let blocked = [Some(own.terms()), head.filter(|head| !head.can_fail)];
        let entry = queue.owners.pop_if(|ready| {
            let hold = ready.terms().claim.access().hold();
            (blocked.iter().flatten()).any(|terms| conflicts(hold, terms.claim))
        })?;
        // The section's caller no longer needs a CPU for the lock to move on.
        let cpu = entry.data.cpu.replace(None);
        self.strategy.policy.remove_grantee(cpu);
        let section = entry.data.section.replace(None);
        let section = section.unwrap_or_else(|| sys::fatal(format_args!("a section is missing")));
        Some(Step::Help(entry, section))
    }

    /// Runs another thread's section, releases its hold, and lets that thread return.
    ///
    /// # Safety
    ///
    /// `entry` was taken from this lock's ready sections, and `section` from its token.
    unsafe fn help(&self, entry: Entry, mut section: NonNull<dyn FnMut()>) {
        let (access, process) = (entry.terms().claim.access(), sys::process_id());
        // SAFETY: the section's caller lent it to `delegate`, and stays there until `entry` is
        // consumed (I4). Its hold is in the state word (I1), and only this thread has the pointer.
        unsafe { section.as_mut()() };
        if process != sys::process_id() {
            sys::fatal(format_args!(
                "a delegated section returned in the child of a fork, which has lost its caller"
            ));
        }
        self.state.release(access, None);
        // This pass is also the one that the release calls for (I3).
        self.with_queue(None, |queue| {
            self.strategy.wake(&entry, queue.wakes);
            self.strategy.on_dequeue(queue.owners, &entry, false);
            // The grant also publishes whatever the section wrote for its caller.
            entry.grant();
        });
    }
}
