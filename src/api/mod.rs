//! What users call, written once for every lock.

mod ext;
mod lock_traits;
mod macros;

pub use ext::RwLockExt;
