//! The one wait loop, in which a request that has a token stays until it is granted or gives up.
//!
//! Each turn is a pass, in which the request ends or chooses an [`Action`], and then that action,
//! outside the inner mutex.

use super::admission::Claim;
use super::delegation::{self, TakenSection};
use super::lock::Engine;
use super::options::{Queued, WaitOptions};
use super::outcome::{Outcome, Wait};
use super::pass::Pass;
use super::queue::{Section, Token};
use super::strategy::{TokenOf, WaitStrategy};
use crate::sys::{self, ParkHandle, scheduler};
use crate::values::{Access, CancelKey, Error};
use std::time::Instant;

/// Runs `work` with a token, which is normally the thread's own.
///
/// A hook or a helper runs user code while its token is queued, and that code may wait for another
/// lock. So such a request gets a token on the stack, and leaves the thread-local one free (I7).
#[inline]
pub(super) fn with_token<S: WaitStrategy, R>(
    runs_user_code: bool,
    work: impl FnOnce(&TokenOf<S>) -> R,
) -> R {
    let on_the_stack = runs_user_code.then(Token::new);
    S::with_thread_token(|own| work(on_the_stack.as_ref().unwrap_or(own)))
}

/// What a waiter does after a pass.
enum Action<'a, S: WaitStrategy> {
    /// Nothing: the request has ended, or its thread makes another pass at once.
    None,
    /// The spin, yield or sleep that the wait strategy has planned.
    Step(S::Step<'a>),
    /// A delegated request sleeps, until this time at the latest.
    Park(ParkHandle<'a>, Option<Instant>),
    /// A delegated request runs the section of one that is ahead of it.
    Help(TakenSection<S::TokenData>),
}

/// A request whose token is queued. It lives on the stack of the thread that waits.
pub(super) struct QueuedRequest<'a, S: WaitStrategy> {
    engine: &'a Engine<S>,
    token: &'a TokenOf<S>,
    options: &'a WaitOptions<'a>,
    /// What the strategy remembers from step to step.
    progress: S::Progress,
    since: Instant,
    /// Set by the pass in which the request ends.
    result: Option<Result<(), Error>>,
}

impl<'a, S: WaitStrategy> QueuedRequest<'a, S> {
    /// `has_spun` says that the request has spun already, as the pending request.
    ///
    /// # Safety
    ///
    /// `token` is the calling thread's. It has been put in the wait list of `engine`, or in its
    /// inbox with the arrival recorded. A section that it offers may be called by any helper.
    pub(super) unsafe fn new(
        engine: &'a Engine<S>,
        token: &'a TokenOf<S>,
        options: &'a WaitOptions<'a>,
        has_spun: bool,
    ) -> Self {
        let since = Instant::now();
        Self {
            engine,
            token,
            options,
            progress: S::start(options, since, has_spun),
            since,
            result: None,
        }
    }

    /// Waits until the request is granted, or gives up.
    #[inline(never)]
    pub(super) fn wait(mut self) -> Outcome {
        let (engine, token) = (self.engine, self.token);
        engine.cancellable(token, self.options.cancellation, || self.take_turns());
        let result = self.result.unwrap_or(Ok(()));
        if result.is_ok() {
            engine.strategy.end_hand_off(token);
        }
        let has_waited = result.is_err() || token.waited.get();
        let wait = Wait {
            ticket: token.ticket(),
            since: self.since,
            lent_nothing: token.lent_nothing.get(),
        };
        Outcome {
            result,
            has_waited,
            wait: has_waited.then_some(wait),
        }
    }

    #[inline(never)]
    fn take_turns(&mut self) {
        let (engine, token) = (self.engine, self.token);
        if let Some(hook) = self.options.hook {
            hook.on_queued(self);
        }
        while self.result.is_none() && !S::is_done(token, &self.progress) {
            match engine.with_pass(Some(token), |pass| self.choose_action(pass)) {
                Action::None => {}
                Action::Step(step) => {
                    let until = self.options.next_pass();
                    (engine.strategy).take_step(step, token, &mut self.progress, until);
                }
                Action::Park(handle, until) => handle.park(until),
                // SAFETY: the section was taken from this lock's ready sections.
                Action::Help(section) => unsafe { engine.help(section) },
            }
        }
    }

