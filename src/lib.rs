//! A reader-writer lock that grants access in strict order of arrival.
//!
//! A wait is bounded by the requests ahead of it, and the order in a log is the order in which
//! things were asked for. With nobody waiting, acquiring and releasing are one atomic operation
//! each. It is modelled on the lock in Chip Overclock's Diminuto C library, and shares no code
//! with it.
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
//! [`RwLockExt`]. Two more locks have the same API: [`checked::RwLock`] knows its holders, and on
//! Linux `ceiling::RwLock` ends priority inversion.
//!
#![doc = include_str!("../docs/rules.md")]
//!
//! # Cargo features
//!
//! | Feature | Gives |
//! |---|---|
//! | `tracing` (default) | events for waits, timeouts, acquisitions and releases |
//! | `arc_lock` | guards that own an `Arc` of the lock: `read_arc` and its kin |
//! | `serde` | `Serialize` and `Deserialize` for the lock; serializing takes a read |

mod api;
mod engine;
mod locks;
mod sys;
mod trace;
mod values;

#[cfg(all(test, fifo_rwlock_loom))]
#[path = "../tests/models/mod.rs"]
mod models;

/// Every Rust snippet in the manual runs as a test, and each unsound use fails to compile.
#[cfg(all(doctest, target_os = "linux"))]
mod manual {
    macro_rules! pages {
        ($($name:ident: $path:literal,)*) => {
            $(#[doc = include_str!($path)] mod $name {})*
        };
    }

    pages! {
        readme: "../README.md",
        debugging: "../docs/debugging.md",
        migrating: "../docs/migrating.md",
        real_time: "../docs/real-time.md",
        unsound: "../tests/unsound.md",
    }
}

pub use api::RwLockExt;
pub use lock_api;
#[cfg(target_os = "linux")]
pub use locks::ceiling;
pub use locks::checked;
pub use locks::plain::RawRwLock;
pub use values::{Access, Error, Request, Snapshot, Waiter};

/// A reader-writer lock that follows the [rules of order](crate#the-rules-of-order).
///
/// `read`, `write` and `upgradable_read` join the back of the queue, their `try_` forms are polls,
/// and the `_for` and `_until` forms are timed. [`RwLockExt`] has the rest. `{:?}` polls, and so
/// never queues. A read panics if 16,777,216 read guards exist already.
///
/// ```
/// use fifo_rwlock::RwLock;
///
/// static LIMIT: RwLock<u32> = RwLock::new(10);
///
/// *LIMIT.write() += 1;
/// let (first, second) = (LIMIT.read(), LIMIT.read());
/// assert_eq!(*first + *second, 22);
/// assert!(LIMIT.try_write().is_none());
/// ```
pub type RwLock<T> = lock_api::RwLock<RawRwLock, T>;

locks::aliases::guard_aliases!(RawRwLock, [], "fifo_rwlock", "RwLock::new(7)");
