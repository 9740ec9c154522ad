//! The process's orders between locks, and the inversions that have been found among them.
//!
//! An untimed request *orders* each other lock that its thread holds before the lock that it asks
//! for. The orders are the edges of one graph, and a cycle in it is an inversion. An order is added
//! once, so the cycle that it closes is reported once.

use super::fork_safe::ForkSafe;
use super::held_locks::{self, HeldLocks};
use super::inversion::{Inversion, Order, PastRequest};
use super::lock_id::LockId;
use super::order_graph::OrderGraph;
use super::record::Record;
use super::request::ActiveRequest;
use std::sync::Arc;

/// How many inversions are kept for `inversions`.
const MAX_INVERSIONS: usize = 1024;

#[derive(Default)]
struct Orders {
    /// Its nodes are the addresses of `LockId`s.
    graph: OrderGraph<Order>,
    inversions: Vec<Inversion>,
}

/// Locked only inside `held_locks::with`, which keeps an allocator from locking it a second time.
static ORDERS: ForkSafe<Orders> = ForkSafe::new(Orders {
    graph: OrderGraph::new(),
    inversions: Vec::new(),
});

/// The lock-order inversions that have been found in this process, oldest first. Only the first
/// 1,024 are kept. An inversion stays in the list after its locks are dropped.
///
/// It needs neither a subscriber nor the `tracing` feature, so a test can end with it:
///
/// ```
/// use fifo_rwlock::checked::{self, Mutex};
///
/// let (from, to) = (Mutex::new(10), Mutex::new(0));
/// drop((from.lock(), to.lock()));
/// assert_eq!(checked::inversions(), []);
/// ```
#[must_use]
#[inline]
pub fn inversions() -> Vec<Inversion> {
    held_locks::with(|_| ORDERS.with(|orders| orders.inversions.clone()))
}

/// What `add_orders` did.
#[derive(Default)]
pub(super) struct Added {
    /// Whether the request is ordered after the locks that its thread holds.
    pub(super) is_ordered: bool,
    /// The inversions that the new orders closed. The caller has to emit their events.
    pub(super) inversions: Vec<Inversion>,
}

/// Adds the orders of the calling thread's `request`, unless it is a poll or has a time limit.
#[inline]
pub(super) fn add_orders(request: &ActiveRequest<'_>) -> Added {
    if request.is_poll() || request.is_timed() {
        return Added::default();
    }
    held_locks::with(|held| {
        let inversions = if held.is_empty() || are_known(held, request.record) {
            Vec::new()
        } else {
            add_unknown(held, request)
        };
        let is_ordered = true;
        Added {
            is_ordered,
            inversions,
        }
    })
}

/// Whether this thread has already added every order that a request with the record `asked` makes.
#[inline]
fn are_known(held: &HeldLocks, asked: &Record) -> bool {
    let before = held.before(asked).map(|record| &record.lock_id);
    asked.known_orders.with(|known| known.contains_all(before))
}

#[cold]
#[inline]
fn add_unknown(held: &mut HeldLocks, request: &ActiveRequest<'_>) -> Vec<Inversion> {
    let (asked, past_request) = (request.record, Arc::new(PastRequest::new(request)));
    let (mut inversions, mut has_stale) = (Vec::new(), false);
    for record in held.before(asked) {
        let before = &record.lock_id;
        if asked
            .known_orders
            .with(|known| known.contains_all([before]))
        {
            continue;
        }
        let Some((held_access, held_at)) = record.oldest_hold() else {
            has_stale = true;
            continue;
        };
        let order = Order {
            held_access,
            held_at,
            request: Arc::clone(&past_request),
            _locks: [before.clone(), asked.lock_id.clone()],
        };
        inversions.extend(ORDERS.with(|orders| orders.add(before, &asked.lock_id, order)));
        asked.known_orders.with(|known| known.insert(before));
    }
    if has_stale {
        held.remove_stale();
    }
    inversions
}

impl Orders {
    #[inline]
    fn add(&mut self, before: &LockId, after: &LockId, order: Order) -> Option<Inversion> {
        // If the guard of `before` was leaked, another thread may be dropping that lock. Either this
        // thread sees that here, or that one sees the mark, and waits for this mutex to remove it.
        if !(before.mark_ordered() && after.mark_ordered()) {
            return None;
        }
        let cycle = self
            .graph
            .insert(before.address(), after.address(), order)?;
        let inversion = Inversion::new(cycle.len(), &|step| cycle.label(step));
        if self.inversions.len() < MAX_INVERSIONS {
            self.inversions.push(inversion.clone());
        }
        Some(inversion)
    }
}

/// Removes the orders of a lock that is being dropped.
#[inline]
pub(super) fn remove_lock(lock: &LockId) {
    if lock.mark_dropped() {
        held_locks::with(|_| ORDERS.with(|orders| orders.graph.remove(lock.address())));
    }
}
