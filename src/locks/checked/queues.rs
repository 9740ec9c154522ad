//! The requests of the wait-for graph, by the lock that they wait for and in its queue's order.

use super::current_thread::ThreadKey;
use super::map::{Map, new_map};
use crate::engine::admission::{Claim, Rank};
use crate::values::Access;
use std::collections::VecDeque;

/// A request's place in its lock's queue. A lower place is ahead.
pub(super) type Place = (Rank, u64);

/// Where a request is queued.
#[derive(Clone, Copy)]
pub(super) struct Position {
    /// The address of the lock's `LockId`.
    pub(super) lock: usize,
    pub(super) claim: Claim,
    pub(super) place: Place,
}

impl Position {
    #[inline]
    pub(super) fn is_ahead_of(self, other: Self) -> bool {
        self.lock == other.lock && self.place < other.place
    }

    /// A number from 0 to 3, which is different for each claim.
    #[inline]
    pub(super) fn claim_index(self) -> usize {
        match self.claim {
            Claim::New(Access::Read) => 0,
            Claim::New(Access::Upgradable) => 1,
            Claim::New(Access::Write) => 2,
            Claim::Upgrade => 3,
        }
    }
}

/// One lock's requests that have one claim, sorted by place.
type Requests = VecDeque<(Place, ThreadKey)>;

/// Only a lock that has a request in the graph has an entry.
#[derive(Default)]
pub(super) struct Queues(Map<usize, [Requests; 4]>);

impl Queues {
    #[inline]
    pub(super) const fn new() -> Self {
        Self(new_map())
    }

    #[inline]
    pub(super) fn insert(&mut self, position: Position, thread: ThreadKey) {
        let requests = &mut self.0.entry(position.lock).or_default()[position.claim_index()];
        let index = requests.partition_point(|&(place, _)| place < position.place);
        requests.insert(index, (position.place, thread));
    }

    #[inline]
    pub(super) fn remove(&mut self, position: Position) {
        let Some(queue) = self.0.get_mut(&position.lock) else {
            return;
        };
        let requests = &mut queue[position.claim_index()];
        requests.remove(requests.partition_point(|&(place, _)| place < position.place));
        if queue.iter().all(VecDeque::is_empty) {
            self.0.remove(&position.lock);
        }
    }

    #[inline]
    pub(super) fn has_request_for(&self, lock: usize) -> bool {
        self.0.contains_key(&lock)
    }

    /// Whether any request is behind the one that has been inserted at `position`.
    #[inline]
    pub(super) fn has_request_behind(&self, position: Position) -> bool {
        let mut last_of_each_claim = self.0[&position.lock].iter().filter_map(VecDeque::back);
        last_of_each_claim.any(|&(place, _)| place > position.place)
    }

    /// The first request with each claim, if it is ahead of the one that has been inserted at
    /// `position`. They come in the order of the queue.
    #[inline]
    pub(super) fn first_ahead_of(&self, position: Position) -> Vec<(Place, ThreadKey)> {
        let mut ahead: Vec<(Place, ThreadKey)> = Vec::new();
        for &(place, thread) in self.0[&position.lock].iter().filter_map(VecDeque::front) {
            if place < position.place {
                let index = ahead.partition_point(|&(other, _)| other < place);
                ahead.insert(index, (place, thread));
            }
        }
        ahead
    }
}
