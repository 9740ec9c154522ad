//! What a request asks for, what can cancel it, and what a lock answers.

#![deny(unsafe_code)]

mod access;
mod cancellation;
mod error;
mod request;
mod snapshot;

pub use access::Access;
pub(crate) use cancellation::CancelKey;
pub use cancellation::Cancellation;
pub use error::Error;
pub use request::Request;
pub use snapshot::{Snapshot, Waiter};
