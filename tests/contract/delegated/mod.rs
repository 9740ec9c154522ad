//! Delegated sections. A *helper* is a thread that runs the section of another, its *caller*.

mod calls;
#[cfg(all(target_os = "linux", feature = "tracing"))]
mod events;
#[cfg(target_os = "linux")]
mod helped;
#[cfg(target_os = "linux")]
mod who_helps;

use fifo_rwlock::{Access, Request};
use std::thread::{self, ThreadId};
use support::subject::Subject;

/// A delegated call, which returns the thread that ran its section.
fn runner<L: Subject>(access: Access, how: Request) -> impl FnOnce(&L) -> ThreadId + Send {
    move |lock| {
        lock.delegate(access, how, || thread::current().id())
            .unwrap()
    }
}