    fn choose_action(&mut self, pass: &mut Pass<'_, S>) -> Action<'a, S> {
        let (strategy, token) = (&self.engine.strategy, self.token);
        if self.try_end(pass) {
            return Action::None;
        }
        match token.section.get() {
            Section::WithCaller => {
                // SAFETY: a token that has not ended, and offers no section, is in the wait list
                // (I6). The loop takes the step, and makes another pass unless the request is done.
                Action::Step(unsafe { strategy.plan(pass.queue(), token, &mut self.progress) })
            }
            Section::WithHelper => Action::Park(strategy.prepare_park(token), None),
            // `try_end` has taken a ready section back, so this one is still offered.
            Section::Offered(_) | Section::Ready { .. } => self.help_or_park(pass),
        }
    }

    /// A delegated request with nothing to help with sleeps at once. A spin gains nothing in
    /// `compare -- delegated`, since a sleeping caller does not keep the lock idle.
    fn help_or_park(&self, pass: &mut Pass<'_, S>) -> Action<'a, S> {
        let (engine, token) = (self.engine, self.token);
        token.cpu.set(Some(scheduler::current_cpu()));
        if delegation::may_help(self.options) {
            // This pass is about to wake a thread, which often pre-empts its waker. If the waker had
            // taken a section by then, no other thread could run that section meanwhile.
            if pass.has_granted() {
                return Action::None;
            }
            if let Some(section) = engine.take_a_section_ahead(pass, token) {
                return Action::Help(section);
            }
        }
        Action::Park(engine.strategy.prepare_park(token), self.options.deadline)
    }

    /// Ends the request if it is granted or has to give up, and says whether it has ended. Grants
    /// are made under the inner mutex too, so a request is granted or fails, and never both.
    fn try_end(&mut self, pass: &mut Pass<'_, S>) -> bool {
        let token = self.token;
        S::resume(&mut pass.inner.strategy, token, &mut self.progress);
        // SAFETY: the token was queued on this lock.
        if unsafe { pass.take_own_grant(token) } {
            self.result = Some(Ok(()));
        } else if !matches!(token.section.get(), Section::WithHelper)
            && let Some(error) = self.reason_to_give_up(pass)
        {
            // SAFETY: this pass has listed the token if no earlier one had (I6). Only a grant takes
            // it out of the wait list, and it is neither granted, ready nor with a helper.
            unsafe { pass.withdraw(token) };
            self.result = Some(Err(error));
        }
        self.result.is_some()
    }

    fn reason_to_give_up(&self, pass: &Pass<'_, S>) -> Option<Error> {
        let options = self.options;
        if options.cancellation.is_some_and(CancelKey::is_cancelled) {
            return Some(Error::Cancelled);
        }
        let from_hook = options.hook.and_then(|hook| {
            // Few hooks object to any claim, and the others are spared the search of the queue.
            hook.should_abort(Claim::New(Access::Write))?;
            let terms = self.token.terms();
            let ahead = (pass.inner.list.before(self.token)).map(|other| other.terms().claim);
            let ahead = ahead.chain(pass.pending_ahead_of(terms.rank));
            (std::iter::once(terms.claim).chain(ahead)).find_map(|claim| hook.should_abort(claim))
        });
        let has_expired = || options.deadline.is_some_and(sys::has_passed);
        from_hook.or_else(|| has_expired().then_some(Error::TimedOut))
    }
}

impl<S: WaitStrategy> Queued for QueuedRequest<'_, S> {
    fn ticket(&mut self) -> Option<u64> {
        let (engine, token) = (self.engine, self.token);
        engine.with_pass(Some(token), |pass| {
            (!self.try_end(pass)).then(|| token.ticket())
        })
    }
}

impl<S: WaitStrategy> Engine<S> {
    /// Makes the request with this ticket ask its hook again, if it still waits.
    pub(crate) fn wake(&self, ticket: u64) {
        self.with_pass(None, |pass| {
            if let Some(token) = pass.inner.list.iter().find(|t| t.ticket() == ticket) {
                self.strategy.wake(token, pass.wakes);
            }
        });
    }
}
