//! The Linux back end, on futexes. The system calls themselves belong to the primitives, so that
//! the models can run this code over a modelled kernel.

#[cfg(not(fifo_rwlock_portable))]
mod mutex;
mod pi_error;
mod pi_futex;
pub(super) mod policy;
mod relay;
#[cfg(not(fifo_rwlock_portable))]
mod sleepers;

#[cfg(not(fifo_rwlock_portable))]
pub(crate) use mutex::{Mutex, MutexGuard};
pub(crate) use pi_error::PiError;
pub(crate) use pi_futex::PiFutex;
pub(crate) use policy::{Class, Policy};
pub(crate) use relay::{Relay, RelayError};
#[cfg(not(fifo_rwlock_portable))]
pub(crate) use sleepers::{ParkHandle, Parker, Sleepers, Unparker};
