//! The kinds of lock. Each stands on `base` and `protocol`, and imports no sibling but `plain`.

pub(crate) mod base;
#[cfg(target_os = "linux")]
pub mod ceiling;
pub mod checked;
mod declare;
#[cfg(target_os = "linux")]
pub mod inherit;
mod own;
pub(crate) mod plain;
pub(crate) mod protocol;

#[inline]
pub(crate) fn raw<R: lock_api::RawRwLock, T: ?Sized>(lock: &lock_api::RwLock<R, T>) -> &R {
    // SAFETY: no caller releases a hold through this reference.
    unsafe { lock.raw() }
}

#[inline]
pub(crate) fn raw_mutex<R: lock_api::RawMutex, T: ?Sized>(mutex: &lock_api::Mutex<R, T>) -> &R {
    // SAFETY: as above.
    unsafe { mutex.raw() }
}
