//! Priority inheritance.

mod boosts;
mod bound;
mod chain;
mod director;
mod relays;
mod timeouts;
