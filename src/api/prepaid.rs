//! Makes an `ArcMutexGuard` for a hold that the thread has already, for `lock_arc_with`.
//!
//! lock_api forces the thread-local here. Its `RwLock` has public constructors for `Arc` guards,
//! but in 0.5.0 `Mutex::make_arc_guard_unchecked` is private. The only way to such a guard is a
//! call that locks the raw mutex, and none of those can carry a `Request` in or an `Error` out.
//!
//! So `lock_arc_with` makes its request first. `arc_guard` then notes the mutex in the thread-local
//! and calls `try_lock_arc_for`, and the raw `try_lock_for` finds the note and succeeds without
//! locking. This file can go if lock_api makes that constructor public.

#![forbid(unsafe_code)]

use lock_api::GuardNoSend;
use std::cell::Cell;
use std::ptr;

thread_local! {
    /// The raw mutex that `arc_guard` is making a guard for, or null.
    static ALREADY_LOCKED: Cell<*const ()> = const { Cell::new(ptr::null()) };
}

/// Wraps the caller's hold of `mutex`. No user code runs between the note and `take_noted_hold`, so no other
/// call can take the hold.
#[cfg(feature = "arc_lock")]
pub(super) fn arc_guard<R, T: ?Sized>(
    mutex: &std::sync::Arc<lock_api::Mutex<R, T>>,
    _: GuardNoSend,
) -> lock_api::ArcMutexGuard<R, T>
where
    R: lock_api::RawMutexTimed<Duration = std::time::Duration>,
{
    ALREADY_LOCKED.set(ptr::from_ref(crate::locks::raw_mutex(mutex)).cast());
    let guard = mutex.try_lock_arc_for(std::time::Duration::ZERO);
    guard.expect("`try_lock_for` takes the noted hold")
}

/// Takes the hold of `raw` that `arc_guard` has noted on this thread, if there is one.
#[inline]
pub(super) fn take_noted_hold<R>(raw: &R) -> Option<GuardNoSend> {
    let is_noted = cfg!(feature = "arc_lock") && ptr::addr_eq(ALREADY_LOCKED.get(), raw);
    is_noted.then(|| {
        ALREADY_LOCKED.set(ptr::null());
        GuardNoSend::new()
    })
}
