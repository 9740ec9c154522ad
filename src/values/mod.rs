//! Plain values: what a request asks for, and what a lock answers.

#![forbid(unsafe_code)]

mod access;
mod error;
mod request;
mod snapshot;

pub use access::Access;
pub use error::Error;
pub use request::Request;
pub use snapshot::{Snapshot, Waiter};
