//! One request, as the other threads see it while it waits.

use super::checker::Checker;
use super::record::{Ask, Record};
use crate::engine::admission::{Claim, Holders, conflicts};
use crate::values::{self, Request};
use std::sync::OnceLock;

pub(super) struct Waiter<'a> {
    pub(super) lock: &'a Checker,
    pub(super) record: &'a Record,
    pub(super) ask: Ask,
    /// One of each access that the thread holds of the same lock.
    pub(super) own: Holders,
    /// `None` for a condition variable that is taking its mutex back.
    request: Option<&'a Request>,
    /// Set to refuse the request: with the story of a cycle, or without, for its own hold.
    pub(super) verdict: OnceLock<Option<String>>,
}

/// What has become of a request that was seen to wait.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    Waits,
    /// It stands behind a request that waits for its own hold, and so will be refused anyway.
    Doomed,
    Gone,
}

impl<'a> Waiter<'a> {
    pub(super) fn new(
        lock: &'a Checker,
        record: &'a Record,
        ask: Ask,
        own: Holders,
        request: Option<&'a Request>,
    ) -> Self {
        Self {
            lock,
            record,
            ask,
            own,
            request,
            verdict: OnceLock::new(),
        }
    }

    pub(super) fn retaking(lock: &'a Checker, record: &'a Record, ask: Ask) -> Self {
        Self::new(lock, record, ask, Holders::NONE, None)
    }

    pub(super) fn can_be_refused(&self) -> bool {
        self.request.is_some()
    }

    pub(super) fn is_timed(&self) -> bool {
        self.request.and_then(Request::expiry).is_some()
    }

    /// Asks the engine about the request, which had this `ticket`.
    pub(super) fn standing(&self, ticket: u64) -> Standing {
        let queue = self.lock.base.snapshot().queue;
        let Some(place) = queue.iter().position(|other| other.ticket == ticket) else {
            return Standing::Gone;
        };
        let waits_for_us = |other| conflicts(self.own, claim_of(other));
        if queue[..place].iter().any(waits_for_us) {
            Standing::Doomed
        } else {
            Standing::Waits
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
