//! A request that has its place, until it is granted, expires or is refused.

use super::grant::QueueGuard;
use super::hooks::{Placed, WaitHook};
use super::queue::Token;
use super::strategy::WaitStrategy;
use super::{Engine, Outcome, Wait};
use crate::sys;
use crate::values::Error;
use std::time::Instant;

pub(super) struct Waiter<'a, S: WaitStrategy> {
    engine: &'a Engine<S>,
    token: &'a Token,
    deadline: Option<Instant>,
    watch: Option<&'a dyn WaitHook>,
    pub(super) backoff: S::Backoff,
    since: Instant,
    result: Option<Result<(), Error>>,
}

impl<'a, S: WaitStrategy> Waiter<'a, S> {
    /// # Safety
    ///
    /// `token` is the caller's own, and has been announced or listed on `engine`.
    pub(super) unsafe fn new(
        engine: &'a Engine<S>,
        token: &'a Token,
        deadline: Option<Instant>,
        watch: Option<&'a dyn WaitHook>,
    ) -> Self {
        Self {
            engine,
            token,
            deadline,
            watch,
            backoff: S::backoff(deadline.is_some()),
            since: Instant::now(),
            result: None,
        }
    }

    pub(super) fn wait(mut self) -> Outcome {
        let (kind, token) = (&self.engine.kind, self.token);
        if let Some(watch) = self.watch {
            watch.placed(&mut self);
        }
        while self.result.is_none() && !S::is_done(token, &self.backoff) {
            // SAFETY: `visit` runs this for a listed token, and the loop does the rest.
            let plan = |queue: &mut QueueGuard<'_, S>, backoff: &mut _| unsafe {
                kind.plan(queue, token, backoff)
            };
            if let Some(step) = self.with_queue(plan) {
                let until = self.next_visit();
                kind.take(step, token, &mut self.backoff, until);
            }
        }
        let result = self.result.unwrap_or(Ok(()));
        if result.is_ok() {
            kind.started(token);
        }
        let wait = Wait {
            ticket: token.ticket(),
            since: self.since,
        };
        Outcome {
            result,
            wait: (result.is_err() || token.waited.get()).then_some(wait),
        }
    }

    fn next_visit(&self) -> Option<Instant> {
        let period = self.watch.and_then(WaitHook::period);
        let review = period.map(|period| Instant::now() + period);
        review.into_iter().chain(self.deadline).min()
    }

    /// Ends the request if it is granted or has to give up, and otherwise runs `waiting`. Grants
    /// are made under the mutex too, so of a grant and a failure exactly one happens.
    fn with_queue<R>(
        &mut self,
        waiting: impl FnOnce(&mut QueueGuard<'_, S>, &mut S::Backoff) -> R,
    ) -> Option<R> {
        let token = self.token;
        self.engine.with_queue(Some(token), |queue| {
            S::awake(queue.owners, token, &mut self.backoff);
            if queue.collect(token) {
                self.result = Some(Ok(()));
            } else if let Some(error) = self.failure(queue) {
                // SAFETY: every announced token has been listed (I6), and only a grant or its owner
                // takes one out.
                unsafe { queue.withdraw(token) };
                self.result = Some(Err(error));
            } else {
                return Some(waiting(queue, &mut self.backoff));
            }
            None
        })
    }

    fn failure(&self, queue: &QueueGuard<'_, S>) -> Option<Error> {
        let should_abort = self.watch.and_then(|watch| {
            let terms = self.token.terms();
            let listed = queue.list.before(self.token);
            let ahead = listed.map(|other| other.terms().claim);
            let mut claims = ahead.chain(queue.pending_ahead_of(terms.rank));
            (watch.should_abort(terms.claim)).or_else(|| claims.find_map(|c| watch.should_abort(c)))
        });
        should_abort
            .or_else(|| (self.deadline.is_some_and(sys::has_passed)).then_some(Error::TimedOut))
    }
}

impl<S: WaitStrategy> Placed for Waiter<'_, S> {
    fn ticket(&mut self) -> Option<u64> {
        let token = self.token;
        self.with_queue(|_, _| token.ticket())
    }
}
