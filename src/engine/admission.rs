//! Which holds can coexist, and which requests stand ahead of which.

#![forbid(unsafe_code)]

use crate::values::Access;

/// A read request that finds this many readers panics. The state word has room for twice as many,
/// which absorbs the readers that were already queued when the limit was reached.
pub(crate) const MAX_READERS: usize = 1 << 24;

/// A set of holds, laid out as in the state word.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Holders(pub(super) u32);

impl Holders {
    pub(crate) const NONE: Self = Self(0);
    pub(crate) const WRITER: Self = Self(1);
    pub(crate) const UPGRADABLE: Self = Self(2);
    pub(crate) const READER: Self = Self(128);

    #[inline]
    pub(crate) fn readers(self) -> usize {
        (self.0 / Self::READER.0) as usize
    }

    #[cfg(target_os = "linux")]
    #[inline]
    pub(super) fn of_readers(readers: u32) -> Self {
        Self(readers * Self::READER.0)
    }

    /// With another number of plain reads.
    #[cfg(target_os = "linux")]
    #[inline]
    pub(super) fn with_readers(self, readers: u32) -> Self {
        Self::of_readers(readers).plus(Self(self.0 % Self::READER.0))
    }

    /// With that many fewer plain reads, if there are that many.
    #[cfg(target_os = "linux")]
    #[inline]
    pub(super) fn without_readers(self, readers: u32) -> Option<Self> {
        self.0.checked_sub(Self::of_readers(readers).0).map(Self)
    }

    #[inline]
    pub(crate) fn is_full(self) -> bool {
        self.readers() >= MAX_READERS
    }

    #[inline]
    pub(crate) fn has_upgradable(self) -> bool {
        self.0 & Self::UPGRADABLE.0 != 0
    }

    #[inline]
    pub(crate) fn has_writer(self) -> bool {
        self.0 & Self::WRITER.0 != 0
    }

    #[inline]
    pub(crate) fn has(self, access: Access) -> bool {
        match access {
            Access::Read => self.readers() > 0,
            Access::Upgradable => self.has_upgradable(),
            Access::Write => self.has_writer(),
        }
    }

    #[inline]
    pub(crate) fn plus(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }

    /// With `claim` granted, which the caller knows not to conflict.
    #[inline]
    pub(super) fn after_grant(self, claim: Claim) -> Self {
        match claim {
            Claim::New(access) => self.plus(access.hold()),
            Claim::Upgrade => Self::WRITER,
        }
    }

    /// With one hold of `from` released, or downgraded to `to`.
    #[inline]
    pub(super) fn after_release(self, from: Access, to: Option<Access>) -> Self {
        let to = to.map_or(Self::NONE, Access::hold);
        Self(self.0.wrapping_add(to.0).wrapping_sub(from.hold().0))
    }
}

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

    /// What the requester must hold already.
    #[inline]
    pub(super) fn over(self) -> Holders {
        match self {
            Self::New(_) => Holders::NONE,
            Self::Upgrade => Holders::UPGRADABLE,
        }
    }

    /// Whether it would take `holders` past the limit on readers.
    #[inline]
    pub(super) fn overflows(self, holders: Holders) -> bool {
        self == Self::New(Access::Read) && holders.is_full()
    }

    #[inline]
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
/// Every grant from the queue, and that of the pending request, is decided here. The fast paths
/// test for two special cases themselves: a free lock, and a reader that joins other readers.
#[inline]
pub(crate) fn admit(holders: Holders, claim: Claim) -> Option<Holders> {
    let compatible = match claim {
        Claim::New(Access::Read) => !holders.has_writer(),
        Claim::New(Access::Upgradable) => !holders.has_writer() && !holders.has_upgradable(),
        Claim::New(Access::Write) => holders == Holders::NONE,
        Claim::Upgrade => holders.readers() == 0,
    };
    compatible.then(|| holders.after_grant(claim))
}

/// Whether `claim` has to wait for one of `holders` to leave.
#[inline]
pub(crate) fn conflicts(holders: Holders, claim: Claim) -> bool {
    admit(holders, claim).is_none()
}

#[cold]
pub(crate) fn too_many_readers() -> ! {
    panic!("too many readers: a fifo-rwlock admits {MAX_READERS} at once; are guards being leaked?")
}
