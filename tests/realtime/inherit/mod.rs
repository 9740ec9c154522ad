//! The promises that take real-time threads to show.

mod bound;
mod chain;
mod loans;
mod relays;
mod stage;
mod timeouts;
