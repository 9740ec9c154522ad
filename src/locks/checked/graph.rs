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

use super::current_thread::ThreadKey;
use super::message::{self, Edge, EdgeKind};
use super::request::{ActiveRequest, QueueStatus};
use crate::engine::admission::{Holders, Rank, conflicts};
use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound::{Excluded, Unbounded};

/// Where a request is queued. Positions sort by lock, and then in the order of that lock's queue.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct QueuePosition {
    lock_address: usize,
    rank: Rank,
    ticket: u64,
}

#[derive(Clone, Copy)]
struct Node<'a> {
    request: &'a ActiveRequest<'a>,
    position: QueuePosition,
}

/// A search's progress with one lock. With it the search visits each of the lock's holders and
/// requests once, though a queue of `n` requests has about `n² / 2` edges.
struct LockSearch {
    /// The lock's holders that are nodes, and that no edge from this lock has led to yet.
    unvisited_holders: Vec<(ThreadKey, Holders)>,
    /// The lock's requests before this position have been visited.
    visited_up_to: QueuePosition,
}

#[derive(Default)]
pub(super) struct WaitForGraph<'a> {
    nodes: BTreeMap<ThreadKey, Node<'a>>,
    /// The same requests, by position.
    queues: BTreeMap<QueuePosition, ThreadKey>,
}

impl<'a> WaitForGraph<'a> {
    pub(super) const fn new() -> Self {
        Self {
            nodes: BTreeMap::new(),
            queues: BTreeMap::new(),
        }
    }

    /// Adds a request that is queued with `ticket`, and refuses one request of each cycle that it
    /// closes. `may_hold` is false only if the requesting thread holds no checked lock.
    pub(super) fn insert(&mut self, request: &'a ActiveRequest<'a>, ticket: u64, may_hold: bool) {
        let thread = request.record.key;
        let position = QueuePosition {
            lock_address: request.lock.address(),
            rank: request.info.rank,
            ticket,
        };
        // The thread's previous request is still here if this one comes from a tracing subscriber,
        // during the event about the end of that request.
        self.remove(thread);
        self.nodes.insert(thread, Node { request, position });
        self.queues.insert(position, thread);

        // No edge leads to a thread that holds nothing and has no request behind it.
        if !may_hold && self.is_last_in_queue(position) {
            return;
        }
        while let Some(cycle) = self.cycle_through(thread) {
            if self.confirm(&cycle) {
                self.break_cycle(cycle);
            }
        }
    }

    pub(super) fn remove(&mut self, thread: ThreadKey) {
        if let Some(node) = self.nodes.remove(&thread) {
            self.queues.remove(&node.position);
        }
    }

    fn is_last_in_queue(&self, position: QueuePosition) -> bool {
        let next = self.queues.range((Excluded(position), Unbounded)).next();
        next.is_none_or(|(next, _)| next.lock_address != position.lock_address)
    }

    /// The shortest cycle through `start`, beginning with its edge, by a breadth-first search.
    fn cycle_through(&self, start: ThreadKey) -> Option<Vec<Edge<'a>>> {
        let mut locks = BTreeMap::new();
        let mut reached_by = BTreeMap::new();
        let mut frontier = VecDeque::from([start]);
        while !reached_by.contains_key(&start) {
            let node = *self.nodes.get(&frontier.pop_front()?)?;
            let search = locks.entry(node.position.lock_address);
            let search = search.or_insert_with(|| self.start_search(node));
            for (next, kind) in self.successors(node, search) {
                reached_by.entry(next).or_insert_with(|| {
                    frontier.push_back(next);
                    let from = node.request;
                    Edge { from, kind }
                });
            }
        }
        let previous = |edge: &Edge<'a>| {
            let thread = edge.from.record.key;
            (thread != start).then(|| reached_by[&thread])
        };
        let mut cycle: Vec<_> = std::iter::successors(Some(reached_by[&start]), previous).collect();
        cycle.reverse();
        Some(cycle)
    }

    /// The state of a search that has visited nothing of the lock for which `node` waits.
    fn start_search(&self, node: Node<'a>) -> LockSearch {
        LockSearch {
            unvisited_holders: node.request.lock.threads.holders_among(&self.nodes),
            // The first position that the lock's queue can have.
            visited_up_to: QueuePosition {
                rank: Rank::Upgrade,
                ticket: 0,
                ..node.position
            },
        }
    }

    /// The threads that `node` waits for, except those that `search` has already visited.
    fn successors(
        &self,
        node: Node<'a>,
        search: &mut LockSearch,
    ) -> impl Iterator<Item = (ThreadKey, EdgeKind)> {
        let from = search.visited_up_to;
        search.visited_up_to = from.max(node.position);
        let ahead = self.queues.range(from..search.visited_up_to);
        let claim = node.request.info.claim;
        let holders = &mut search.unvisited_holders;
        let holders = holders.extract_if(.., move |(_, holds)| conflicts(*holds, claim));
        let holders = holders.map(|(thread, _)| (thread, EdgeKind::Holder));
        holders.chain(ahead.map(|(_, &thread)| (thread, EdgeKind::AheadInQueue)))
    }

    fn source_of(&self, edge: &Edge<'a>) -> Node<'a> {
        self.nodes[&edge.from.record.key]
    }

    /// Whether every member of `cycle` will go on waiting. If not, the first member that will not is
    /// removed from the graph, so that the caller can search again.
    fn confirm(&mut self, cycle: &[Edge<'a>]) -> bool {
        for edge in cycle {
            let node = self.source_of(edge);
            match node.request.queue_status(node.position.ticket) {
                QueueStatus::Waiting => continue,
                // This cannot be left to the member's own thread. The request ahead of it may time
                // out before that thread looks, and the member would then wait outside the graph.
                QueueStatus::BehindOwnHold => self.refuse(node, None),
                QueueStatus::Ended => self.remove(node.request.record.key),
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
    fn break_cycle(&mut self, mut cycle: Vec<Edge<'a>>) {
        let Some(first) = cycle.iter().position(|edge| !edge.from.is_relock()) else {
            // Only wrong records lead here, as after unsafe code has handed a hold to another thread.
            return self.remove(cycle[0].from.record.key);
        };
        cycle.rotate_left(first);
        self.refuse(self.source_of(&cycle[0]), Some(message::of_cycle(&cycle)));
    }

    /// Makes the request of `node` fail, unless the engine has granted it by the time that it wakes.
    fn refuse(&mut self, node: Node<'a>, cycle_message: Option<String>) {
        node.request.refuse(cycle_message);
        node.request.lock.base.engine.wake(node.position.ticket);
        self.remove(node.request.record.key);
    }
}
