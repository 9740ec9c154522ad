//! What users call, written once for every lock.

#[doc(hidden)]
pub mod bracket;
mod macros;
mod mutex_ext;
mod mutex_traits;
mod prepaid;
mod requests;
mod rwlock_ext;
mod rwlock_traits;

pub use mutex_ext::MutexExt;
pub use rwlock_ext::RwLockExt;
