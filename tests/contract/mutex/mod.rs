//! Each of the crate's mutexes, and its condition variable.

mod bracket;
mod condvar;
mod costs;
mod order;
mod stress;
