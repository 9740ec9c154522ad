//! The public `Inversion`, and what is kept about each order so as to describe one.

use super::lock_id::LockId;
use super::message;
use super::record::RequestInfo;
use super::report::{CallSite, thread_label};
use super::request::ActiveRequest;
use crate::values::Access;
use std::fmt;
use std::sync::Arc;
use std::thread::Thread;

/// A cycle in the order in which checked locks have been taken, which could have been a deadlock.
/// [`inversions`](super::inversions) lists them.
///
/// `Display` and `Debug` both print a headline that names the locks, and then a line for each step
/// of the cycle: the thread, where it took the lock that it held, and where it asked for the next.
/// Of a cycle with more than 32 steps they print the first 16 and the last 16, and how many are left
/// out.
///
/// ```standalone_crate
/// use fifo_rwlock::checked::{self, Mutex, RawMutex};
///
/// let [a, b] = ["a", "b"].map(|name| Mutex::from_raw(RawMutex::named(name), ()));
/// drop((a.lock(), b.lock()));
/// drop((b.lock(), a.lock()));
/// let message = checked::inversions()[0].to_string();
/// assert!(message.starts_with("lock-order inversion: lock `a` before lock `b` before lock `a`"));
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct Inversion {
    message: Arc<str>,
}

impl Inversion {
    /// `order` gives each of the `length` orders of a cycle by its index. Each holds the lock that
    /// the one before it asks for.
    #[inline]
    pub(super) fn new<'a>(length: usize, order: &dyn Fn(usize) -> &'a Order) -> Self {
        let asked = |index: usize| &order(index).request.lock;
        let held = |index: usize| asked((index + length - 1) % length);
        let before = |index: usize| format!(" before {}", asked(index));

        let mut text = format!("lock-order inversion: {}", held(0));
        let [first, last] = message::steps_shown(length);
        text.extend(first.map(before));
        if !last.is_empty() {
            text += " before ...";
            text.extend(last.map(before));
        }
        text += &message::cycle_lines(length, &|index| order(index).line(held(index)));
        Self {
            message: text.into(),
        }
    }

    #[inline]
    pub(super) fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for Inversion {
    #[inline]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

/// The same as `Display`, so that a failed assertion is readable.
impl fmt::Debug for Inversion {
    #[inline]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

/// The hold and the request that first ordered one lock before another.
pub(super) struct Order {
    pub(super) held_access: Access,
    pub(super) held_at: CallSite,
    pub(super) request: Arc<PastRequest>,
    /// Keeps the two locks' addresses from being reused while the graph has this order. That matters
    /// if a lock is dropped through another copy of this crate, which leaves the order here.
    pub(super) _locks: [LockId; 2],
}

impl Order {
    #[inline]
    fn line(&self, held_lock: &str) -> String {
        let PastRequest {
            thread,
            lock,
            info,
            is_relock,
        } = &*self.request;
        let thread = thread_label(thread.name(), thread.id());
        let (access, at) = (self.held_access.name(), self.held_at);
        let request = if *is_relock {
            format!("needed {}", message::relock_of(*info, lock))
        } else {
            format!("asked for {}", message::request_for(*info, lock))
        };
        format!("\n  {thread} held {access} on {held_lock} (taken at {at}) and {request}")
    }
}

/// What is kept of a request, for all the orders that it made.
pub(super) struct PastRequest {
    thread: Thread,
    /// How messages refer to the lock that was asked for.
    lock: String,
    info: RequestInfo,
    is_relock: bool,
}

impl PastRequest {
    #[inline]
    pub(super) fn new(request: &ActiveRequest<'_>) -> Self {
        Self {
            thread: request.record.thread.handle.clone(),
            lock: request.lock.base.label(),
            info: request.info,
            is_relock: request.is_relock(),
        }
    }
}
