//! The promises that take real-time threads to show. These tests take turns, since they would
//! compete for the CPUs.

#![cfg(target_os = "linux")]

mod ceiling;
mod preemption;
mod priorities;
mod uncontended;
#[cfg(not(fifo_rwlock_portable))]
mod yields;

// The portable back end's inner mutex does not inherit priority.
#[cfg(not(fifo_rwlock_portable))]
mod condvar;
#[cfg(not(fifo_rwlock_portable))]
mod inherit;
