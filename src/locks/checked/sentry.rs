//! Watches over a request, and keeps it in the process's one graph while it waits.
//!
//! The graph's mutex is taken before any lock's own, and only by a request that has to wait.

use super::fork_safe::ForkSafe;
use super::graph::Graph;
use super::identity;
use super::report::BlockedOn;
use super::waiter::Waiter;
use crate::engine::admission::Claim;
use crate::engine::watch::{Placed, Watch};
use crate::locks::own::OwnHolds;
use crate::sys;
use crate::values::Error;
use std::cell::Cell;
use std::mem;
use std::time::Duration;

/// The graph, and the process whose threads are in it.
static GRAPH: ForkSafe<(u32, Graph<'static>)> = ForkSafe::new((0, Graph::new()));

/// In the child of a `fork`, it first lets go of the waiters that were lost, without touching them.
fn with_graph(work: impl FnOnce(&mut Graph<'static>)) {
    let us = sys::process_id();
    GRAPH.with(|(process, graph)| {
        if mem::replace(process, us) != us {
            *graph = Graph::new();
        }
        work(graph);
    });
}

/// Runs `request`, which makes the calling thread's request under the watch that it is given.
#[inline]
pub(super) fn watching<R>(waiter: &Waiter<'_>, request: impl FnOnce(&Sentry<'_>) -> R) -> R {
    request(&Sentry {
        waiter,
        queued: Cell::new(false),
        arrived: Cell::new(false),
    })
}

pub(super) struct Sentry<'a> {
    waiter: &'a Waiter<'a>,
    queued: Cell<bool>,
    arrived: Cell<bool>,
}

impl Sentry<'_> {
    /// Whether the request took a place in the queue, and so its thread is shown as blocked.
    pub(super) fn has_queued(&self) -> bool {
        self.queued.get()
    }
}

impl Watch for Sentry<'_> {
    fn objection(&self, claim: Claim) -> Option<Error> {
        let verdict = self.waiter.is_refused().then_some(Error::WouldDeadlock);
        verdict.or_else(|| OwnHolds(self.waiter.own).objection(claim))
    }

    fn period(&self) -> Option<Duration> {
        OwnHolds(self.waiter.own).period()
    }

    fn placed(&self, request: &mut dyn Placed) {
        self.queued.set(true);
        if self.waiter.can_be_refused() {
            let access = self.waiter.ask.claim.access();
            self.waiter.show_blocked(BlockedOn::Request(access));
        } else {
            // Until now it was waiting for a notification, and not for the mutex.
            self.waiter.show_blocked(BlockedOn::Relock);
            self.waiter.record.note(self.waiter.ask);
        }
        if self.waiter.is_timed() {
            return;
        }
        // SAFETY: only the graph keeps this reference, and it is followed only under the graph's
        // mutex, in this process. `watching` drops the sentry while `waiter` is still borrowed, and
        // that takes the reference out again under the same mutex.
        let waiter = unsafe { mem::transmute::<&Waiter<'_>, &Waiter<'static>>(self.waiter) };
        with_graph(|graph| {
            // Under the graph's mutex, so that whoever has seen a lone waiter in `waiting()` comes
            // to the graph after it. Among others, a neighbour's visit may count it sooner.
            if let Some(ticket) = request.ticket() {
                self.arrived.set(true);
                graph.arrive(waiter, ticket, identity::may_hold_a_lock());
            }
        });
    }
}

impl Drop for Sentry<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.arrived.get() {
            with_graph(|graph| graph.leave(self.waiter.record.who));
        }
    }
}
