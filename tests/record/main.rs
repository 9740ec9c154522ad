//! What the recorder promises. A process has one recorder, so these tests take turns.
//!
//! `contract/oracle/recorded.rs` compares recordings with the oracle's scripts, and `exit.rs` and
//! `races.rs` here are programs of their own.

mod allocator;
mod buffers;
mod common;
mod entries;
mod explain;
#[cfg(target_os = "linux")]
mod fork;
mod sites;
mod trace;

use common::{named, on_thread, spell, start};
use fifo_rwlock::record::{self, Entry, Recording};

/// Entries in a row, such as `W R+ W?`.
fn row(entries: &[Entry]) -> String {
    Vec::from_iter(entries.iter().map(spell)).join(" ")
}

/// What has been recorded so far, as a `row`.
fn recorded() -> String {
    row(record::capture().entries())
}

/// The latest entry of the thread called `name`.
#[track_caller]
fn entry_of<'a>(recording: &'a Recording, name: &str) -> &'a Entry {
    let is_its = |entry: &&Entry| entry.thread_name.as_deref() == Some(name);
    recording.entries().iter().rfind(is_its).expect(name)
}
