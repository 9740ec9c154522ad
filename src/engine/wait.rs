//! The loop of a request that has its place in the queue, until it is granted or gives up.

use super::acquire::Wait;
use super::options::Queued;
use super::pass::QueueGuard;
use super::strategy::{TokenOf, WaitStrategy};
use super::{Engine, Outcome, WaitOptions};
use crate::sys;
use crate::values::{CancelKey, Error};
use std::time::Instant;

/// A request whose token is queued. It lives on the stack of the thread that waits.
pub(super) struct QueuedRequest<'a, S: WaitStrategy> {
    engine: &'a Engine<S>,
    token: &'a TokenOf<S>,
    options: WaitOptions<'a>,
    pub(super) backoff: S::Backoff,
    since: Instant,
    /// Set by the pass in which the request ends.
    result: Option<Result<(), Error>>,
}

impl<'a, S: WaitStrategy> QueuedRequest<'a, S> {
    /// # Safety
    ///
    /// `token` is the calling thread's. It has been put in the wait list of `engine`, or in its
    /// inbox with the arrival recorded.
    pub(super) unsafe fn new(
        engine: &'a Engine<S>,
        token: &'a TokenOf<S>,
        options: WaitOptions<'a>,
    ) -> Self {
        let since = Instant::now();
        Self {
            engine,
            token,
            options,
            backoff: S::start(&options, since),
            since,
            result: None,
        }
    }

    /// Waits until the request is granted, or gives up.
    pub(super) fn wait(self) -> Outcome {
        let (engine, token, options) = (self.engine, self.token, self.options);
        engine.cancellable(token, &options, || self.take_passes_and_steps())
    }

    fn take_passes_and_steps(mut self) -> Outcome {
        let (strategy, token) = (&self.engine.strategy, self.token);
        if let Some(hook) = self.options.hook {
            hook.on_queued(&mut self);
        }
        while self.result.is_none() && !S::is_done(token, &self.backoff) {
            // SAFETY: `pass` runs this only while the token is in the wait list. The loop takes the
            // step, and makes another pass unless the request is done.
            let plan = |queue: &mut QueueGuard<'_, S>, backoff: &mut _| unsafe {
                strategy.plan(queue, token, backoff)
            };
            if let Some(step) = self.pass(plan) {
                let until = self.options.next_pass();
                strategy.take_step(step, token, &mut self.backoff, until);
            }
        }
        let result = self.result.unwrap_or(Ok(()));
        if result.is_ok() {
            strategy.on_granted(token);
        }
        let wait = Wait {
            ticket: token.ticket(),
            since: self.since,
        };
        let has_waited = result.is_err() || token.waited.get();
        Outcome {
            result,
            has_waited,
            wait: has_waited.then_some(wait),
        }
    }

    /// Makes a pass. It ends the request if that is granted or has to give up, and otherwise runs
    /// `still_waiting`. Grants are made under the inner mutex too, so a request is granted or fails,
    /// and never both.
    fn pass<R>(
        &mut self,
        still_waiting: impl FnOnce(&mut QueueGuard<'_, S>, &mut S::Backoff) -> R,
    ) -> Option<R> {
        let token = self.token;
        self.engine.with_queue(Some(token), |queue| {
            S::on_pass(queue.owners, token, &mut self.backoff);
            if queue.take_own_grant(token) {
                self.result = Some(Ok(()));
            } else if let Some(error) = queue.reason_to_abort(token, &self.options) {
                // SAFETY: this pass has listed the token if no earlier one had (I6), and only a
                // grant or this thread takes it out of the wait list.
                unsafe { queue.withdraw(token) };
                self.result = Some(Err(error));
            } else {
                return Some(still_waiting(queue, &mut self.backoff));
            }
            None
        })
    }
}

impl<S: WaitStrategy> Queued for QueuedRequest<'_, S> {
    fn ticket(&mut self) -> Option<u64> {
        let token = self.token;
        self.pass(|_, _| token.ticket())
    }
}

impl<S: WaitStrategy> QueueGuard<'_, S> {
    /// The error with which the listed `token` has to give up now, if there is one.
    pub(super) fn reason_to_abort(
        &self,
        token: &TokenOf<S>,
        options: &WaitOptions<'_>,
    ) -> Option<Error> {
        if options.cancellation.is_some_and(CancelKey::is_cancelled) {
            return Some(Error::Cancelled);
        }
        let from_hook = options.hook.and_then(|hook| {
            let terms = token.terms();
            let ahead = self.list.before(token).map(|other| other.terms().claim);
            let ahead = ahead.chain(self.pending_ahead_of(terms.rank));
            (std::iter::once(terms.claim).chain(ahead)).find_map(|claim| hook.should_abort(claim))
        });
        let has_expired = || options.deadline.is_some_and(sys::has_passed);
        from_hook.or_else(|| has_expired().then_some(Error::TimedOut))
    }
}
