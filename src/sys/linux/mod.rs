//! The Linux back end, on futexes. The system calls in `futex.rs` belong to the primitives, so
//! that the models can run this mutex and this condition variable over a modelled kernel.

mod condvar;
mod mutex;

pub(crate) use condvar::{Condvar, Sleeper, Wake};
pub(crate) use mutex::{Mutex, MutexGuard};

pub(crate) const WAKES_ARE_TARGETED: bool = true;
