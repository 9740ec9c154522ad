//! A request that has its place, until it is granted, expires or is refused.

use super::grant::Monitor;
use super::hooks::{Placed, Watch};
use super::queue::Token;
use super::strategy::Kind;
use super::{Engine, Outcome, Wait};
use crate::sys;
use crate::values::Error;
use std::time::Instant;

pub(super) struct Waiter<'a, K: Kind> {
    engine: &'a Engine<K>,
    token: &'a Token,
    deadline: Option<Instant>,
    watch: Option<&'a dyn Watch>,
    pub(super) patience: K::Patience,
    since: Instant,
    result: Option<Result<(), Error>>,
}

impl<'a, K: Kind> Waiter<'a, K> {
    /// # Safety
    ///
    /// `token` is the caller's own, and has been announced or listed on `engine`.
    pub(super) unsafe fn new(
        engine: &'a Engine<K>,
        token: &'a Token,
        deadline: Option<Instant>,
        watch: Option<&'a dyn Watch>,
    ) -> Self {
        Self {
            engine,
            token,
            deadline,
            watch,
            patience: K::patience(deadline.is_some()),
            since: Instant::now(),
            result: None,
        }
    }

    pub(super) fn wait(mut self) -> Outcome {
        let (kind, token) = (&self.engine.kind, self.token);
        if let Some(watch) = self.watch {
            watch.placed(&mut self);
        }
        while self.result.is_none() && !K::is_done(token, &self.patience) {
            // SAFETY: `visit` runs this for a listed token, and the loop does the rest.
            let plan = |monitor: &mut Monitor<'_, K>, patience: &mut _| unsafe {
                kind.plan(monitor, token, patience)
            };
            if let Some(step) = self.visit(plan) {
                let until = self.next_visit();
                kind.take(step, token, &mut self.patience, until);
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
        let period = self.watch.and_then(Watch::period);
        let review = period.map(|period| Instant::now() + period);
        review.into_iter().chain(self.deadline).min()
    }

    /// Ends the request if it is granted or has to give up, and otherwise runs `waiting`. Grants
    /// are made under the mutex too, so of a grant and a failure exactly one happens.
    fn visit<R>(
        &mut self,
        waiting: impl FnOnce(&mut Monitor<'_, K>, &mut K::Patience) -> R,
    ) -> Option<R> {
        let token = self.token;
        self.engine.visit(Some(token), |monitor| {
            K::awake(monitor.ledger, token, &mut self.patience);
            if monitor.collect(token) {
                self.result = Some(Ok(()));
            } else if let Some(error) = self.failure(monitor) {
                // SAFETY: every announced token has been listed (I6), and only a grant or its owner
                // takes one out.
                unsafe { monitor.withdraw(token) };
                self.result = Some(Err(error));
            } else {
                return Some(waiting(monitor, &mut self.patience));
            }
            None
        })
    }

    fn failure(&self, monitor: &Monitor<'_, K>) -> Option<Error> {
        let objection = self.watch.and_then(|watch| {
            let terms = self.token.terms();
            let listed = monitor.list.before(self.token);
            let ahead = listed.map(|other| other.terms().claim);
            let mut claims = ahead.chain(monitor.pending_ahead_of(terms.rank));
            (watch.objection(terms.claim)).or_else(|| claims.find_map(|c| watch.objection(c)))
        });
        objection
            .or_else(|| (self.deadline.is_some_and(sys::has_passed)).then_some(Error::TimedOut))
    }
}

impl<K: Kind> Placed for Waiter<'_, K> {
    fn ticket(&mut self) -> Option<u64> {
        let token = self.token;
        self.visit(|_, _| token.ticket())
    }
}
