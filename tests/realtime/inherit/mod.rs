//! Priority inheritance.

mod boosts;
mod bound;
mod cancellation;
mod chain;
mod delegated;
mod director;
mod relays;
mod timeouts;
