//! Who waits for whom, among the untimed requests of all checked locks.
//!
//! A thread waits for the holders that conflict with its request, and for the requests ahead of it.
//! A grant, a release or a downgrade changes only the holds of a thread that is running, and a
//! running thread is in no cycle. So a cycle forms only as a request arrives, and runs through that
//! request, even if it overtakes. Arrivals take turns here, and the one that closes a cycle finds it.
//!
//! A request stays in the graph for a moment after it has ended, so before anything is refused the
//! engine is asked about each member of the cycle. All were waiting before the search began. If each
//! still waits afterwards, then all waited throughout it, with the holds that it saw.

use super::current_thread::ThreadKey;
use super::message::{self, Edge, EdgeKind};
use super::request::{ActiveRequest, QueueStatus};
use crate::engine::admission::{Holders, Rank, conflicts};
use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound::{Excluded, Unbounded};
use std::ptr;

/// Sorts the requests of each lock together, in the order of its queue. A lock stays at its address
/// while a request waits for it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct QueuePosition {
    lock: usize,
    rank: Rank,
    ticket: u64,
}

#[derive(Clone, Copy)]
struct Node<'a> {
    waiter: &'a ActiveRequest<'a>,
    place: QueuePosition,
}

/// How far a search has come with one lock, so that it passes each request and holder once.
struct LockSearch {
    /// The holders that wait for something, and have not been reached through this lock.
    holders: Vec<(ThreadKey, Holders)>,
    /// The requests before this place have been reached.
    reached: QueuePosition,
}

#[derive(Default)]
pub(super) struct WaitForGraph<'a> {
    nodes: BTreeMap<ThreadKey, Node<'a>>,
    queues: BTreeMap<QueuePosition, ThreadKey>,
}

impl<'a> WaitForGraph<'a> {
    pub(super) const fn new() -> Self {
        Self {
            nodes: BTreeMap::new(),
            queues: BTreeMap::new(),
        }
    }

    /// Adds a request that waits with `ticket`, and refuses one request of each cycle that it closes.
    pub(super) fn insert(&mut self, waiter: &'a ActiveRequest<'a>, ticket: u64, may_hold: bool) {
        let key = waiter.record.key;
        let place = QueuePosition {
            lock: ptr::from_ref(waiter.lock).addr(),
            rank: waiter.ask.rank,
            ticket,
        };
        // A tracing subscriber can wait before its thread's last request has been taken out.
        self.leave(key);
        self.nodes.insert(key, Node { waiter, place });
        self.queues.insert(place, key);

        if !may_hold && self.is_last(place) {
            return;
        }
        while let Some(cycle) = self.cycle_through(key) {
            if self.confirm(&cycle) {
                self.break_cycle(cycle);
            }
        }
    }

    pub(super) fn leave(&mut self, key: ThreadKey) {
        if let Some(node) = self.nodes.remove(&key) {
            self.queues.remove(&node.place);
        }
    }

    fn is_last(&self, place: QueuePosition) -> bool {
        let next = self.queues.range((Excluded(place), Unbounded)).next();
        next.is_none_or(|(next, _)| next.lock != place.lock)
    }

    /// The shortest cycle that starts and ends at `start`.
    fn cycle_through(&self, start: ThreadKey) -> Option<Vec<Edge<'a>>> {
        let mut locks = BTreeMap::new();
        let mut reached_by = BTreeMap::new();
        let mut frontier = VecDeque::from([start]);
        while !reached_by.contains_key(&start) {
            let node = *self.nodes.get(&frontier.pop_front()?)?;
            let search = locks.entry(node.place.lock);
            let search = search.or_insert_with(|| self.start_search(node));
            for (next, reason) in self.successors(node, search) {
                reached_by.entry(next).or_insert_with(|| {
                    frontier.push_back(next);
                    let waiter = node.waiter;
                    Edge { waiter, reason }
                });
            }
        }
        let before = |edge: &Edge<'a>| {
            let key = edge.waiter.record.key;
            (key != start).then(|| reached_by[&key])
        };
        let mut cycle: Vec<_> = std::iter::successors(Some(reached_by[&start]), before).collect();
        cycle.reverse();
        Some(cycle)
    }

    fn start_search(&self, node: Node<'a>) -> LockSearch {
        LockSearch {
            holders: node.waiter.lock.threads.holders_among(&self.nodes),
            reached: QueuePosition {
                rank: Rank::Upgrade,
                ticket: 0,
                ..node.place
            },
        }
    }

    /// Those that `node` waits for, unless the search has come to them through this lock already.
    fn successors(
        &self,
        node: Node<'a>,
        search: &mut LockSearch,
    ) -> impl Iterator<Item = (ThreadKey, EdgeKind)> {
        let from = search.reached;
        search.reached = from.max(node.place);
        let ahead = self.queues.range(from..search.reached);
        let claim = node.waiter.ask.claim;
        let holders = (search.holders).extract_if(.., move |(_, holds)| conflicts(*holds, claim));
        let holders = holders.map(|(key, _)| (key, EdgeKind::Holder));
        holders.chain(ahead.map(|(_, &key)| (key, EdgeKind::AheadInQueue)))
    }

    fn node_of(&self, edge: &Edge<'a>) -> Node<'a> {
        self.nodes[&edge.waiter.record.key]
    }

    /// Whether every member will go on waiting. The first that will not is taken out.
    fn confirm(&mut self, cycle: &[Edge<'a>]) -> bool {
        for edge in cycle {
            let node = self.node_of(edge);
            match node.waiter.queue_status(node.place.ticket) {
                QueueStatus::Waiting => continue,
                // Made certain, since whatever has doomed it may time out before it looks.
                QueueStatus::BehindOwnHold => self.refuse(node, None),
                QueueStatus::Ended => self.leave(node.waiter.record.key),
            }
            return false;
        }
        true
    }

    /// Refuses the arrival or, if that is a condition variable's, the next member that is not. All
    /// that wait for a mutex wait for its holder, so this ends the arrival's other cycles too.
    ///
    /// There is such a member: of threads in a wait on a condition variable, the last to begin had
    /// its mutex after the others had taken all that they hold.
    fn break_cycle(&mut self, mut cycle: Vec<Edge<'a>>) {
        let Some(first) = cycle.iter().position(|edge| edge.waiter.can_be_refused()) else {
            return self.leave(cycle[0].waiter.record.key);
        };
        cycle.rotate_left(first);
        self.refuse(self.node_of(&cycle[0]), Some(message::of_cycle(&cycle)));
    }

    /// A request that has been granted already takes no notice.
    fn refuse(&mut self, node: Node<'a>, message: Option<String>) {
        node.waiter.refuse(message);
        node.waiter.lock.base.engine.rouse(node.place.ticket);
        self.leave(node.waiter.record.key);
    }
}
