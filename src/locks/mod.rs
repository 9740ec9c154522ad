//! The four families of locks: `plain`, `inherit`, `ceiling` and `checked`.
//!
//! Each raw lock contains a `Base`, which is the engine with its tracer, and implements `RawLock`,
//! through which `api` drives it. Every request and release is reported through `observation`.
//! `declare` writes the items that every family has. A family imports no other family, except that
//! `ceiling` wraps `plain`.
//!
//! A *hold* is one granted read, upgradable read or write. A *claim* is what a request asks for: a
//! new hold, or an upgrade of the one that its thread has.

pub(crate) mod base;
#[cfg(target_os = "linux")]
pub mod ceiling;
pub mod checked;
mod declare;
#[cfg(target_os = "linux")]
pub mod inherit;
pub(crate) mod observation;
mod own;
pub(crate) mod plain;
pub(crate) mod raw_lock;
mod reentrant;

/// The raw lock inside `lock`. lock_api makes this unsafe, as it could release a guard's hold.
#[inline]
pub(crate) fn raw<R: lock_api::RawRwLock, T: ?Sized>(lock: &lock_api::RwLock<R, T>) -> &R {
    // SAFETY: no caller releases a hold through this reference.
    unsafe { lock.raw() }
}

/// The raw mutex inside `mutex`.
#[inline]
pub(crate) fn raw_mutex<R: lock_api::RawMutex, T: ?Sized>(mutex: &lock_api::Mutex<R, T>) -> &R {
    // SAFETY: no caller releases a hold through this reference.
    unsafe { mutex.raw() }
}
