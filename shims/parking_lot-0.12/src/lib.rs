//! A replacement for parking_lot 0.12, whose locks are fifo-rwlock's. It is meant for
//! `[patch.crates-io]`: see `docs/migrating.md` in fifo-rwlock.

#![forbid(unsafe_code)]

pub use parking_lot_shim::names::*;

/// The same as [`Mutex::new`].
pub const fn const_mutex<T>(value: T) -> Mutex<T> {
    Mutex::new(value)
}

/// The same as [`FairMutex::new`].
pub const fn const_fair_mutex<T>(value: T) -> FairMutex<T> {
    FairMutex::new(value)
}

/// The same as [`ReentrantMutex::new`].
pub const fn const_reentrant_mutex<T>(value: T) -> ReentrantMutex<T> {
    ReentrantMutex::new(value)
}

/// The same as [`RwLock::new`].
pub const fn const_rwlock<T>(value: T) -> RwLock<T> {
    RwLock::new(value)
}
