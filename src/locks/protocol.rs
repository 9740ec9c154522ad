//! What the plain lock and its wrappers have in common. The public traits are built on this once.

#![forbid(unsafe_code)]

use crate::engine::admission::Claim;
use crate::locks::plain::RawRwLock;
use crate::values::Access;
use crate::values::Error;
use crate::values::Request;

/// A reader-writer lock whose every grant and release is made by one plain lock.
///
/// The methods that take an access require that the calling thread holds it.
pub(crate) trait Protocol {
    /// The lock that does the excluding.
    fn plain(&self) -> &RawRwLock;

    /// On failure or unwinding, the thread holds what it held before.
    fn request(&self, claim: Claim, request: &Request) -> Result<(), Error>;

    fn release(&self, access: Access);

    #[inline]
    fn downgrade(&self, from: Access, to: Access) {
        self.plain().weaken(from, Some(to));
    }

    /// The panic message for a refusal that the caller cannot return.
    fn explain(&self, claim: Claim, error: Error) -> String;

    /// Panics, for a call that cannot return an error. An upgrade has consumed its guard, so
    /// lock_api requires its hold to be released.
    #[cold]
    #[track_caller]
    fn refuse(&self, claim: Claim, error: Error) -> ! {
        let message: String = self.explain(claim, error);
        if claim == Claim::Upgrade {
            self.release(Access::Upgradable);
        }
        panic!("{message}")
    }
}
