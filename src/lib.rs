//! A reader-writer lock that grants access in strict order of arrival, with a mutex and a condition
//! variable that do the same.
//!
//! A request waits for the holders and for the requests ahead of it. Only an upgrade, or a request
//! that is marked as *expedited*, can overtake it. That limits how many critical sections it waits
//! for, but not how long they take: a holder can be pre-empted. The `inherit` and `ceiling` locks
//! keep less urgent threads from doing that.
//!
//! On a plain lock that no other thread is using, acquiring and releasing are one atomic
//! read-modify-write each. A reader that joins other readers needs two to acquire.
//!
//! The design follows the lock in Chip Overclock's Diminuto C library, and shares no code with it.
//!
//! ```
//! use fifo_rwlock::{Request, RwLock, reader, writer};
//! use std::time::Duration;
//!
//! static BANK: RwLock<Vec<u64>> = RwLock::new(Vec::new());
//!
//! BANK.write().push(30);
//! writer!(accounts = BANK, Request::timeout(Duration::from_millis(5)), { accounts.push(12) })?;
//! assert_eq!(reader!(accounts = BANK, { accounts.iter().sum::<u64>() }), 42);
//! # Ok::<(), fifo_rwlock::Error>(())
//! ```
//!
//! [`RwLock`] has the methods of [`lock_api::RwLock`], as parking_lot's lock does, and those of
//! [`RwLockExt`].
//!
//! # Which lock to pick
//!
//! They all grant in the same order. `inherit` and `checked` export the same names as the root,
//! [`Request`], [`Error`], the traits and the macros included, so a program switches between these
//! three by changing the path in its `use`. The exception is `inherit::RawRwLock`, which takes a number
//! of readers: where nothing implies that, write `<RawRwLock>::named("x")`, as every family accepts.
//! `ceiling` has only a reader-writer lock, whose type also takes a priority.
//!
//! | From | Types | Pick it when | It costs |
//! |---|---|---|---|
//! | the crate's root | [`RwLock`], [`Mutex`], [`Condvar`] | no thread is more urgent than another | the least |
//! | `inherit` (Linux) | the same three | threads have real-time priorities: a waiter lends its priority to the threads that it waits for | more system calls under contention, and a limit on the threads that read at once |
//! | `ceiling` (Linux) | `RwLock` | every holder should run at one fixed priority, contended or not | system calls for each hold, and the privilege to raise a thread |
//! | [`checked`] | the same three | you are looking for a deadlock, or for who holds a lock | time, and it allocates |
//!
//! The [`manual`] has pages on [real-time use](manual::real_time), [debugging](manual::debugging),
//! [migrating](manual::migrating) from other locks, [C and C++](manual::c), and what the crate does to
//! [your process](manual::process).
//!
//! # Many threads: delegated sections
//!
//! With more busy threads than cores, most guards are granted to a thread that is not running, and
//! each such hand-off costs a context switch. [`RwLockExt::write_delegated`] and its kin take the
//! critical section as a closure instead. A waiter that is running can then execute it in its turn,
//! which keeps the order and saves the switch.
//!
//! ```
//! use fifo_rwlock::{RwLock, RwLockExt};
//!
//! let log = RwLock::new(Vec::new());
//! std::thread::scope(|scope| {
//!     for _ in 0..16 {
//!         scope.spawn(|| log.write_delegated(|lines| lines.push("done")));
//!     }
//! });
//! assert_eq!(log.read_delegated(Vec::len), 16);
//! ```
//!
//! # Ending a wait
//!
//! A [`Request`] can have a timeout or a deadline, and can name a [`Cancellation`], with which
//! another thread ends the wait. Do not loop on a short timeout instead: each one gives up the
//! request's place, so the loop may never get the lock.
//!
//! # Mutex and Condvar
//!
//! A [`Mutex`] is the lock with writers only, under the same rules. [`MutexExt`] has its requests,
//! and [`writer!`] brackets it. A [`ReentrantMutex`] is one that its holder can lock again.
//!
//! A [`Condvar`] never wakes spuriously, and [`CondvarExt`] has its waits that take a request.
//!
//! ```
//! use fifo_rwlock::{Condvar, Mutex};
//!
//! static JOBS: Mutex<Vec<u32>> = Mutex::new(Vec::new());
//! static POSTED: Condvar = Condvar::new();
//!
//! let worker = std::thread::spawn(|| {
//!     let mut jobs = JOBS.lock();
//!     POSTED.wait_while(&mut jobs, |jobs| jobs.is_empty());
//!     jobs.pop()
//! });
//! JOBS.lock().push(7);
//! POSTED.notify_one();
//! assert_eq!(worker.join().unwrap(), Some(7));
//! ```
//!
//! [real-time use]: manual::real_time
//!
#![doc = include_str!("../docs/rules.md")]
//!
//! # Cargo features
//!
//! | Feature | Gives |
//! |---|---|
//! | `tracing` (default) | events under the target `fifo_rwlock`: waits and timeouts at DEBUG, acquisitions and releases at TRACE, and warnings |
//! | `record` | the module `record`: a flight recorder of who waited for and held each lock, for how long, and from which line |
//! | `arc_lock` | guards that own an `Arc` of the lock: `read_arc`, `lock_arc`, `read_arc_with` and their kin |
//! | `serde` | `Serialize` and `Deserialize` for the locks; serializing takes a read, or locks a mutex |

mod api;
mod engine;
mod locks;
#[cfg(feature = "record")]
pub mod record;
#[cfg(not(feature = "record"))]
#[path = "record/off.rs"]
mod record;
mod sys;
mod trace;
mod values;

#[cfg(all(test, fifo_rwlock_loom))]
#[path = "../tests/internal/models/mod.rs"]
mod models;

#[cfg(all(
    test,
    feature = "_internal",
    target_os = "linux",
    not(fifo_rwlock_loom)
))]
#[path = "../tests/internal/mod.rs"]
mod internal;

#[cfg(any(all(doc, not(doctest)), all(doctest, target_os = "linux")))]
pub mod manual;

#[doc(hidden)]
pub use api::bracket as __private;
pub use api::{CondvarExt, MutexExt, RwLockExt};
pub use lock_api::{self, WaitTimeoutResult};
pub use locks::checked;
pub use locks::plain::*;
#[cfg(target_os = "linux")]
pub use locks::{ceiling, inherit};
pub use values::{Access, Cancellation, Error, Request, Snapshot, Waiter};
