//! The delegated calls, for locks and mutexes alike: runs a section under a hold, on the calling
//! thread or on a waiter behind it, and brings back its result or its panic.

use super::requests::fail_if_cancelled;
use crate::engine::admission::Claim;
use crate::engine::{Adaptive, Outcome, RunBy};
use crate::locks::base::Base;
use crate::locks::raw_lock::RawLock;
use crate::values::{Access, Error, Request};
use std::panic::{AssertUnwindSafe, Location, catch_unwind, resume_unwind};

/// As `try_run`, for a call that cannot return an error.
///
/// # Safety
///
/// As for `try_run`.
#[inline]
#[track_caller]
pub(super) unsafe fn run<R>(raw: &impl RawLock, access: Access, section: impl FnOnce() -> R) -> R {
    // SAFETY: passed on from the caller.
    match unsafe { try_run(raw, access, &const { Request::new() }, section) } {
        Ok(result) => result,
        Err(error) => raw.panic_for(Claim::New(access), error),
    }
}

/// Calls `section` once, while `raw` is held for `access`. If the request fails, it drops `section`.
///
/// # Safety
///
/// Any thread that is making a delegated call on `raw` may call `section`, and send its result back.
#[inline]
#[track_caller]
pub(crate) unsafe fn try_run<R>(
    raw: &impl RawLock,
    access: Access,
    request: &Request,
    section: impl FnOnce() -> R,
) -> Result<R, Error> {
    let claim = Claim::New(access);
    fail_if_cancelled(raw, claim, request)?;
    match raw.delegating_base() {
        None => raw.request(claim, request)?,
        Some(base) if base.try_unobserved(claim) => {}
        // SAFETY: passed on from the caller.
        Some(_) => return unsafe { run_slowly(raw, access, request, section) },
    }
    Ok(run_and_release(raw, access, section))
}

/// A request that is traced keeps its section, and so do those of a subscriber. Its events then come
/// from its own thread, inside its own spans, and in the same order as those of a guard.
///
/// # Safety
///
/// As for `try_run`.
#[cold]
#[cfg_attr(feature = "record", track_caller)]
unsafe fn run_slowly<R>(
    raw: &impl RawLock,
    access: Access,
    request: &Request,
    section: impl FnOnce() -> R,
) -> Result<R, Error> {
    let untraced = (raw.delegating_base())
        .filter(|base| base.tracer.is_idle() && !base.tracer.wants_release(None));
    let Some(base) = untraced else {
        raw.request(Claim::New(access), request)?;
        return Ok(run_and_release(raw, access, section));
    };
    let (mut section, mut outcome) = (Some(section), None);
    let mut on_a_helper = || outcome = section.take().map(AssertUnwindSafe).map(catch_unwind);
    // SAFETY: the caller lets other threads call the section, and `on_a_helper` catches its panic.
    let run_by = unsafe { delegate(base, access, request, &mut on_a_helper) }?;
    match (run_by, section, outcome) {
        (RunBy::Caller, Some(section), _) => Ok(run_and_release(raw, access, section)),
        (RunBy::Helper, _, Some(outcome)) => {
            Ok(outcome.unwrap_or_else(|panic| resume_unwind(panic)))
        }
        _ => unreachable!("a granted section runs exactly once"),
    }
}

/// Makes a delegated request, and reports it.
///
/// # Safety
///
/// As for `Engine::delegate`.
#[cfg_attr(feature = "record", track_caller)]
unsafe fn delegate(
    base: &Base<Adaptive>,
    access: Access,
    request: &Request,
    on_a_helper: &mut dyn FnMut(),
) -> Result<RunBy, Error> {
    let claim = Claim::New(access);
    let mut observation = base.observe(claim, request, Location::caller());
    if base.wants_grant(claim) && base.engine.try_uncontended(claim) {
        observation.end(&Outcome::at_once(Ok(())));
        return Ok(RunBy::Caller);
    }
    observation.may_wait();
    let on_a_helper = &mut observation.for_a_helper(on_a_helper);
    // SAFETY: passed on from the caller.
    let (outcome, run_by) = unsafe { base.engine.delegate(access, request, on_a_helper) };
    match run_by {
        RunBy::Helper => observation.end_helped(),
        RunBy::Caller => observation.end(&outcome),
    }
    outcome.result.map(|()| run_by)
}

/// Runs `section` under the hold that this thread has, and releases that even if `section` unwinds.
#[inline]
fn run_and_release<R>(raw: &impl RawLock, access: Access, section: impl FnOnce() -> R) -> R {
    struct Hold<'a, L: RawLock>(&'a L, Access);

    impl<L: RawLock> Drop for Hold<'_, L> {
        #[inline]
        fn drop(&mut self) {
            self.0.release(self.1);
        }
    }

    let _hold = Hold(raw, access);
    section()
}
