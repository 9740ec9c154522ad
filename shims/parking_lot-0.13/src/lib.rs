//! A replacement for parking_lot 0.13, whose locks are fifo-rwlock's. It is meant for
//! `[patch.crates-io]`: see `docs/migrating.md` in fifo-rwlock.

#![forbid(unsafe_code)]

pub use parking_lot_shim::family::RawCondvar;
pub use parking_lot_shim::names::*;
