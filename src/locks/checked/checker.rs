//! What a checked lock or mutex does around each call to the engine.
//!
//! Two rules fix the order of the steps:
//!
//! 1. A hold is recorded after the engine grants it, and removed from the record before the engine
//!    releases it. So a record can briefly lack a real hold, but it does not show one that has been
//!    released, which could get a request refused by mistake.
//! 2. A tracing event about a hold is emitted while that hold is recorded. The subscriber may wait
//!    for another checked lock, and a cycle through that wait can only be found from the record.
//!    This is why the code here calls the engine and the observation point separately, where the
//!    other locks leave both to `Base`.
//!
//! A request's orders are added before it is made, so they count even if it is refused or never ends.

use super::inversion::Inversion;
use super::record::RequestInfo;
use super::report::{BlockedOn, CallSite, Report};
use super::request::{ActiveRequest, LockRef};
use super::thread_table::ThreadTable;
use super::{graph_guard, held_locks, lock_order, message, nested_reads};
use crate::engine::admission::{Claim, Holders, Rank};
use crate::engine::{Adaptive, CondvarCore, Outcome, WaitOptions, Wakeup};
use crate::locks::base::{Base, WRITE};
use crate::values::{Access, Error, Request};
use std::panic::Location;

/// A plain lock, and the records of the threads that use it.
///
/// `base` is the first field because events give its address as the lock's.
///
/// `LAZY` has no effect but to make the methods generic: see "Who compiles the checks" in `mod.rs`.
#[repr(C)]
pub(super) struct Checker<const LAZY: bool = true> {
    pub(super) base: Base<Adaptive>,
    threads: ThreadTable,
}

impl<const LAZY: bool> Drop for Checker<LAZY> {
    fn drop(&mut self) {
        if let Some(lock) = self.threads.lock_id() {
            lock_order::remove_lock(&lock);
        }
    }
}

impl<const LAZY: bool> Checker<LAZY> {
    pub(super) const fn new(base: Base<Adaptive>) -> Self {
        Self {
            base,
            threads: ThreadTable::new(),
        }
    }

