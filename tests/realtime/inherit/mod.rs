//! Priority inheritance.

mod bound;
mod chain;
mod boosts;
mod relays;
mod stage;
mod timeouts;
