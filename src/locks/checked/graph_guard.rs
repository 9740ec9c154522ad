//! Watches over a request, and keeps it in the process's one graph while it waits.
//!
//! The graph's mutex is taken before any lock's own, and only by a request that has to wait.

use super::current_thread;
use super::fork_safe::ForkSafe;
use super::graph::WaitForGraph;
use super::report::BlockedOn;
use super::request::ActiveRequest;
use crate::engine::admission::Claim;
use crate::engine::watch::{Placed, Watch};
use crate::locks::own::OwnHolds;
use crate::sys;
use crate::values::Error;
use std::cell::Cell;
use std::mem;
use std::time::Duration;

/// The graph, and the process whose threads are in it.
static GRAPH: ForkSafe<(u32, WaitForGraph<'static>)> = ForkSafe::new((0, WaitForGraph::new()));

/// In the child of a `fork`, it first lets go of the waiters that were lost, without touching them.
fn with_graph(work: impl FnOnce(&mut WaitForGraph<'static>)) {
    let us = sys::process_id();
    GRAPH.with(|(process, graph)| {
        if mem::replace(process, us) != us {
            *graph = WaitForGraph::new();
        }
        work(graph);
    });
}

/// Runs `request`, which makes the calling thread's request under the watch that it is given.
#[inline]
pub(super) fn with_guard<R>(
    waiter: &ActiveRequest<'_>,
    request: impl FnOnce(&GraphGuard<'_>) -> R,
) -> R {
    request(&GraphGuard {
        waiter,
        queued: Cell::new(false),
        in_graph: Cell::new(false),
    })
}

pub(super) struct GraphGuard<'a> {
    waiter: &'a ActiveRequest<'a>,
    queued: Cell<bool>,
    in_graph: Cell<bool>,
}

impl GraphGuard<'_> {
    /// Whether the request took a place in the queue, and so its thread is shown as blocked.
    pub(super) fn has_queued(&self) -> bool {
        self.queued.get()
    }
}

impl Watch for GraphGuard<'_> {
    fn objection(&self, claim: Claim) -> Option<Error> {
        let refusal = self.waiter.is_refused().then_some(Error::WouldDeadlock);
        refusal.or_else(|| OwnHolds(self.waiter.own).objection(claim))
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
            self.waiter.record.show_request(self.waiter.ask);
        }
        if self.waiter.is_timed() {
            return;
        }
        // SAFETY: only the graph keeps this reference, and it is followed only under the graph's
        // mutex, in this process. `watching` drops the sentry while `waiter` is still borrowed, and
        // that takes the reference out again under the same mutex.
        let waiter =
            unsafe { mem::transmute::<&ActiveRequest<'_>, &ActiveRequest<'static>>(self.waiter) };
        with_graph(|graph| {
            // Under the graph's mutex, so that whoever has seen a lone waiter in `waiting()` comes
            // to the graph after it. Among others, a neighbour's visit may count it sooner.
            if let Some(ticket) = request.ticket() {
                self.in_graph.set(true);
                graph.insert(waiter, ticket, current_thread::may_hold_a_lock());
            }
        });
    }
}

impl Drop for GraphGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.in_graph.get() {
            with_graph(|graph| graph.leave(self.waiter.record.key));
        }
    }
}
