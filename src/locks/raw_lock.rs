//! The trait that every raw lock implements. `api` builds all the public traits on it, once.

#![forbid(unsafe_code)]

use super::base::Base;
use crate::engine::admission::Claim;
use crate::engine::{Adaptive, CondvarCore, WaitStrategy, Wakeup};
use crate::values::{Access, Error, Request};

/// A raw lock whose every grant and release is made by one engine.
///
/// The default methods only call the [`Base`]. A family overrides them to do work of its own around
/// that call, as `ceiling` raises the thread. A method that gives up an access requires that the
/// calling thread holds it.
pub(crate) trait RawLock {
    /// How the engine's waiters sleep and are woken.
    type Strategy: WaitStrategy;

    fn base(&self) -> &Base<Self::Strategy>;

    /// The base again, if one thread may run a section and release a hold for another. A family that
    /// does any work of its own for a request, or records who holds, keeps the default.
    #[inline]
    fn delegating_base(&self) -> Option<&Base<Adaptive>> {
        None
    }

    /// Asks for `claim`. If this fails or unwinds, the thread holds what it held before.
    #[inline]
    #[cfg_attr(feature = "record", track_caller)]
    fn request(&self, claim: Claim, request: &Request) -> Result<(), Error> {
        self.base().acquire(claim, request)
    }

    /// Releases a hold, and hands the lock on.
    #[inline(always)]
    #[cfg_attr(debug_assertions, track_caller)]
    fn release(&self, access: Access) {
        self.base().release(access, None);
    }

    /// Turns the hold `from` into the weaker `to`, and grants the waiters that this admits.
    #[inline]
    #[cfg_attr(any(debug_assertions, feature = "record"), track_caller)]
    fn downgrade(&self, from: Access, to: Access) {
        self.base().release(from, Some(to));
    }

    /// Waits on `condition`. The thread holds a write before and afterwards, even if this unwinds.
    fn wait(&self, condition: &CondvarCore<Self::Strategy>, request: &Request) -> Wakeup {
        self.base().wait(condition, request)
    }

    /// The message for `panic_for`. The default covers the one way in which a plain or `inherit`
    /// lock fails a request that has no time limit.
    fn explain(&self, _: Claim, _: Error) -> String {
        format!(
            "a tracing subscriber asked for {} during an event about it, and would wait for \
             itself: make a subscriber's locks with `RawRwLock::untraced`",
            self.base().label()
        )
    }

    /// Panics with `error`, on behalf of a call such as `write` that cannot return it. A failed
    /// upgrade has consumed its guard, so its upgradable hold is released first, as lock_api
    /// requires.
    #[cold]
    #[track_caller]
    fn panic_for(&self, claim: Claim, error: Error) -> ! {
        let message = self.explain(claim, error);
        if claim == Claim::Upgrade {
            self.release(Access::Upgradable);
        }
        panic!("{message}")
    }
}

/// The raw condition variable of a family.
pub(crate) trait RawCondition {
    type Strategy: WaitStrategy;

    fn core(&self) -> &CondvarCore<Self::Strategy>;
}
