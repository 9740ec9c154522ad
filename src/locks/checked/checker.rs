//! What a checked lock or mutex does around each call to the engine.
//!
//! A hold is recorded after its grant and struck out before its release. So the records may lack a
//! hold but never show one that is not there, and nothing is refused on their word by mistake.

use super::record::{CallSite, Record, RequestInfo};
use super::report::{BlockedOn, Report};
use super::request::ActiveRequest;
use super::thread_table::ThreadTable;
use super::{graph_guard, message, nested_reads};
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
    pub(super) threads: ThreadTable,
}

impl Checker {
    pub(super) const fn new(base: Base<Paced>) -> Self {
        Self {
            base,
            threads: ThreadTable::new(),
        }
    }

    pub(super) fn request(
        &self,
        claim: Claim,
        request: &Request,
        at: CallSite,
    ) -> Result<(), Error> {
        let record = self.threads.current_record();
        let ask = RequestInfo {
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
        let waiter = ActiveRequest::new(self, &record, ask, own, Some(request));
        let (outcome, outer) = graph_guard::with_guard(&waiter, |guard| {
            let engine = &self.base.engine;
            let uncontended = engine.try_alone(claim);
            let outcome = if uncontended {
                Outcome::at_once(Ok(()))
            } else {
                engine.request(claim, request, Audience::Watcher(guard))
            };
            if guard.has_queued() {
                record.thread.set_blocked(None);
            }
            let outer = asking.end(&outcome);
            if !uncontended || trace::wants_holds() {
                self.base.tracer.ended(claim, request, &outcome);
            }
            (outcome, outer)
        });
        if outcome.result == Err(Error::WouldDeadlock) {
            self.report_refusal(&record, waiter);
        } else if let Some(outer) = outer
            && ask.rank == Rank::Ordinary
            && !request.is_poll()
        {
            record.count_nested_read(outer, at);
            let first_seen = || nested_reads::first_seen(outer, at);
            self.base.tracer.nested_read(outer, at, first_seen);
        }
        outcome.result
    }

    /// Emits the story of a refusal, and keeps it for the panic that may follow.
    #[cold]
    fn report_refusal(&self, record: &Record, refused: ActiveRequest<'_>) {
        let cycle = refused.take_cycle_message();
        let message = cycle.unwrap_or_else(|| message::of_own_hold(&refused));
        self.base.tracer.deadlock(&message);
        record.set_refusal_message(message);
    }

    /// The story of the refusal that the calling thread has just had.
    pub(super) fn explain(&self) -> String {
        self.threads.current_record().take_refusal_message()
    }

    #[cfg_attr(debug_assertions, track_caller)]
    pub(super) fn weaken(&self, from: Access, to: Option<Access>) {
        self.base.report_weakening(from, to);
        self.remove_hold(&self.threads.current_record(), from, to);
        self.base.engine.leave(from, to);
    }

    /// Says where the hold was taken, if that is known.
    fn remove_hold(&self, record: &Record, from: Access, to: Option<Access>) -> Option<CallSite> {
        let taken_at = record.weaken(from, to);
        if taken_at.is_none() {
            // It was taken under another identity, as through another copy of this crate. Whose
            // record has it cannot be told, so none is believed.
            self.threads.forget_holds(from);
        }
        taken_at
    }

    pub(super) fn wait(&self, condition: &Condition<Paced>, deadline: Option<Instant>) -> Wakeup {
        let record = self.threads.current_record();
        self.base.report_weakening(Access::Write, None);
        // lock_api does not pass on the place of a wait, so the guard's own place stands for it.
        let taken_at = self.remove_hold(&record, Access::Write, None);
        let ask = RequestInfo {
            claim: WRITE,
            rank: Rank::Ordinary,
            at: taken_at.unwrap_or(Location::caller()),
        };
        let waiter = ActiveRequest::relock(self, &record, ask);
        waiter.show_blocked(BlockedOn::Notification);
        graph_guard::with_guard(&waiter, |guard| {
            let (wakeup, outcome) = self.base.wait_unreported(condition, deadline, Some(guard));
            record.thread.set_blocked(None);
            record.ask(ask).end(&outcome);
            self.base.tracer.ended(WRITE, &Request::new(), &outcome);
            wakeup
        })
    }

    pub(super) fn report(&self) -> Report {
        let snapshot = self.base.snapshot();
        let (threads, earlier) = self.threads.report();
        Report {
            snapshot,
            threads,
            earlier,
        }
    }
}
