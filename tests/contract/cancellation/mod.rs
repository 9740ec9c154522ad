//! Requests that name a `Cancellation`.

mod calls;
mod values;
mod waits;
