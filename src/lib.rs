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
//! [`RwLockExt`]. [`Mutex`] and [`Condvar`] keep the same order. Three modules have the same API:
//! [`checked`] finds deadlocks, and on Linux `inherit` and `ceiling` end priority inversion.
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

#[cfg(all(test, fifo_rwlock_checkout, target_os = "linux", not(fifo_rwlock_loom)))]
#[path = "../tests/inside/mod.rs"]
mod inside;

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

#[doc(hidden)]
pub use api::bracket as __private;
pub use api::{MutexExt, RwLockExt};
pub use lock_api::{self, WaitTimeoutResult};
pub use locks::checked;
pub use locks::plain::*;
#[cfg(target_os = "linux")]
pub use locks::{ceiling, inherit};
pub use values::{Access, Error, Request, Snapshot, Waiter};
