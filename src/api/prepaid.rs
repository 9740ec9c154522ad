//! Turns a hold of a mutex into an `Arc` guard. lock_api makes one only by calling the raw mutex, so
//! one of those calls is told that its hold has been taken already.

#![forbid(unsafe_code)]

use lock_api::GuardNoSend;
use std::cell::Cell;
use std::ptr;

thread_local!(static PAID: Cell<*const ()> = const { Cell::new(ptr::null()) });

/// No user code runs between the note and its `redeem`.
#[cfg(feature = "arc_lock")]
pub(super) fn arc_guard<R, T: ?Sized>(
    mutex: &std::sync::Arc<lock_api::Mutex<R, T>>,
    _: GuardNoSend,
) -> lock_api::ArcMutexGuard<R, T>
where
    R: lock_api::RawMutexTimed<Duration = std::time::Duration>,
{
    PAID.set(ptr::from_ref(crate::locks::raw_mutex(mutex)).cast());
    let guard = mutex.try_lock_arc_for(std::time::Duration::ZERO);
    guard.expect("`try_lock_for` redeems the hold")
}

/// The hold of `raw` that this thread has noted, if there is one.
#[inline]
pub(super) fn redeem<R>(raw: &R) -> Option<GuardNoSend> {
    let paid = cfg!(feature = "arc_lock") && ptr::addr_eq(PAID.get(), raw);
    paid.then(|| {
        PAID.set(ptr::null());
        GuardNoSend::new()
    })
}
