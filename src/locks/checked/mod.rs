//! Locks for development builds, which know their holders and refuse to deadlock.
//!
//! Swap them in by changing `use fifo_rwlock::{..}` to `use fifo_rwlock::checked::{..}`. The API
//! and the order are the plain locks'. They are slower, and **they allocate**, so they do not suit a
//! global allocator.
//!
//! # What is refused
//!
//! - **A request that would close a cycle** of untimed waits, through any number of these locks and
//!   mutexes. A request waits for the conflicting holders and for the requests ahead of it. One
//!   request of the cycle is refused, and the others go on. A cycle with a timed request in it ends
//!   by itself, and is left to.
//! - **A request that its own thread's hold of the same lock is in the way of,** timed or not: a
//!   write or an upgrade over its read, anything over its write, a second upgradable read, and a
//!   request behind a waiter which is waiting for that hold, even if that waiter may yet time out.
//!   A request that is already waiting is refused if such a waiter overtakes it.
//!
//! The `*_with` calls then return [`WouldDeadlock`](crate::Error::WouldDeadlock), the `try_` calls
//! fail, and the others panic. Inside `with_upgraded`, `bump` and `unlocked`, lock_api turns that
//! panic into an abort. The panic and a WARN event tell the story of the cycle, a line for each
//! thread. A poll never waits, and so is never refused.
//!
//! A read inside the thread's own read deadlocks only if a writer asks in between. Otherwise it is
//! granted, [counted](ThreadReport::nested_reads), and warned of once for each place.
//!
//! `docs/debugging.md` shows the messages, and says what is not found.

#![deny(unsafe_code)]

mod checker;
mod current_thread;
mod faces;
mod fork_safe;
mod graph;
#[expect(unsafe_code)]
mod graph_guard;
mod message;
mod nested_reads;
mod record;
mod record_cache;
mod reentry;
mod report;
mod request;
mod thread_table;

pub use faces::*;
pub use report::{EarlierThreads, Hold, Report, ThreadReport};
