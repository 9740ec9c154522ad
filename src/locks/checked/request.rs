//! One request, as the other threads see it while it waits.

use super::checker::Checker;
use super::fork_safe::ForkSafe;
use super::record::{Record, RequestInfo};
use super::report::{Blocked, BlockedOn};
use crate::engine::admission::{Claim, Holders, conflicts};
use crate::values::{self, Request};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

pub(super) struct ActiveRequest<'a> {
    pub(super) lock: &'a Checker,
    pub(super) record: &'a Record,
    pub(super) ask: RequestInfo,
    /// One of each access that the thread holds of the same lock.
    pub(super) own: Holders,
    /// `None` for a condition variable that is taking its mutex back.
    request: Option<&'a Request>,
    /// Set by the thread that refuses the request. It then wakes the request through the engine's
    /// inner mutex, which orders this flag.
    refused: AtomicBool,
    /// The description of the cycle for which the request was refused.
    cycle_message: ForkSafe<Option<String>>,
}

/// What has become of a request that was seen to wait.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum QueueStatus {
    Waiting,
    /// It stands behind a request that waits for its own hold, and so will be refused anyway.
    BehindOwnHold,
    Ended,
}

impl<'a> ActiveRequest<'a> {
    pub(super) fn new(
        lock: &'a Checker,
        record: &'a Record,
        ask: RequestInfo,
        own: Holders,
        request: Option<&'a Request>,
    ) -> Self {
        Self {
            lock,
            record,
            ask,
            own,
            request,
            refused: AtomicBool::new(false),
            cycle_message: ForkSafe::new(None),
        }
    }

    pub(super) fn relock(lock: &'a Checker, record: &'a Record, ask: RequestInfo) -> Self {
        Self::new(lock, record, ask, Holders::NONE, None)
    }

    pub(super) fn can_be_refused(&self) -> bool {
        self.request.is_some()
    }

    pub(super) fn refuse(&self, cycle_message: Option<String>) {
        self.cycle_message.with(|message| *message = cycle_message);
        self.refused.store(true, Relaxed);
    }

    pub(super) fn is_refused(&self) -> bool {
        self.refused.load(Relaxed)
    }

    pub(super) fn take_cycle_message(&self) -> Option<String> {
        self.cycle_message.with(Option::take)
    }

    /// Shows in the reports of the locks that the thread holds what it is waiting for.
    pub(super) fn show_blocked(&self, on: BlockedOn) {
        self.record.thread.set_blocked(Some(Blocked {
            on,
            lock_name: self.lock.base.tracer.name(),
            lock_address: std::ptr::from_ref(&self.lock.base).addr(),
            at: self.ask.at,
            since: std::time::Instant::now(),
        }));
    }

    pub(super) fn is_timed(&self) -> bool {
        self.request.and_then(Request::expiry).is_some()
    }

    /// Asks the engine about the request, which had this `ticket`.
    pub(super) fn queue_status(&self, ticket: u64) -> QueueStatus {
        let queue = self.lock.base.snapshot().queue;
        let Some(place) = queue.iter().position(|other| other.ticket == ticket) else {
            return QueueStatus::Ended;
        };
        let waits_for_us = |other| conflicts(self.own, claim_of(other));
        if queue[..place].iter().any(waits_for_us) {
            QueueStatus::BehindOwnHold
        } else {
            QueueStatus::Waiting
        }
    }
}

fn claim_of(waiter: &values::Waiter) -> Claim {
    if waiter.upgrade {
        Claim::Upgrade
    } else {
        Claim::New(waiter.access)
    }
}
