//! The slow path: one function for every request that the fast path did not grant.

use super::Engine;
use super::monitor::Monitor;
use super::pace::{self, Patience, Step};
use crate::engine::admission::{Claim, conflicts};
use crate::engine::queue::{Entry, Terms, Token};
use crate::engine::state::Holders;
use crate::sys::{self, scheduler};
use crate::values::Access;
use crate::values::Error;
use crate::values::Request;
use std::time::Instant;

/// How a request ended.
#[derive(Clone, Copy)]
pub(crate) struct Outcome {
    pub(crate) result: Result<(), Error>,
    /// `None` if the request never had to wait.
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

impl Engine {
    /// Makes a request. For `own`, see [`Terms`].
    pub(crate) fn request(&self, claim: Claim, request: &Request, own: Option<Holders>) -> Outcome {
        let Err(holders) = self.try_open(claim) else {
            return Outcome::at_once(Ok(()));
        };
        if claim == Claim::New(Access::Read) && holders.is_full() {
            super::too_many_readers();
        }
        let terms = Terms {
            claim,
            rank: claim.rank(request.is_expedited()),
            held_back: conflicts(holders, claim),
            own: own.filter(|_| !request.is_poll()),
        };
        let deadline: Option<Instant> = request.expiry();
        if request.is_poll() {
            Outcome::at_once(self.poll(terms, Error::WouldBlock))
        } else if terms.holds_back(claim) {
            Outcome::at_once(Err(Error::WouldDeadlock))
        } else if deadline.is_some_and(sys::has_passed) {
            Outcome::at_once(self.poll(terms, Error::TimedOut))
        } else {
            self.queue(terms, deadline)
        }
    }

    /// A closed word does not say that anyone is ahead, so unless a holder is in the way the
    /// answer has to come from the list.
    fn poll(&self, terms: Terms, failure: Error) -> Result<(), Error> {
        if terms.held_back && terms.own.is_none() {
            return Err(failure);
        }
        self.poll_queue(terms, failure)
    }

    fn queue(&self, terms: Terms, deadline: Option<Instant>) -> Outcome {
        Token::lend(terms, |token: &Token, entry: Entry| {
            self.inbox.push(entry);
            let first: bool = self.state.announce().is_open();
            let since = Instant::now();
            let mut waiter = Waiter {
                engine: self,
                token,
                deadline,
                patience: Patience::FRESH,
            };
            if first {
                waiter.watch(terms.claim);
            }
            let result: Result<(), Error> = waiter.wait();
            let ticket: u64 = token.ticket();
            let waited: bool = result.is_err() || token.waited.get();
            Outcome {
                result,
                wait: waited.then_some(Wait { ticket, since }),
            }
        })
    }
}

/// A thread whose token is pushed and announced on `engine`.
struct Waiter<'a> {
    engine: &'a Engine,
    token: &'a Token,
    deadline: Option<Instant>,
    patience: Patience,
}

impl Waiter<'_> {
    /// The first in line watches the word before it goes to the mutex. While it does, the holder
    /// leaves with its one atomic operation, and the waiter then settles the queue itself.
    fn watch(&mut self, claim: Claim) {
        if !self.engine.pace.grantee_needs(scheduler::current_cpu()) {
            self.patience.spin = pace::spin(self.deadline, || {
                let word = self.engine.state.load();
                !word.has_arrivals() || !conflicts(word.holders(), claim) || self.token.is_granted()
            });
        }
    }

    fn wait(&mut self) -> Result<(), Error> {
        while !self.token.is_granted() {
            if let Some(step) = self.engine.settled(|monitor| self.visit(monitor))? {
                let granted = || self.token.is_granted();
                self.engine.pace.take(step, self.deadline, granted);
            }
        }
        self.engine.pace.started(self.token.cpu.get());
        Ok(())
    }

    /// Gives up, sleeps, or says what to do outside the mutex. Grants are made under the mutex
    /// too, so of a grant and an expiry exactly one happens.
    fn visit(&mut self, mut monitor: Monitor<'_, '_>) -> Result<Option<Step>, Error> {
        if self.token.is_granted() {
            return Ok(None);
        }
        let failure: Option<Error> = if monitor.is_behind_own(self.token) {
            Some(Error::WouldDeadlock)
        } else {
            (self.deadline.is_some_and(sys::has_passed)).then_some(Error::TimedOut)
        };
        if let Some(error) = failure {
            // SAFETY: the token is ours and announced, and is not granted: that was checked under
            // the mutex, which is still held.
            unsafe { monitor.withdraw(self.token) };
            return Err(error);
        }
        monitor.wake_the_doomed(self.token);
        let pace = &self.engine.pace;
        let step: Step = pace.next_step(
            &monitor.list,
            self.token,
            scheduler::current_cpu(),
            &mut self.patience,
        );
        if step == Step::Sleep && monitor.sleep(self.token, self.deadline) {
            self.patience = Patience::FRESH;
        }
        Ok(Some(step))
    }
}
