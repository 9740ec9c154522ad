//! lock_api's raw calls in terms of requests, for locks and mutexes alike.
//!
//! lock_api has a raw lock return a value for each hold, and take it back at the release. Ours is
//! `GuardNoSend`, which is empty, and keeps the guard on the thread that acquired it.

#![forbid(unsafe_code)]

use crate::engine::admission::Claim;
use crate::locks::raw_lock::RawLock;
use crate::values::Access::{self, Read};
use crate::values::{CancelKey, Error, Request};
use lock_api::GuardNoSend;

/// An ordinary request with no time limit, for a call that cannot return an error.
#[inline]
#[track_caller]
pub(super) fn lock(raw: &impl RawLock, claim: Claim) -> GuardNoSend {
    insist(raw, claim, &const { Request::new() })
}

/// Makes the request, and panics if it fails.
#[inline]
#[track_caller]
fn insist(raw: &impl RawLock, claim: Claim, request: &Request) -> GuardNoSend {
    match raw.request(claim, request) {
        Ok(()) => GuardNoSend::new(),
        Err(error) => raw.panic_for(claim, error),
    }
}

/// A poll or a timed request, for a call that returns an `Option`. A ceiling lock that lacks the
/// privilege panics, since a caller would take `None` for a busy lock and try again for ever.
#[inline]
#[track_caller]
pub(super) fn try_lock(
    raw: &impl RawLock,
    access: Access,
    request: Request,
) -> Option<GuardNoSend> {
    let claim = Claim::New(access);
    match raw.request(claim, &request) {
        Ok(()) => Some(GuardNoSend::new()),
        // The exception is `try_read`: a lock's `Debug` calls it, and must not panic.
        Err(Error::PriorityDenied) if access == Read && request.is_poll() => {
            raw.base().tracer.priority_denied();
            None
        }
        Err(error @ Error::PriorityDenied) => raw.panic_for(claim, error),
        Err(_) => None,
    }
}

/// An expedited request, for a call that cannot return an error.
#[inline]
#[track_caller]
pub(super) fn expedite(raw: &impl RawLock, access: Access) -> GuardNoSend {
    insist(
        raw,
        Claim::New(access),
        &const { Request::new().expedited() },
    )
}

/// A request that returns its error.
#[inline]
#[track_caller]
pub(super) fn ask(
    raw: &impl RawLock,
    access: Access,
    request: Request,
) -> Result<GuardNoSend, Error> {
    let claim = Claim::New(access);
    fail_if_cancelled(raw, claim, &request)?;
    raw.request(claim, &request)?;
    Ok(GuardNoSend::new())
}

/// Fails a request that has been cancelled already. Every call that takes a `Request` from the
/// program starts with this, because the fast paths do not look at the request.
#[inline]
#[cfg_attr(feature = "record", track_caller)]
pub(super) fn fail_if_cancelled(
    raw: &impl RawLock,
    claim: Claim,
    request: &Request,
) -> Result<(), Error> {
    if request.cancellation().is_some_and(CancelKey::is_cancelled) {
        return Err(raw.base().refuse(claim, request, Error::Cancelled));
    }
    Ok(())
}

/// Writes the two timed methods for one access.
macro_rules! timed {
    ($access:ident, $for:ident, $until:ident) => {
        #[inline]
        #[track_caller]
        fn $for(&self, timeout: Duration) -> Option<GuardNoSend> {
            try_lock(self, $access, Request::timeout(timeout))
        }

        #[inline]
        #[track_caller]
        fn $until(&self, deadline: Instant) -> Option<GuardNoSend> {
            try_lock(self, $access, Request::deadline(deadline))
        }
    };
}

/// Writes the blocking method, the poll and the release for one access.
macro_rules! untimed {
    ($access:ident, $lock:ident, $try_lock:ident, $unlock:ident) => {
        #[inline]
        #[track_caller]
        fn $lock(&self) -> GuardNoSend {
            lock(self, Claim::New($access))
        }

        #[inline]
        #[track_caller]
        fn $try_lock(&self) -> Option<GuardNoSend> {
            try_lock(self, $access, Request::poll())
        }

        unlock!($access, $unlock);
    };
}

/// Writes the method that releases one access.
macro_rules! unlock {
    ($access:ident, $unlock:ident) => {
        /// Releases the hold, and hands the lock on.
        ///
        /// # Safety
        ///
        /// The calling thread has the hold. The lock must not be freed or moved until this call
        /// has returned, even by a thread that has taken and released it since: the call may
        /// still be using it after the next holder is in. Guards ensure this, as they borrow the
        /// lock or share its `Arc`. The same goes for `force_unlock*` and the raw downgrades.
        #[inline]
        #[cfg_attr(debug_assertions, track_caller)]
        unsafe fn $unlock(&self, _: GuardNoSend) {
            self.release($access);
        }
    };
}

pub(super) use {timed, unlock, untimed};