    fn lock_ref(&self) -> LockRef<'_> {
        LockRef {
            base: &self.base,
            threads: &self.threads,
        }
    }

    /// Makes the calling thread's request, which the program made at `at`.
    pub(super) fn request(
        &self,
        claim: Claim,
        request: &Request,
        at: CallSite,
    ) -> Result<(), Error> {
        let record = self.threads.current_record();
        let info = RequestInfo {
            claim,
            rank: claim.rank(request.is_expedited()),
            at,
        };
        let recorded = record.begin_request(info);
        let own_holds = match self.base.tracer.reported_hold() {
            // The caller is a subscriber, and the record lacks the hold that its event is about.
            Some(access) if recorded.own_holds == Holders::NONE => access.hold(),
            _ => recorded.own_holds,
        };
        let active = ActiveRequest::new(self.lock_ref(), &record, info, own_holds, Some(request));
        let added = lock_order::add_orders(&active);
        let (outcome, outer_hold) = graph_guard::with_guard(&active, |guard| {
            let (engine, mut observation) =
                (&self.base.engine, self.base.observe(claim, request, at));
            let uncontended = engine.try_uncontended(claim);
            let outcome = if uncontended {
                Outcome::at_once(Ok(()))
            } else {
                observation.may_wait();
                engine.acquire(claim, request, WaitOptions::with_hook(guard))
            };
            if guard.has_queued() {
                record.thread.set_blocked(None);
            }
            let outer_hold = recorded.finish(&outcome);
            if outcome.result.is_ok() {
                self.threads.note_holder(&record);
                held_locks::with(|held| held.add(&record, added.is_ordered));
            }
            if !uncontended || self.base.wants_grant(claim) {
                observation.end(&outcome);
            }
            (outcome, outer_hold)
        });
        if outcome.result == Err(Error::WouldDeadlock) {
            self.report_refusal(&active, &added.inversions);
            return outcome.result;
        }
        self.report_inversions(&added.inversions);
        if let Some(outer) = outer_hold
            && info.rank == Rank::Ordinary
            && !request.is_poll()
        {
            record.count_nested_read(outer, at);
            let first_seen = || nested_reads::first_seen(outer, at);
            self.base.tracer.nested_read(outer, at, first_seen);
        }
        outcome.result
    }

    /// Emits the message of a refusal as an event, and keeps it for the panic that may follow.
    ///
    /// A refused request has often closed an inversion too, which is the same mistake. So the first
    /// of its `inversions` goes in this event, instead of in one of its own.
    #[cold]
    fn report_refusal(&self, refused: &ActiveRequest<'_>, inversions: &[Inversion]) {
        let cycle = refused.take_cycle_message();
        let message = cycle.unwrap_or_else(|| message::of_own_hold(refused));
        let first = inversions.first().map(Inversion::message);
        self.base.tracer.deadlock(&message, first);
        self.report_inversions(inversions.get(1..).unwrap_or_default());
        refused.record.set_refusal_message(message);
    }

    fn report_inversions(&self, inversions: &[Inversion]) {
        for inversion in inversions {
            self.base.tracer.inversion(inversion.message());
        }
    }

    /// The message for the calling thread's request that has just been refused.
    pub(super) fn explain(&self) -> String {
        self.threads.current_record().take_refusal_message()
    }

    /// Releases the hold `from`, or downgrades it to `to`.
    #[cfg_attr(any(debug_assertions, feature = "record"), track_caller)]
    pub(super) fn release_or_downgrade(&self, from: Access, to: Option<Access>) {
        let released = self.base.observe_release(from, to);
        self.record_release(from, to);
        self.base.engine.release(from, to);
        released.close();
    }

    /// Records a release or a downgrade. Returns where the hold was taken, if the calling thread's
    /// record has it.
    fn record_release(&self, from: Access, to: Option<Access>) -> Option<CallSite> {
        let address = self.threads.id_address();
        let listed = held_locks::with(|held| held.release(address, from, to));
        let unlisted = || Some(self.threads.current_record().release(from, to)?.taken_at);
        let taken_at = listed.or_else(unlisted);
        if taken_at.is_none() {
            // The hold was taken by another thread, or through another copy of this crate. Any
            // record with that access could be the one that is now wrong, so all are cleared.
            self.threads.forget_holds(from);
        }
        taken_at
    }

    /// Releases the mutex, waits on `condition`, and locks the mutex again.
    pub(super) fn wait(&self, condition: &CondvarCore<Adaptive>, request: &Request) -> Wakeup {
        let record = self.threads.current_record();
        let observed_at = self.base.observe_condvar_wait();
        let taken_at = self.record_release(Access::Write, None);
        let info = RequestInfo {
            claim: WRITE,
            rank: WRITE.rank(request.is_expedited()),
            // lock_api's `Condvar::wait` does not pass on its caller's location, so messages give
            // the location at which the mutex was locked.
            at: taken_at.unwrap_or(Location::caller()),
        };
        let relock = ActiveRequest::relock(self.lock_ref(), &record, info);
        // The relock has no time limit, even if the wait for a notification has one.
        let added = lock_order::add_orders(&relock);
        relock.show_blocked(BlockedOn::Notification);
        let wakeup = graph_guard::with_guard(&relock, |guard| {
            let options = WaitOptions::with_hook(guard);
            let (wakeup, outcome, observation) =
                self.base
                    .wait_in_engine(condition, request, options, observed_at);
            record.thread.set_blocked(None);
            record.begin_request(info).finish(&outcome);
            self.threads.note_holder(&record);
            held_locks::with(|held| held.add(&record, added.is_ordered));
            observation.end(&outcome);
            wakeup
        });
        self.report_inversions(&added.inversions);
        wakeup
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
