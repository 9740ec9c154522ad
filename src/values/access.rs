//! The ways of holding a lock.

/// A way of holding the lock.
///
/// ```
/// use fifo_rwlock::{Access, RwLock, RwLockExt};
///
/// let lock = RwLock::new(0);
/// std::thread::scope(|scope| {
///     let _reading = lock.read();
///     scope.spawn(|| *lock.write() += 1);
///     while lock.waiting() == 0 {}
///     assert_eq!(lock.snapshot().queue[0].access, Access::Write);
/// });
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Access {
    /// Shared with other readers and with one upgradable reader.
    Read,
    /// Shared with plain readers only, and can become a write without letting go.
    Upgradable,
    /// Shared with nobody.
    Write,
}

impl Access {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Upgradable => "upgradable",
            Self::Write => "write",
        }
    }
}
