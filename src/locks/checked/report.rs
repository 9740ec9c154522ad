//! What a checked lock tells about its threads.

use crate::values::Access;
use crate::values::Snapshot;
use std::fmt;
use std::thread::ThreadId;
use std::time::Duration;

/// A checked lock's threads, from [`CheckedExt::report`](super::CheckedExt::report).
///
/// It displays as the snapshot, and then a line for each thread. The snapshot and each thread are
/// read one after another, so on a busy lock they are from slightly different moments.
///
/// ```
/// use fifo_rwlock::checked::{CheckedExt, RwLock};
///
/// let lock = RwLock::new(0);
/// *lock.write() += 1;
/// let report = lock.report();
/// assert_eq!((report.threads.len(), report.holders().count()), (1, 0));
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The holders and the queue, as the plain lock sees them.
    pub snapshot: Snapshot,
    /// Every thread that has used the lock, dead or alive, in order of first use.
    pub threads: Vec<ThreadReport>,
}

impl Report {
    /// The threads that hold the lock. A thread that leaked a guard stays among them after it ends.
    ///
    /// ```
    /// # use fifo_rwlock::checked::{CheckedExt, RwLock};
    /// let lock = RwLock::new(0);
    /// std::thread::scope(|scope| drop(scope.spawn(|| std::mem::forget(lock.write()))));
    /// assert_eq!(lock.report().holders().count(), 1);
    /// ```
    pub fn holders(&self) -> impl Iterator<Item = &ThreadReport> {
        self.threads
            .iter()
            .filter(|thread| !thread.holds.is_empty())
    }
}

/// One thread in a [`Report`].
///
/// ```
/// # use fifo_rwlock::checked::{CheckedExt, RwLock};
/// let lock = RwLock::new(0);
/// drop((lock.read(), lock.read()));
/// let me = &lock.report().threads[0];
/// assert_eq!((me.acquisitions, me.waits, me.timeouts), (2, 0, 0));
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ThreadReport {
    /// The thread's name, if it has one.
    pub name: Option<String>,
    /// The thread's id, which no other thread of the process ever has.
    pub id: ThreadId,
    /// What it holds now.
    pub holds: Vec<Hold>,
    /// The access that it is asking for now, and for how long it has been asking.
    pub asking: Option<(Access, Duration)>,
    /// Its requests that were granted, upgrades included.
    pub acquisitions: u64,
    /// Its requests that had to wait, whether they were then granted or timed out.
    pub waits: u64,
    /// Its requests that timed out.
    pub timeouts: u64,
    /// The sum of its waits.
    pub total_wait: Duration,
    /// The longest of its waits.
    pub longest_wait: Duration,
}

/// A thread's guards of one access.
///
/// ```
/// # use fifo_rwlock::{Access, checked::{CheckedExt, RwLock}};
/// let lock = RwLock::new(0);
/// let _nested = (lock.read(), lock.read());
/// let hold = lock.report().threads[0].holds[0];
/// assert_eq!((hold.access, hold.guards), (Access::Read, 2));
/// ```
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Hold {
    /// How the lock is held.
    pub access: Access,
    /// How many guards there are: more than one only for nested reads.
    pub guards: usize,
    /// For how long the thread has had this access without a break.
    pub held_for: Duration,
}

impl ThreadReport {
    pub(super) fn label(&self) -> String {
        format!(
            "`{}` ({:?})",
            self.name.as_deref().unwrap_or("<unnamed>"),
            self.id
        )
    }

    pub(super) fn held(&self) -> String {
        let holds: Vec<String> = self.holds.iter().map(Hold::to_string).collect();
        holds.join(" and ")
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.snapshot)?;
        self.threads
            .iter()
            .try_for_each(|thread| write!(f, "\n  {thread}"))
    }
}

impl fmt::Display for ThreadReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: ", self.label())?;
        if !self.holds.is_empty() {
            write!(f, "holds {}; ", self.held())?;
        }
        if let Some((access, time)) = self.asking {
            write!(f, "asking for {} for {time:.1?}; ", access.name())?;
        }
        write!(
            f,
            "{} acquired, {} timed out, {} waited ({:.1?} in all, longest {:.1?})",
            self.acquisitions, self.timeouts, self.waits, self.total_wait, self.longest_wait
        )
    }
}

impl fmt::Display for Hold {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.access.name())?;
        if self.guards > 1 {
            write!(f, " x{}", self.guards)?;
        }
        write!(f, " for {:.1?}", self.held_for)
    }
}
