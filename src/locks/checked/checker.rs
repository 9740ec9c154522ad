//! What a checked lock or mutex does around each call to the engine.
//!
//! A hold is recorded after its grant and struck out before its release. So the records may lack a
//! hold but never show one that is not there, and nothing is refused on their word by mistake.

use super::record::{Ask, Record, Site};
use super::report::{BlockedOn, Report};
use super::roll::Roll;
use super::waiter::Waiter;
use super::{nesting, sentry, story};
use crate::engine::admission::{Claim, Holders, Rank};
use crate::engine::{Audience, Condition, Outcome, Paced, Wakeup};
use crate::locks::base::{Base, WRITE};
use crate::trace;
use crate::values::{Access, Error, Request};
use std::panic::Location;
use std::time::Instant;

/// The base comes first, since events give its address as the lock's.
#[repr(C)]
pub(super) struct Checker {
    pub(super) base: Base<Paced>,
    pub(super) roll: Roll,
}

impl Checker {
    pub(super) const fn new(base: Base<Paced>) -> Self {
        Self {
            base,
            roll: Roll::new(),
        }
    }

    pub(super) fn request(&self, claim: Claim, request: &Request, at: Site) -> Result<(), Error> {
        let record = self.roll.mine();
        let ask = Ask {
            claim,
            rank: claim.rank(request.is_expedited()),
            at,
        };
        let asking = record.ask(ask);
        let own = match self.base.tracer.reported_hold() {
            // The caller is a subscriber, and the record lacks the hold that its event is about.
            Some(access) if asking.own == Holders::NONE => access.hold(),
            _ => asking.own,
        };
        let waiter = Waiter::new(self, &record, ask, own, Some(request));
        let (outcome, outer) = sentry::watching(&waiter, |sentry| {
            let engine = &self.base.engine;
            let uncontended = engine.try_alone(claim);
            let outcome = if uncontended {
                Outcome::at_once(Ok(()))
            } else {
                engine.request(claim, request, Audience::Watcher(sentry))
            };
            if sentry.has_queued() {
                record.thread.set_blocked(None);
            }
            let outer = asking.end(&outcome);
            if !uncontended || trace::wants_holds() {
                self.base.tracer.ended(claim, request, &outcome);
            }
            (outcome, outer)
        });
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
    fn tell(&self, record: &Record, refused: Waiter<'_>) {
        let cycle = refused.take_cycle_story();
        let story = cycle.unwrap_or_else(|| story::of_own_hold(&refused));
        self.base.tracer.deadlock(&story);
        record.keep_story(story);
    }

    /// The story of the refusal that the calling thread has just had.
    pub(super) fn explain(&self) -> String {
        self.roll.mine().take_story()
    }

    #[cfg_attr(debug_assertions, track_caller)]
    pub(super) fn weaken(&self, from: Access, to: Option<Access>) {
        self.base.report_weakening(from, to);
        self.strike_out(&self.roll.mine(), from, to);
        self.base.engine.leave(from, to);
    }

    /// Says where the hold was taken, if that is known.
    fn strike_out(&self, record: &Record, from: Access, to: Option<Access>) -> Option<Site> {
        let taken_at = record.weaken(from, to);
        if taken_at.is_none() {
            // It was taken under another identity, as through another copy of this crate. Whose
            // record has it cannot be told, so none is believed.
            self.roll.forget_holds(from);
        }
        taken_at
    }

    pub(super) fn wait(&self, condition: &Condition<Paced>, deadline: Option<Instant>) -> Wakeup {
        let record = self.roll.mine();
        self.base.report_weakening(Access::Write, None);
        // lock_api does not pass on the place of a wait, so the guard's own place stands for it.
        let taken_at = self.strike_out(&record, Access::Write, None);
        let ask = Ask {
            claim: WRITE,
            rank: Rank::Ordinary,
            at: taken_at.unwrap_or(Location::caller()),
        };
        let waiter = Waiter::retaking(self, &record, ask);
        waiter.show_blocked(BlockedOn::Notification);
        sentry::watching(&waiter, |sentry| {
            let (wakeup, outcome) = self.base.wait_unreported(condition, deadline, Some(sentry));
            record.thread.set_blocked(None);
            record.ask(ask).end(&outcome);
            self.base.tracer.ended(WRITE, &Request::new(), &outcome);
            wakeup
        })
    }

    pub(super) fn report(&self) -> Report {
        let snapshot = self.base.snapshot();
        let (threads, earlier) = self.roll.report();
        Report {
            snapshot,
            threads,
            earlier,
        }
    }
}
