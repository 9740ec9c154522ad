//! What all the raw locks have in common. The public traits are built on this once.

#![forbid(unsafe_code)]

use super::base::Base;
use crate::engine::admission::Claim;
use crate::engine::{Audience, Condition, Kind, Wakeup};
use crate::values::{Access, Error, Request};
use std::time::Instant;

/// A lock whose every grant and release is made by one engine. The defaults add nothing to it.
///
/// The methods that take an access require that the calling thread holds it.
pub(crate) trait Protocol {
    type Kind: Kind;

    fn base(&self) -> &Base<Self::Kind>;

    /// On failure or unwinding, the thread holds what it held before.
    #[inline]
    fn request(&self, claim: Claim, request: &Request) -> Result<(), Error> {
        self.base().acquire(claim, request, Audience::Nobody).result
    }

    /// Releases the hold `from`, or downgrades it to `to`.
    #[inline(always)]
    #[cfg_attr(debug_assertions, track_caller)]
    fn weaken(&self, from: Access, to: Option<Access>) {
        self.base().weaken(from, to);
    }

    /// Waits on `condition`. The thread holds a write before and afterwards, even if this unwinds.
    fn wait(&self, condition: &Condition<Self::Kind>, deadline: Option<Instant>) -> Wakeup {
        self.base().wait(condition, deadline)
    }

    /// The panic message for an error that the caller cannot return.
    fn explain(&self, _: Claim, _: Error) -> String {
        format!(
            "a tracing subscriber asked for {} during an event about it, and would wait for \
             itself: make a subscriber's locks with `RawRwLock::untraced`",
            self.base().label()
        )
    }

    /// Panics, for a call that cannot return an error. An upgrade has consumed its guard, so
    /// lock_api requires its hold to be released.
    #[cold]
    #[track_caller]
    fn panic_for(&self, claim: Claim, error: Error) -> ! {
        let message = self.explain(claim, error);
        if claim == Claim::Upgrade {
            self.weaken(Access::Upgradable, None);
        }
        panic!("{message}")
    }
}
