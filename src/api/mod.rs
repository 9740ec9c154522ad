//! What users call, written once for every family in terms of `RawLock`.
//!
//! | File | Job |
//! |---|---|
//! | `rwlock_traits`, `mutex_traits` | Implement lock_api's raw traits |
//! | `rwlock_ext`, `mutex_ext`, `condvar_ext` | Add the calls that lock_api lacks |
//! | `requests` | Turns each of those calls into a request |
//! | `delegated` | Runs a delegated section, and returns its result |
//! | `macros`, `bracket` | `reader!` and `writer!` |
//! | `prepaid` | Works round a private constructor in lock_api |

#[doc(hidden)]
pub mod bracket;
mod condvar_ext;
pub(crate) mod delegated;
mod macros;
mod mutex_ext;
mod mutex_traits;
mod prepaid;
mod requests;
mod rwlock_ext;
mod rwlock_traits;

pub use condvar_ext::CondvarExt;
pub use mutex_ext::MutexExt;
pub use rwlock_ext::RwLockExt;
