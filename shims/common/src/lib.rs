//! The source that the shims for parking_lot 0.12 and 0.13 share.
//!
//! It is a package of its own for two reasons. Cargo unifies its features, so a family that is
//! chosen through either shim applies to both. And `cargo vendor` copies only the files inside
//! each package's folder.

#![deny(unsafe_code)]

#[expect(unsafe_code)]
mod fair_mutex;
mod once;

#[cfg(feature = "send_guard")]
compile_error!(
    "a crate asks for parking_lot's `send_guard` feature, but a fifo-rwlock guard must be released \
     by the thread that took it. `cargo tree -e features -i parking_lot_shim` shows which crate. \
     Turn the feature off, or remove the patch for that version of parking_lot."
);

#[cfg(feature = "deadlock_detection")]
compile_error!(
    "a crate asks for parking_lot's `deadlock_detection` feature, which fifo-rwlock's shim \
     lacks. `cargo tree -e features -i parking_lot_shim` shows which crate. Turn the feature off, \
     and use the shim's `checked` feature to find deadlocks."
);

#[cfg(all(
    feature = "inherit",
    not(feature = "checked"),
    not(target_os = "linux")
))]
compile_error!(
    "the `inherit` feature needs Linux. Ask for it under \
     `[target.'cfg(target_os = \"linux\")'.dependencies]`."
);

#[cfg(all(feature = "inherit", feature = "checked"))]
shim_warning::checked_overrides_inherit!();

/// The family of locks that the features have chosen.
pub mod family {
    cfg_select! {
        feature = "checked" => { pub use fifo_rwlock::checked::*; }
        all(feature = "inherit", target_os = "linux") => { pub use fifo_rwlock::inherit::*; }
        _ => { pub use fifo_rwlock::*; }
    }
}

/// The names that both versions of parking_lot export. There are no others, since a crate that has
/// `use parking_lot::*` might find them in conflict with its own.
pub mod names {
    pub use crate::fair_mutex::{FairMutex, FairMutexGuard, MappedFairMutexGuard, RawFairMutex};
    #[cfg(feature = "arc_lock")]
    pub use crate::family::{
        ArcMutexGuard, ArcReentrantMutexGuard, ArcRwLockReadGuard, ArcRwLockUpgradableReadGuard,
        ArcRwLockWriteGuard,
    };
    pub use crate::family::{
        Condvar, MappedMutexGuard, MappedReentrantMutexGuard, MappedRwLockReadGuard,
        MappedRwLockWriteGuard, Mutex, MutexGuard, RawMutex, RawThreadId, ReentrantMutex,
        ReentrantMutexGuard, RwLock, RwLockReadGuard, RwLockUpgradableReadGuard, RwLockWriteGuard,
        WaitTimeoutResult, lock_api,
    };
    pub use crate::once::{Once, OnceState};

    /// The raw lock under [`RwLock`].
    // The raw lock of `inherit` has a parameter, whose default an expression such as
    // `RawRwLock::INIT` would not use. An alias applies the default.
    pub type RawRwLock = crate::family::RawRwLock;
}
