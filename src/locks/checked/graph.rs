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

use super::identity::Who;
use super::story::{self, Link, Reason};
use super::waiter::{Standing, Waiter};
use crate::engine::admission::{Holders, Rank, conflicts};
use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound::{Excluded, Unbounded};
use std::ptr;

/// Sorts the requests of each lock together, in the order of its queue. A lock stays at its address
/// while a request waits for it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    lock: usize,
    rank: Rank,
    ticket: u64,
}

#[derive(Clone, Copy)]
struct Node<'a> {
    waiter: &'a Waiter<'a>,
    place: Place,
}

/// How far a search has come with one lock, so that it passes each request and holder once.
struct Progress {
    /// The holders that wait for something, and have not been reached through this lock.
    holders: Vec<(Who, Holders)>,
    /// The requests before this place have been reached.
    reached: Place,
}

#[derive(Default)]
pub(super) struct Graph<'a> {
    nodes: BTreeMap<Who, Node<'a>>,
    queues: BTreeMap<Place, Who>,
}

impl<'a> Graph<'a> {
    pub(super) const fn new() -> Self {
        Self {
            nodes: BTreeMap::new(),
            queues: BTreeMap::new(),
        }
    }

    /// Adds a request that waits with `ticket`, and refuses one request of each cycle that it closes.
    pub(super) fn arrive(&mut self, waiter: &'a Waiter<'a>, ticket: u64, may_hold: bool) {
        let who = waiter.record.who;
        let place = Place {
            lock: ptr::from_ref(waiter.lock).addr(),
            rank: waiter.ask.rank,
            ticket,
        };
        // A tracing subscriber can wait before its thread's last request has been taken out.
        self.leave(who);
        self.nodes.insert(who, Node { waiter, place });
        self.queues.insert(place, who);

        if !may_hold && self.is_last(place) {
            return;
        }
        while let Some(cycle) = self.cycle_through(who) {
            if self.confirm(&cycle) {
                self.break_up(cycle);
            }
        }
    }

    pub(super) fn leave(&mut self, who: Who) {
        if let Some(node) = self.nodes.remove(&who) {
            self.queues.remove(&node.place);
        }
    }

    fn is_last(&self, place: Place) -> bool {
        let next = self.queues.range((Excluded(place), Unbounded)).next();
        next.is_none_or(|(next, _)| next.lock != place.lock)
    }

    /// The shortest cycle that starts and ends at `start`.
    fn cycle_through(&self, start: Who) -> Option<Vec<Link<'a>>> {
        let mut locks = BTreeMap::new();
        let mut reached_by = BTreeMap::new();
        let mut frontier = VecDeque::from([start]);
        while !reached_by.contains_key(&start) {
            let node = *self.nodes.get(&frontier.pop_front()?)?;
            let progress = locks.entry(node.place.lock);
            let progress = progress.or_insert_with(|| self.begin_with(node));
            for (next, reason) in self.in_the_way(node, progress) {
                reached_by.entry(next).or_insert_with(|| {
                    frontier.push_back(next);
                    let waiter = node.waiter;
                    Link { waiter, reason }
                });
            }
        }
        let before = |link: &Link<'a>| {
            let who = link.waiter.record.who;
            (who != start).then(|| reached_by[&who])
        };
        let mut cycle: Vec<_> = std::iter::successors(Some(reached_by[&start]), before).collect();
        cycle.reverse();
        Some(cycle)
    }

    fn begin_with(&self, node: Node<'a>) -> Progress {
        Progress {
            holders: node.waiter.lock.roll.holders_among(&self.nodes),
            reached: Place {
                rank: Rank::Upgrade,
                ticket: 0,
                ..node.place
            },
        }
    }

    /// Those that `node` waits for, unless the search has come to them through this lock already.
    fn in_the_way(
        &self,
        node: Node<'a>,
        progress: &mut Progress,
    ) -> impl Iterator<Item = (Who, Reason)> {
        let from = progress.reached;
        progress.reached = from.max(node.place);
        let ahead = self.queues.range(from..progress.reached);
        let claim = node.waiter.ask.claim;
        let holders = (progress.holders).extract_if(.., move |(_, holds)| conflicts(*holds, claim));
        let holders = holders.map(|(who, _)| (who, Reason::Holds));
        holders.chain(ahead.map(|(_, &who)| (who, Reason::IsAhead)))
    }

    fn node_of(&self, link: &Link<'a>) -> Node<'a> {
        self.nodes[&link.waiter.record.who]
    }

    /// Whether every member will go on waiting. The first that will not is taken out.
    fn confirm(&mut self, cycle: &[Link<'a>]) -> bool {
        for link in cycle {
            let node = self.node_of(link);
            match node.waiter.standing(node.place.ticket) {
                Standing::Waits => continue,
                // Made certain, since whatever has doomed it may time out before it looks.
                Standing::Doomed => self.refuse(node, None),
                Standing::Gone => self.leave(node.waiter.record.who),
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
    fn break_up(&mut self, mut cycle: Vec<Link<'a>>) {
        let Some(first) = cycle.iter().position(|link| link.waiter.can_be_refused()) else {
            return self.leave(cycle[0].waiter.record.who);
        };
        cycle.rotate_left(first);
        self.refuse(self.node_of(&cycle[0]), Some(story::of_cycle(&cycle)));
    }

    /// A request that has been granted already takes no notice.
    fn refuse(&mut self, node: Node<'a>, story: Option<String>) {
        node.waiter.refuse(story);
        node.waiter.lock.base.engine.rouse(node.place.ticket);
        self.leave(node.waiter.record.who);
    }
}
