//! The entries and sites of a recording, as users see them.

#![forbid(unsafe_code)]

use crate::values::{Access, Error};
use std::panic::Location;
use std::sync::Arc;
use std::thread::ThreadId;
use std::time::{Duration, Instant};

/// One request, and the hold that it got.
///
/// An upgrade, a downgrade or a `Condvar` wait ends one entry and starts another. A delegated
/// section's entry is its caller's, with the times at which the section ran, on whichever thread.
///
/// | `granted` | `ended` | The request |
/// |---|---|---|
/// | `None` | `None` | is waiting |
/// | `Some` | `None` | holds the lock |
/// | `Some` | `Some` | has held the lock |
/// | `None` | `Some` | has failed, with `error` |
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// The lock's name, if it has one.
    pub lock: Option<&'static str>,
    /// The lock's address, as in its events. A later lock may have the same one.
    pub lock_id: usize,
    /// The thread that made the request.
    pub thread: ThreadId,
    /// That thread's name, if it has one.
    pub thread_name: Option<Arc<str>>,
    /// Where the request was made. After a `Condvar` wait, where the mutex was locked before it.
    pub at: &'static Location<'static>,
    /// What it asked for. A mutex's requests are writes.
    pub access: Access,
    /// Whether it was expedited.
    pub expedited: bool,
    /// Whether it was the upgrade of an upgradable read.
    pub upgrade: bool,
    /// Whether it had to wait, or is waiting.
    pub waited: bool,
    /// When it was made. After a `Condvar` wait, when the thread woke.
    pub asked: Instant,
    /// When its thread, or the helper that ran its section, saw the grant.
    pub granted: Option<Instant>,
    /// When it failed, or its release began. So holds that conflict never overlap.
    pub ended: Option<Instant>,
    /// Why it failed.
    pub error: Option<Error>,
}

impl Entry {
    /// When the request stopped waiting, if it has.
    pub(super) fn answered(&self) -> Option<Instant> {
        self.granted.or(self.ended)
    }

    /// How messages and traces refer to the lock.
    pub(super) fn lock_label(&self) -> String {
        match self.lock {
            Some(name) => name.to_owned(),
            None => format!("{:#x}", self.lock_id),
        }
    }

    /// How messages and traces refer to the thread.
    pub(super) fn thread_label(&self) -> String {
        match &self.thread_name {
            Some(name) => name.to_string(),
            None => format!("{:?}", self.thread),
        }
    }
}

/// The totals of all the requests that have one lock name, source location and access.
///
/// They cover all the time since [`start`](super::start), and not only the entries that are kept. A
/// wait or a hold that is in progress counts with its length so far.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Site {
    /// The lock's name. All the unnamed locks that one line takes share a site.
    pub lock: Option<&'static str>,
    /// Where the requests were made.
    pub at: &'static Location<'static>,
    /// What they asked for.
    pub access: Access,
    /// How many there were.
    pub requests: u64,
    /// How many had to wait, whether or not they were then granted.
    pub waits: u64,
    /// How many failed.
    pub failures: u64,
    /// The longest time from a request to its grant or failure.
    pub longest_wait: Duration,
    /// The sum of those times.
    pub total_wait: Duration,
    /// The longest time from a grant to its release.
    pub longest_hold: Duration,
    /// The sum of those times.
    pub total_hold: Duration,
}

impl Site {
    pub(super) fn new(
        lock: Option<&'static str>,
        at: &'static Location<'static>,
        access: Access,
    ) -> Self {
        Self {
            lock,
            at,
            access,
            requests: 0,
            waits: 0,
            failures: 0,
            longest_wait: Duration::ZERO,
            total_wait: Duration::ZERO,
            longest_hold: Duration::ZERO,
            total_hold: Duration::ZERO,
        }
    }
}
