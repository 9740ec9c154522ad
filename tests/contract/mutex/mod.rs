//! Each of the crate's mutexes, and its condition variable.

mod bracket;
mod condvar;
mod order;
mod requests;
mod stress;
#[cfg(target_os = "linux")]
mod wake_ups;
