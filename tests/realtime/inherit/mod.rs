//! Priority inheritance.

mod bound;
mod chain;
mod loans;
mod relays;
mod stage;
mod timeouts;
