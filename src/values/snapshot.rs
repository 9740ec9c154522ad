//! A view of a lock's holders and queue.

use crate::values::Access;
use std::fmt;

/// The holders and the queue of a lock at one moment, from
/// [`RwLockExt::snapshot`](crate::RwLockExt::snapshot).
///
/// It displays as one line: the name if there is one, the holders, and the queue from its head.
/// `R`, `U` and `W` are the accesses, `!` marks an expedited request, and `U>W` is an upgrade.
///
/// ```
/// use fifo_rwlock::{RawRwLock, RwLock, RwLockExt};
///
/// let lock = RwLock::from_raw(RawRwLock::named("config"), 0);
/// std::thread::scope(|scope| {
///     let _reading = (lock.read(), lock.read());
///     scope.spawn(|| *lock.write_expedited() += 1);
///     while lock.waiting() == 0 {}
///     assert_eq!(lock.snapshot().to_string(), "config: 2 reading | W!");
/// });
/// assert_eq!(lock.snapshot().to_string(), "config: free");
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Snapshot {
    /// The name given to [`RawRwLock::named`](crate::RawRwLock::named).
    pub name: Option<&'static str>,
    /// How many plain read holds there are. The upgradable one is not counted.
    pub readers: usize,
    /// Whether an upgradable reader holds the lock.
    pub upgradable: bool,
    /// Whether a writer holds the lock.
    pub writer: bool,
    /// On `inherit`, the kernel's id of each thread that holds the lock, as `gettid` returns it. It
    /// is empty on the other families. While no request waits, readers come and go without stopping
    /// for the snapshot, and one that does so meanwhile may or may not be in it.
    pub holder_threads: Vec<u32>,
    /// The waiting requests, in the order in which they will be granted.
    pub queue: Vec<Waiter>,
}

/// One waiting request in a [`Snapshot`].
///
/// ```
/// use fifo_rwlock::{RwLock, RwLockExt};
///
/// let lock = RwLock::new(0);
/// std::thread::scope(|scope| {
///     let _writing = lock.write();
///     scope.spawn(|| *lock.read());
///     while lock.waiting() < 1 {}
///     scope.spawn(|| *lock.read_expedited());
///     while lock.waiting() < 2 {}
///     let queue = lock.snapshot().queue;
///     assert!(queue[0].expedited && queue[0].ticket > queue[1].ticket);
/// });
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Waiter {
    /// The access asked for: [`Access::Write`] for an upgrade.
    pub access: Access,
    /// Whether the request is expedited.
    pub expedited: bool,
    /// Whether this is the upgradable holder, waiting to upgrade.
    pub upgrade: bool,
    /// Rises in order of arrival among the requests that queue on this lock. There may be gaps.
    pub ticket: u64,
}

impl fmt::Display for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(name) = self.name {
            write!(f, "{name}: ")?;
        }
        match (self.writer, self.upgradable, self.readers) {
            (true, ..) => f.write_str("writing")?,
            (_, false, 0) => f.write_str("free")?,
            (_, true, 0) => f.write_str("upgradable")?,
            (_, false, readers) => write!(f, "{readers} reading")?,
            (_, true, readers) => write!(f, "{readers} reading, upgradable")?,
        }
        if !self.queue.is_empty() {
            f.write_str(" |")?;
        }
        self.queue.iter().try_for_each(|next| write!(f, " {next}"))
    }
}

impl fmt::Display for Waiter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.access {
            Access::Read => "R",
            Access::Upgradable => "U",
            Access::Write if self.upgrade => "U>W",
            Access::Write => "W",
        })?;
        f.write_str(if self.expedited { "!" } else { "" })
    }
}
