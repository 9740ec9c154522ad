//! The wait-for graph: which thread waits for which, among the untimed requests of all checked locks.
//!
//! A node is a thread with a waiting request. It has an edge to each thread whose hold conflicts
//! with that request, and to each thread whose request is ahead in the same queue. The edges are not
//! stored. A search derives them from the threads' records and from the order of the requests.
//!
//! # Why one search for each new request finds every cycle
//!
//! A grant, a release or a downgrade changes only the holds of a thread that is running, and a
//! running thread is in no cycle. So a cycle can form only when a request is queued, and it passes
//! through that request, even if the request overtakes others. Requests enter the graph one at a
//! time, under its mutex, so the last member of a cycle to enter finds all the others there.
//!
//! # Why a cycle that is refused is real
//!
//! A request stays in the graph for a moment after it has ended, so a search can find a cycle that
//! does not exist. Therefore each member is looked up in its lock's queue before any is refused.
//! Every member was waiting before the search began. If every one is still waiting afterwards, then
//! all waited throughout the search, and the holds that the search saw did not change.
//!
//! # Why a long queue does not make a search long
//!
//! Requests for one lock that have the same claim conflict with the same holders. So among the
//! requests ahead of a node, the first with each claim leads wherever the others do, and the search
//! follows only those, and the new request itself. No search is made at all for a thread that
//! nobody waits for.

use super::current_thread::ThreadKey;
use super::held_locks;
use super::map::{Map, new_map};
use super::message::{self, Edge, EdgeKind};
use super::queues::{Position, Queues};
use super::request::{ActiveRequest, QueueStatus};
use std::collections::VecDeque;

#[derive(Clone, Copy)]
struct Node<'a> {
    request: &'a ActiveRequest<'a>,
    ticket: u64,
}

impl Node<'_> {
    #[inline]
    fn thread(self) -> ThreadKey {
        self.request.record.key
    }

    #[inline]
    fn position(self) -> Position {
        Position {
            lock: self.request.record.lock_id.address(),
            claim: self.request.info.claim,
            place: (self.request.info.rank, self.ticket),
        }
    }
}

#[derive(Default)]
pub(super) struct WaitForGraph<'a> {
    nodes: Map<ThreadKey, Node<'a>>,
    /// The same requests, by position.
    queues: Queues,
}

impl<'a> WaitForGraph<'a> {
    #[inline]
    pub(super) const fn new() -> Self {
        Self {
            nodes: new_map(),
            queues: Queues::new(),
        }
    }

    /// Adds the calling thread's request, which is queued with `ticket`, and refuses one request of
    /// each cycle that it closes.
    #[inline]
    pub(super) fn insert(&mut self, request: &'a ActiveRequest<'a>, ticket: u64) {
        let node = Node { request, ticket };
        let thread = node.thread();
        // The thread's previous request is still here if this one comes from a tracing subscriber,
        // during the event about the end of that request.
        self.remove(thread);
        self.nodes.insert(thread, node);
        self.queues.insert(node.position(), thread);

        let may_be_awaited = self.queues.has_request_behind(node.position())
            || held_locks::may_hold_any(|lock| self.queues.has_request_for(lock.address()));
        if !may_be_awaited {
            return;
        }
        while let Some(cycle) = self.cycle_through(thread) {
            if self.confirm(&cycle) {
                self.break_cycle(cycle);
            }
        }
    }

    #[inline]
    pub(super) fn remove(&mut self, thread: ThreadKey) {
        if let Some(node) = self.nodes.remove(&thread) {
            self.queues.remove(node.position());
        }
    }

    /// The shortest cycle through `thread`, beginning with its edge, by a breadth-first search.
    #[inline]
    fn cycle_through(&self, thread: ThreadKey) -> Option<Vec<Edge<'a>>> {
        let start = *self.nodes.get(&thread)?;
        // The pairs of a lock and a claim whose conflicting holders have been reached.
        let mut searched: Map<(usize, usize), ()> = new_map();
        let mut reached_by: Map<ThreadKey, Edge<'a>> = new_map();
        let mut frontier = VecDeque::from([start]);
        while !reached_by.contains_key(&thread) {
            let node = frontier.pop_front()?;
            let (from, position) = (node.request, node.position());
            let mut reach = |next: ThreadKey, kind: EdgeKind| {
                if let Some(&next_node) = self.nodes.get(&next)
                    && !reached_by.contains_key(&next)
                {
                    reached_by.insert(next, Edge { from, kind });
                    frontier.push_back(next_node);
                }
            };
            let key = (position.lock, position.claim_index());
            if searched.insert(key, ()).is_none() {
                for holder in from.lock.threads.holders_that_block(position.claim) {
                    reach(holder, EdgeKind::Holder);
                }
            }
            if start.position().is_ahead_of(position) {
                reach(thread, EdgeKind::AheadInQueue);
            }
            for (_, ahead) in self.queues.first_ahead_of(position) {
                reach(ahead, EdgeKind::AheadInQueue);
            }
        }
        let previous = |edge: &Edge<'a>| {
            let source = edge.from.record.key;
            (source != thread).then(|| reached_by[&source])
        };
        let mut cycle: Vec<_> =
            std::iter::successors(Some(reached_by[&thread]), previous).collect();
        cycle.reverse();
        Some(cycle)
    }

    #[inline]
    fn source_of(&self, edge: &Edge<'a>) -> Node<'a> {
        self.nodes[&edge.from.record.key]
    }

    /// Whether every member of `cycle` will go on waiting. If not, the first member that will not is
    /// removed from the graph, so that the caller can search again.
    #[inline]
    fn confirm(&mut self, cycle: &[Edge<'a>]) -> bool {
        for edge in cycle {
            let node = self.source_of(edge);
            match node.request.queue_status(node.ticket) {
                QueueStatus::Waiting => continue,
                // This cannot be left to the member's own thread. The request ahead of it may time
                // out before that thread looks, and the member would then wait outside the graph.
                QueueStatus::BehindOwnHold => self.refuse(node, None),
                QueueStatus::Ended => self.remove(node.thread()),
            }
            return false;
        }
        true
    }

    /// Refuses the first member of `cycle` that is not a relock. As a rule that is the new request.
    /// If the new request is a relock, its other cycles end too, since every request for a mutex
    /// waits for the same holder.
    ///
    /// A cycle cannot consist of relocks alone. Take the member whose `Condvar` wait began last. It
    /// held its mutex when the other members were already waiting, and they have acquired nothing
    /// since, so no member holds that mutex.
    #[inline]
    fn break_cycle(&mut self, mut cycle: Vec<Edge<'a>>) {
        let Some(first) = cycle.iter().position(|edge| !edge.from.is_relock()) else {
            // Only wrong records lead here, as after unsafe code has handed a hold to another thread.
            return self.remove(cycle[0].from.record.key);
        };
        cycle.rotate_left(first);
        self.refuse(self.source_of(&cycle[0]), Some(message::of_cycle(&cycle)));
    }

    /// Makes the request of `node` fail, unless the engine has granted it by the time that it wakes.
    #[inline]
    fn refuse(&mut self, node: Node<'a>, cycle_message: Option<String>) {
        node.request.refuse(cycle_message);
        node.request.lock.base.engine.wake(node.ticket);
        self.remove(node.thread());
    }
}
