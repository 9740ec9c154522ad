//! Deadlocks through several threads and checked locks.

mod condvar;
mod exit;
#[cfg(all(target_os = "linux", not(fifo_rwlock_portable)))]
mod fork;
mod message;
mod model;
#[cfg(target_os = "linux")]
mod orders;
mod replay;
mod scripts;
mod stress;
