//! The process's one wait-for graph, and the guard that keeps a request in it while it waits.
//!
//! The graph is `static`, but it refers to requests on their threads' stacks. This file has the
//! `unsafe` block that allows that, and everything on which its soundness depends.

use super::fork_safe::ForkSafe;
use super::graph::WaitForGraph;
use super::report::BlockedOn;
use super::request::ActiveRequest;
use crate::engine::admission::Claim;
use crate::engine::options::{Queued, WaitHook};
use crate::locks::own::OwnHolds;
use crate::sys;
use crate::values::Error;
use std::cell::Cell;
use std::mem;
use std::time::Duration;

/// The `sys::process_id` of the process whose requests are in the graph, and the graph.
static GRAPH: ForkSafe<(u32, WaitForGraph<'static>)> = ForkSafe::new((0, WaitForGraph::new()));

/// Runs `work` under the graph's mutex.
///
/// A child process inherits references to requests whose threads it does not have, and it reuses
/// their stacks. So its first call empties the graph, which does not follow those references.
fn with_graph(work: impl FnOnce(&mut WaitForGraph<'static>)) {
    let this_process = sys::process_id();
    GRAPH.with(|(process, graph)| {
        if mem::replace(process, this_process) != this_process {
            *graph = WaitForGraph::new();
        }
        work(graph);
    });
}

/// Runs `call_engine` with a guard for `request`, which it should give the engine as the `WaitHook`.
///
/// The closure only borrows the guard, so it cannot leak it and skip its destructor.
#[inline]
pub(super) fn with_guard<R>(
    request: &ActiveRequest<'_>,
    call_engine: impl FnOnce(&GraphGuard<'_>) -> R,
) -> R {
    call_engine(&GraphGuard {
        request,
        queued: Cell::new(false),
        in_graph: Cell::new(false),
    })
}

/// Adds an untimed request to the graph when the engine queues it, and removes it when dropped. It
/// also tells the engine when the request has to fail with `WouldDeadlock`.
pub(super) struct GraphGuard<'a> {
    request: &'a ActiveRequest<'a>,
    queued: Cell<bool>,
    in_graph: Cell<bool>,
}

impl GraphGuard<'_> {
    /// Whether the engine queued the request. If so, reports show its thread as blocked until the
    /// caller clears that.
    #[inline]
    pub(super) fn has_queued(&self) -> bool {
        self.queued.get()
    }
}

impl WaitHook for GraphGuard<'_> {
    #[inline]
    fn should_abort(&self, claim: Claim) -> Option<Error> {
        let refusal = self.request.is_refused().then_some(Error::WouldDeadlock);
        refusal.or_else(|| OwnHolds(self.request.own_holds).should_abort(claim))
    }

    #[inline]
    fn period(&self) -> Option<Duration> {
        OwnHolds(self.request.own_holds).period()
    }

    #[inline]
    fn on_queued(&self, queued: &mut dyn Queued) {
        let request = self.request;
        self.queued.set(true);
        if request.is_relock() {
            // Until now the thread was waiting for a notification, and not for the mutex.
            request.show_blocked(BlockedOn::Relock);
            request.record.show_request(request.info);
        } else {
            request.show_blocked(BlockedOn::Request(request.info.claim.access()));
        }
        if request.is_timed() {
            return;
        }
        // SAFETY: only the graph keeps this reference. The graph follows it only under its mutex,
        // and only in this process (see `with_graph`). `with_guard` drops this guard while the
        // request is still borrowed, and `drop` removes the reference under the same mutex.
        let request =
            unsafe { mem::transmute::<&ActiveRequest<'_>, &ActiveRequest<'static>>(request) };
        with_graph(|graph| {
            // Asking for the ticket makes `waiting()` count the request. That is done under the
            // graph's mutex, so that a thread which sees the count rise, and then makes a request,
            // enters the graph second and is the one refused. This holds only for a lone waiter:
            // another waiter's turn at the inner mutex can get the request counted sooner.
            if let Some(ticket) = queued.ticket() {
                self.in_graph.set(true);
                graph.insert(request, ticket);
            }
        });
    }
}

impl Drop for GraphGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.in_graph.get() {
            with_graph(|graph| graph.remove(self.request.record.key));
        }
    }
}
