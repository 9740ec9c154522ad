//! What a checked lock or mutex does around each call to the engine.
//!
//! A hold is recorded after its grant and struck out before its release. So the records may lack a
//! hold but never show one that is not there, and nothing is refused on their word by mistake.

use super::record::{Ask, Record, Site};
use super::registry::Registry;
use super::report::Report;
use super::waiter::Waiter;
use super::{nesting, sentry, story};
use crate::engine::admission::{Claim, Rank};
use crate::engine::{Audience, Condition, Paced, Wakeup};
use crate::locks::base::{Base, WRITE};
use crate::values::{Access, Error, Request};
use std::panic::Location;
use std::time::Instant;

/// The base comes first, since events give its address as the lock's.
#[repr(C)]
pub(super) struct Checker {
    pub(super) base: Base<Paced>,
    pub(super) registry: Registry,
}

impl Checker {
    pub(super) const fn new(base: Base<Paced>) -> Self {
        Self {
            base,
            registry: Registry::new(),
        }
    }

    pub(super) fn request(&self, claim: Claim, request: &Request, at: Site) -> Result<(), Error> {
        let record = self.registry.mine();
        let ask = Ask {
            claim,
            rank: claim.rank(request.is_expedited()),
            at,
        };
        let asking = record.ask(ask);
        let waiter = Waiter::new(self, &record, ask, asking.own, Some(request));
        let outcome = sentry::watching(&waiter, |watch| {
            self.base.acquire(claim, request, Audience::Watcher(watch))
        });
        let outer = asking.end(&outcome);
        if outcome.result == Err(Error::WouldDeadlock) {
            self.tell(&record, waiter);
        } else if let Some(outer) = outer
            && ask.rank == Rank::Ordinary
            && !request.is_poll()
        {
            record.nested(outer, at);
            let is_news = || nesting::is_news(outer, at);
            self.base.tracer.nested_read(outer, at, is_news);
        }
        outcome.result
    }

    /// Emits the story of a refusal, and keeps it for the panic that may follow.
    #[cold]
    fn tell(&self, record: &Record, mut refused: Waiter<'_>) {
        let cycle = refused.verdict.take().flatten();
        let story = cycle.unwrap_or_else(|| story::of_own_hold(&refused));
        self.base.tracer.deadlock(&story);
        record.keep_story(story);
    }

    /// The story of the refusal that the calling thread has just had.
    pub(super) fn explain(&self) -> String {
        self.registry.mine().take_story()
    }

    #[cfg_attr(debug_assertions, track_caller)]
    pub(super) fn weaken(&self, from: Access, to: Option<Access>) {
        self.strike_out(&self.registry.mine(), from, to);
        self.base.weaken(from, to);
    }

    /// Says where the hold was taken, if that is known.
    fn strike_out(&self, record: &Record, from: Access, to: Option<Access>) -> Option<Site> {
        let taken_at = record.weaken(from, to);
        if taken_at.is_none() {
            // It was taken under another identity, as through another copy of this crate. Whose
            // record has it cannot be told, so none is believed.
            self.registry.roll.forget_holds(from);
        }
        taken_at
    }

    pub(super) fn wait(&self, condition: &Condition<Paced>, deadline: Option<Instant>) -> Wakeup {
        let record = self.registry.mine();
        // lock_api does not pass on the place of a wait, so the guard's own place stands for it.
        let taken_at = self.strike_out(&record, Access::Write, None);
        let ask = Ask {
            claim: WRITE,
            rank: Rank::Ordinary,
            at: taken_at.unwrap_or(Location::caller()),
        };
        let waiter = Waiter::retaking(self, &record, ask);
        let (wakeup, outcome) = sentry::watching(&waiter, |watch| {
            self.base.wait(condition, deadline, Some(watch))
        });
        record.ask(ask).end(&outcome);
        wakeup
    }

    pub(super) fn report(&self) -> Report {
        let snapshot = self.base.snapshot();
        let (threads, earlier) = self.registry.roll.report();
        Report {
            snapshot,
            threads,
            earlier,
        }
    }
}
