//! Locks for development builds, which know their holders and refuse to deadlock.
//!
//! Swap them in by changing `use fifo_rwlock::{..}` to `use fifo_rwlock::checked::{..}`. The API
//! and the order are the plain locks'. They are slower, and **they allocate**, so they do not suit a
//! global allocator. They also read the clock at every request, so they panic on a target where std
//! has none, such as `wasm32-unknown-unknown`.
//!
//! # What is refused
//!
//! A request waits for the holders that conflict with it, and for the requests ahead of it in the
//! queue. A checked lock *refuses* a request, instead of letting it wait, in two cases.
//!
//! - **The request would close a cycle** of threads that wait for each other with no timeout, through
//!   any number of checked locks and mutexes. One request of the cycle is refused, and the others go
//!   on waiting. A cycle that includes a timed request is not refused, since the timeout ends it.
//! - **The request would wait for a hold that its own thread has on the same lock.** It is refused
//!   even if it has a timeout. The wait can be:
//!   - direct: a write or an upgrade while the thread has a read, any request while it has the
//!     write, or a second upgradable read;
//!   - or behind another thread's request that is waiting for that hold, even if that request may
//!     yet time out. If such a request overtakes one that is already waiting, that one is refused too.
//!
//! On a refusal, the `*_with` calls return [`WouldDeadlock`](crate::Error::WouldDeadlock), the `try_`
//! calls fail, and the others panic. Inside `with_upgraded`, `bump` and `unlocked`, lock_api turns
//! that panic into an abort. The panic message and a WARN event describe the cycle, with a line for
//! each of up to 32 threads. A poll, such as `try_read`, never waits, and so is never refused.
//!
//! A *nested read* is a read by a thread that already has one on the same lock. It deadlocks only if
//! a writer asks between the two. Otherwise it is granted and [counted](ThreadReport::nested_reads),
//! and a WARN event reports it once for each pair of source locations.
//!
//! # Lock-order inversions
//!
//! A thread that holds lock A and makes a request with no time limit for lock B *orders* A before B,
//! whatever the access. A cycle of such orders is an *inversion*: the threads could have deadlocked,
//! had they met. Each is reported once, as a WARN event and in [`inversions`], and no request is
//! refused for it. A poll or a timed request orders nothing, though the hold that it gets counts like
//! any other. A lock's orders move with it, and go when it is dropped.
//!
//! [Debugging](crate::manual::debugging) shows the messages, and lists the deadlocks that are not
//! found.

// # How the checks work
//
// A checked lock is a plain lock plus a *record* for each thread that has used it. The record says
// what that thread holds and asks for. A request that has to wait, and has no timeout, is added to
// the process's *wait-for graph*, which is then searched for a cycle through that request. A
// *relock* is the request with which a `Condvar` wait takes its mutex back.
//
// Inversions are found in a second graph, the *order graph*, whose nodes are locks. It remembers
// past requests, where the wait-for graph has only those that are waiting now.
//
// The public types call `checker`, which is the place to start reading. Each file imports only from
// those below it in this list.
//
//   checker         the steps of a request, a release and a `Condvar` wait
//   graph_guard     keeps a request in the graph while it waits; has the only `unsafe` block
//   graph           the wait-for graph, its search, and the choice of the request to refuse
//   queues          that graph's requests, in the order of each lock's queue
//   lock_order      the process's order graph and its list of inversions
//   order_graph     the type of that graph, which finds the cycle that a new edge closes
//   inversion       the public `Inversion`, and its text
//   held_locks      each thread's list of the locks that it holds
//   message         the text of a refusal
//   request         a request in progress, as other threads see it
//   nested_reads    the nested reads that have been reported
//   thread_table    one lock's records
//   record_cache    each thread's shortcut to its own records
//   reentry         the abort for a global allocator that takes a checked lock
//   record          one thread's use of one lock
//   known_orders    the part of a record that lets a repeated order skip the order graph
//   lock_id         what identifies a lock wherever it is moved
//   current_thread  what is known about a thread across all locks
//   report          the public `Report`
//   map             the hash map that all of these use
//   fork_safe       the mutex that all of these use
//
// The internal mutexes are taken in this order: the wait-for graph's, a thread table's, and then a
// record's or a thread's. A lock's inner mutex may be taken under the wait-for graph's. The order
// graph's is taken alone. None of them is held while a request sleeps or an event is emitted.
//
// # Who compiles the checks
//
// Most programs never use a checked lock, and should not wait for this module to compile. So every
// function here is generic or `#[inline]`, for which the compiler generates code only in a crate that
// calls it. The methods of `Checker`, through which a lock reaches all the rest, are generic and not
// `#[inline]`. A calling crate then has one copy of the checks, and not one in each codegen unit.

#![deny(unsafe_code)]

mod checker;
mod current_thread;
mod fork_safe;
mod graph;
#[expect(unsafe_code)]
mod graph_guard;
mod held_locks;
mod inversion;
mod known_orders;
mod lock_id;
mod lock_order;
mod map;
mod message;
mod nested_reads;
mod order_graph;
mod queues;
mod record;
mod record_cache;
mod reentry;
mod report;
mod request;
mod thread_table;
mod types;

pub use inversion::Inversion;
pub use lock_order::inversions;
pub use report::{EarlierThreads, Hold, Report, ThreadReport};
pub use types::*;

// What all the families share, so that a program can switch by changing only the path of its `use`.
#[doc(no_inline)]
pub use crate::{
    Access, Cancellation, CondvarExt, Error, MutexExt, Request, RwLockExt, Snapshot,
    WaitTimeoutResult, Waiter, lock_api, reader, writer,
};
