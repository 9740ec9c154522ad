//! The kinds of lock. Each stands on the one engine, and imports no sibling but `plain`.

pub(crate) mod aliases;
#[cfg(target_os = "linux")]
pub mod ceiling;
pub mod checked;
pub(crate) mod plain;
pub(crate) mod protocol;

#[inline]
pub(crate) fn raw<R: lock_api::RawRwLock, T: ?Sized>(lock: &lock_api::RwLock<R, T>) -> &R {
    // SAFETY: no caller releases a hold through this reference.
    unsafe { lock.raw() }
}
