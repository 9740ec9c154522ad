//! A request in progress, as the threads that search the wait-for graph see it.

use super::fork_safe::ForkSafe;
use super::record::{Record, RequestInfo};
use super::report::{Blocked, BlockedOn};
use super::thread_table::ThreadTable;
use crate::engine::Adaptive;
use crate::engine::admission::{Claim, Holders, conflicts};
use crate::locks::base::Base;
use crate::values::{self, Request};
use std::ptr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

/// The two parts of a checked lock, borrowed by a request for it.
#[derive(Clone, Copy)]
pub(super) struct LockRef<'a> {
    pub(super) base: &'a Base<Adaptive>,
    pub(super) threads: &'a ThreadTable,
}

impl LockRef<'_> {
    /// Identifies the lock for as long as it is borrowed, since it cannot move meanwhile.
    #[inline]
    pub(super) fn address(self) -> usize {
        ptr::from_ref(self.base).addr()
    }
}

/// A request, from the call until its return. It lives on the requesting thread's stack.
pub(super) struct ActiveRequest<'a> {
    pub(super) lock: LockRef<'a>,
    /// The requesting thread's record for `lock`.
    pub(super) record: &'a Record,
    pub(super) info: RequestInfo,
    /// What the requesting thread already holds of `lock`, counting each access once.
    pub(super) own_holds: Holders,
    /// The caller's timeout and so on. `None` for a relock.
    options: Option<&'a Request>,
    /// Set by the thread that refuses the request. That thread then wakes the requester through the
    /// engine's inner mutex, which orders this flag.
    refused: AtomicBool,
    /// The description of the cycle for which the request was refused.
    cycle_message: ForkSafe<Option<String>>,
}

/// What the engine's queue says about a request that is in the wait-for graph.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum QueueStatus {
    Waiting,
    /// A request ahead of this one waits for a hold of this one's thread. That alone is grounds to
    /// refuse this one, and its thread would do so at its next look at the queue.
    BehindOwnHold,
    /// The request has been granted or has failed.
    Ended,
}

impl<'a> ActiveRequest<'a> {
    #[inline]
    pub(super) fn new(
        lock: LockRef<'a>,
        record: &'a Record,
        info: RequestInfo,
        own_holds: Holders,
        options: Option<&'a Request>,
    ) -> Self {
        Self {
            lock,
            record,
            info,
            own_holds,
            options,
            refused: AtomicBool::new(false),
            cycle_message: ForkSafe::new(None),
        }
    }

    /// The request with which a `Condvar` wait takes its mutex back.
    #[inline]
    pub(super) fn relock(lock: LockRef<'a>, record: &'a Record, info: RequestInfo) -> Self {
        Self::new(lock, record, info, Holders::NONE, None)
    }

    /// A relock is never refused, because a `Condvar` wait has to return with its mutex.
    #[inline]
    pub(super) fn is_relock(&self) -> bool {
        self.options.is_none()
    }

    #[inline]
    pub(super) fn is_poll(&self) -> bool {
        self.options.is_some_and(Request::is_poll)
    }

    /// Whether the request has a time limit. Nothing else that may end its wait counts.
    #[inline]
    pub(super) fn is_timed(&self) -> bool {
        self.options.and_then(Request::expiry).is_some()
    }

    /// Marks the request as refused, for a cycle or, with `None`, for its own thread's hold. The
    /// caller then has to wake the requester.
    #[inline]
    pub(super) fn refuse(&self, cycle_message: Option<String>) {
        self.cycle_message.with(|message| *message = cycle_message);
        self.refused.store(true, Relaxed);
    }

    #[inline]
    pub(super) fn is_refused(&self) -> bool {
        self.refused.load(Relaxed)
    }

    #[inline]
    pub(super) fn take_cycle_message(&self) -> Option<String> {
        self.cycle_message.with(Option::take)
    }

    /// Makes the reports of the locks that the requester holds say what it is waiting for.
    #[inline]
    pub(super) fn show_blocked(&self, on: BlockedOn) {
        self.record.thread.set_blocked(Some(Blocked {
            on,
            lock_name: self.lock.base.tracer.name(),
            lock_address: self.lock.address(),
            at: self.info.at,
            since: Instant::now(),
        }));
    }

    /// Looks for the request in the engine's queue, by the `ticket` with which it was queued.
    #[inline]
    pub(super) fn queue_status(&self, ticket: u64) -> QueueStatus {
        let queue = self.lock.base.snapshot().queue;
        let Some(index) = queue.iter().position(|other| other.ticket == ticket) else {
            return QueueStatus::Ended;
        };
        let waits_for_own_hold = |other| conflicts(self.own_holds, claim_of(other));
        if queue[..index].iter().any(waits_for_own_hold) {
            QueueStatus::BehindOwnHold
        } else {
            QueueStatus::Waiting
        }
    }
}

#[inline]
fn claim_of(waiter: &values::Waiter) -> Claim {
    if waiter.upgrade {
        Claim::Upgrade
    } else {
        Claim::New(waiter.access)
    }
}
