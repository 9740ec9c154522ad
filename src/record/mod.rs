//! A flight recorder: who held each lock, for how long, and from which line. It needs the feature
//! `record`.
//!
//! It covers every family and every call, except on `untraced` locks, and changes no order: a
//! delegated section is still delegated. Each thread writes a buffer of its own, which keeps its
//! latest [entries](Entry) and the totals of its [sites](Site).
//! [Debugging](crate::manual::debugging#why-was-it-late) shows how to use a recording.
//!
//! ```
//! use fifo_rwlock::{RawRwLock, RwLock, record};
//!
//! static POSE: RwLock<f64> = RwLock::from_raw(RawRwLock::named("pose"), 0.0);
//!
//! record::start();
//! *POSE.write() += 0.5;
//! record::stop();
//!
//! let recording = record::capture();
//! println!("{recording}");
//! assert_eq!(recording.sites()[0].lock, Some("pose"));
//! ```
//!
//! # Limits
//!
//! - **Memory.** A buffer takes 28 kB, and 80 bytes for each entry that it keeps. It is never freed.
//!   When its thread ends it passes to the next new thread, with its totals, and that thread's entries
//!   gradually overwrite the old ones. A thread that ends without releasing a hold keeps its buffer.
//! - **256 sites** fit in a buffer. A request at a further site has an entry, but is in no total.
//! - **64 holds and waits at once** fit in a buffer. A further request has no entry either. The table
//!   says how many requests each of these two limits left out.
//! - **A request made before [`start`] or after [`stop`]** is not recorded, so the time of its hold
//!   counts as idle in an [`Explanation`].
//! - **A release** ends its own thread's latest hold of that lock and access. So a hold stays in
//!   progress if unsafe code releases it on another thread, or its guard is leaked. And a nested read
//!   that was not recorded ends the entry of the read around it.
//! - **A notified `Condvar` waiter** may sleep until it has the mutex. Its wait for the mutex counts
//!   only from when it wakes, and shows only once it has ended.
//! - **lock_api does not pass on the caller's line** for a `ReentrantMutex`, or when `bump` and
//!   `unlocked` lock again. Those entries give a line of lock_api. A `Condvar` wait gives the line
//!   that locked its mutex, or a line of this crate if that was not recorded.
//! - **A thread-local destructor's request** may be left out, once the thread's buffer has been passed on.
//!   Where std keeps thread-locals on the heap, as on Windows with the GNU toolchain, a hold that a
//!   destructor releases can stay in progress.
//!   A thread's first recorded request calls `std::thread::current`, so it must not come after std
//!   has destroyed the thread's handle, as it can in the destructor of a C library's key.
//! - **A thread's first recorded request allocates, and can wait for a [`capture`].** It does so before
//!   it takes the lock, unless it is the end of a `Condvar` wait, but under any older holds. So call
//!   [`prepare_thread`] in every thread that shares a lock with a real-time one. And make a global
//!   allocator's locks `untraced`, unless it can be re-entered at that point.
//! - **A lock's name and a call's line** are kept as pointers. Do not unload a library that has given
//!   one to the recording before the last `capture`.
//! - **The child of a `fork`** has the parent's recording and goes on with it. The waits and holds
//!   of the parent's other threads stay in progress there. Only on Linux can the child go on if the
//!   `fork` came during another thread's `capture` or first request.
//! - **Each copy of this crate** in a process, as in a `cdylib`, has a recorder of its own.

// | File | Job |
// |---|---|
// | `observer` | Turns what the observation point reports into entries |
// | `switch` | Starts and stops the recorder |
// | `this_thread`, `pool` | Find the calling thread's buffer, and pass it on |
// | `writer`, `buffer`, `stored`, `slot` | A buffer, from its operations down to its atomics |
// | `capture` | Copies the buffers into a `Recording` |
// | `recording`, `values`, `table`, `explain`, `trace_file` | What users do with that |
mod buffer;
mod capture;
mod explain;
pub(crate) mod observer;
mod pool;
mod recording;
mod slot;
mod stored;
mod switch;
mod table;
mod this_thread;
mod trace_file;
mod values;
mod writer;

pub use explain::Explanation;
pub use recording::Recording;
pub use values::{Entry, Site};

// A buffer's files take this mutex, atomic and two limits from here, so that the loom model can give them others.
use crate::sys::Mutex;
use std::sync::atomic::AtomicU64;
/// At most the bits of a `u64`.
const MAX_OPEN: usize = 64;
const MAX_SITES: usize = 256;

use std::time::Instant;
use switch::Switch;

/// How many entries a thread keeps if it has not called `prepare_thread`.
const DEFAULT_ENTRIES: usize = 1024;

static SWITCH: Switch = Switch(AtomicU64::new(0));

/// Forgets what was recorded, and begins to record. It never blocks or allocates.
pub fn start() {
    SWITCH.start();
}

/// Records no further requests, and keeps what was recorded. The waits and holds that are in progress
/// still get their grants and their ends.
///
/// It never blocks or allocates, so a loop that finds itself late can call it.
pub fn stop() {
    SWITCH.stop();
}

/// Allocates and touches the calling thread's buffer, with room for its latest `entries` that have
/// ended. From then on the thread records without allocating, blocking or making a system call, other
/// than any that the system needs to read its clock.
///
/// Without this call, the thread's first recorded request makes a buffer of 1,024 entries. A later
/// call changes the size, and keeps the latest entries that fit. With zero, the thread keeps only its
/// totals and what is in progress. This call itself can wait for a [`capture`].
///
/// # Panics
///
/// If the size in bytes overflows, as `Vec::with_capacity` does.
pub fn prepare_thread(entries: usize) {
    this_thread::prepare_exactly(entries);
}

/// Copies what has been recorded since [`start`]. Any thread may call it, while the recorder runs or
/// after it has stopped, and it never delays a prepared thread.
///
/// Every wait and hold that lasts throughout the call is in the copy. While threads are recording,
/// the totals can be out by the requests that end during the call.
#[must_use]
pub fn capture() -> Recording {
    let generation = SWITCH.generation();
    let buffers = || pool::all().map(|pooled| &pooled.buffer).collect();
    // A capture allocates while it has a buffer locked. If the allocator's request were this thread's
    // first, it could take that buffer and wait for the lock.
    this_thread::unrecorded(|| capture::capture(buffers, generation, Instant::now))
}
