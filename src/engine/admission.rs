//! The policy: what may be granted beside whom, and who stands ahead of whom.

#![forbid(unsafe_code)]

use super::state::Holders;
use crate::values::Access;

impl Access {
    #[inline]
    pub(crate) fn hold(self) -> Holders {
        match self {
            Self::Read => Holders::READER,
            Self::Upgradable => Holders::UPGRADABLE,
            Self::Write => Holders::WRITER,
        }
    }
}

/// What a request asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Claim {
    /// A new hold.
    New(Access),
    /// The requester's upgradable hold, turned into a write.
    Upgrade,
}

impl Claim {
    /// The access that the requester has once it is granted.
    #[inline]
    pub(crate) fn access(self) -> Access {
        match self {
            Self::New(access) => access,
            Self::Upgrade => Access::Write,
        }
    }

    pub(crate) fn rank(self, expedited: bool) -> Rank {
        match self {
            Self::Upgrade => Rank::Upgrade,
            Self::New(_) if expedited => Rank::Expedited,
            Self::New(_) => Rank::Ordinary,
        }
    }
}

/// The queue is ordered by rank, and within a rank by arrival.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Rank {
    Upgrade,
    Expedited,
    Ordinary,
}

/// The holders once `claim` is granted, or `None` if it conflicts with them.
///
/// Every grant, on the fast path or from the queue, is decided here.
#[inline]
pub(crate) fn admit(holders: Holders, claim: Claim) -> Option<Holders> {
    let compatible = match claim {
        Claim::New(Access::Read) => !holders.has_writer(),
        Claim::New(Access::Upgradable) => !holders.has_writer() && !holders.has_upgradable(),
        Claim::New(Access::Write) => holders == Holders::NONE,
        Claim::Upgrade => return (holders.readers() == 0).then_some(Holders::WRITER),
    };
    compatible.then(|| holders.plus(claim.access().hold()))
}

/// Whether `claim` has to wait for one of `holders` to leave.
pub(crate) fn conflicts(holders: Holders, claim: Claim) -> bool {
    admit(holders, claim).is_none()
}
