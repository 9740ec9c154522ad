//! Priority inheritance.

mod boosts;
mod bound;
mod cancellation;
mod chain;
mod deadline;
mod delegated;
mod director;
mod relays;
mod timeouts;
