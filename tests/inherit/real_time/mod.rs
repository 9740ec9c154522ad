//! The promises that take real-time threads to show.

mod bound;
mod loans;
mod stage;
mod timeouts;
