//! The public report of a checked lock's threads, and how it is displayed.

use crate::values::{Access, Snapshot};
use std::fmt;
use std::panic::Location;
use std::thread::ThreadId;
use std::time::{Duration, Instant};

/// A location in the program's source.
pub(super) type CallSite = &'static Location<'static>;

/// A checked lock's threads, from [`CheckedExt::report`](super::CheckedExt::report).
///
/// It displays as the snapshot, and then a line for each thread. If a holder is waiting for another
/// checked lock or on a checked [`Condvar`](super::Condvar), its line says so.
///
/// The snapshot and each thread are read one after another, so on a busy lock they are from slightly
/// different moments.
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
    /// The threads that have used the lock, in order of first use: all that are alive or hold it,
    /// and the 1,024 that most recently ended holding nothing.
    pub threads: Vec<ThreadReport>,
    /// The total counts of the threads that `threads` no longer lists.
    pub earlier: EarlierThreads,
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
    #[inline]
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
    /// The thread's id.
    pub id: ThreadId,
    /// What it holds now.
    pub holds: Vec<Hold>,
    /// The access that it is asking for now, and for how long it has been asking.
    pub asking: Option<(Access, Duration)>,
    pub(super) asking_at: Option<CallSite>,
    /// What it is waiting for, on any checked lock, and for how long it has been.
    pub(super) blocked: Option<(Blocked, Duration)>,
    /// Its requests that were granted, upgrades included.
    pub acquisitions: u64,
    /// Its requests that had to wait, whether or not they were then granted.
    pub waits: u64,
    /// Its requests that timed out.
    pub timeouts: u64,
    /// Its reads, upgradable or not, that were granted inside another of its own. Each would have
    /// deadlocked had a writer asked in between. Expedited reads and polls are not counted.
    pub nested_reads: u64,
    /// Where the outer and the inner read of the latest nested read were made.
    pub(super) latest_nested_read: Option<[CallSite; 2]>,
    /// The total time that it has waited.
    pub total_wait: Duration,
    /// The longest of its waits.
    pub longest_wait: Duration,
}

/// The counts of the threads that a [`Report`] no longer lists. Each ended holding nothing.
///
/// ```
/// # use fifo_rwlock::checked::{CheckedExt, RwLock};
/// static LOCK: RwLock<u32> = RwLock::new(0);
///
/// for _ in 0..1030 {
///     std::thread::spawn(|| *LOCK.write() += 1).join().unwrap();
/// }
/// let report = LOCK.report();
/// assert_eq!((report.threads.len(), report.earlier.acquisitions), (1024, 6));
/// ```
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct EarlierThreads {
    /// How many threads there were.
    pub threads: u64,
    /// Their requests that were granted.
    pub acquisitions: u64,
    /// Their requests that had to wait.
    pub waits: u64,
    /// Their requests that timed out.
    pub timeouts: u64,
    /// Their nested reads.
    pub nested_reads: u64,
    /// The total time that they waited.
    pub total_wait: Duration,
    /// The longest of their waits.
    pub longest_wait: Duration,
}

impl EarlierThreads {
    pub(super) const NONE: Self = Self {
        threads: 0,
        acquisitions: 0,
        waits: 0,
        timeouts: 0,
        nested_reads: 0,
        total_wait: Duration::ZERO,
        longest_wait: Duration::ZERO,
    };

    #[inline]
    pub(super) fn add(&mut self, thread: &ThreadReport) {
        self.threads += 1;
        self.acquisitions += thread.acquisitions;
        self.waits += thread.waits;
        self.timeouts += thread.timeouts;
        self.nested_reads += thread.nested_reads;
        self.total_wait += thread.total_wait;
        self.longest_wait = self.longest_wait.max(thread.longest_wait);
    }

    #[inline]
    fn write_counts(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} acquired, {} timed out, {} waited ({:.1?} in all, longest {:.1?})",
            self.acquisitions, self.timeouts, self.waits, self.total_wait, self.longest_wait
        )?;
        match self.nested_reads {
            0 => Ok(()),
            nested => write!(f, ", {nested} nested"),
        }
    }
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
    /// Where the thread took this access. For nested reads it is the location of the first. After a
    /// downgrade it is the location of the hold that was downgraded.
    pub at: &'static Location<'static>,
}

/// A wait that a thread is in. It copies what it shows of the lock, which a report may outlive.
#[derive(Clone, Copy, Debug)]
pub(super) struct Blocked {
    pub(super) on: BlockedOn,
    pub(super) lock_name: Option<&'static str>,
    pub(super) lock_address: usize,
    /// Where the request was made or, in a `Condvar` wait, where the mutex was locked.
    pub(super) at: CallSite,
    pub(super) since: Instant,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum BlockedOn {
    Request(Access),
    /// The first part of a `Condvar` wait, with the mutex released.
    Notification,
    /// The second part, in the mutex's queue.
    Relock,
}

impl fmt::Display for Blocked {
    #[inline]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lock = match self.lock_name {
            Some(name) => format!("lock `{name}`"),
            None => format!("the unnamed lock at {:#x}", self.lock_address),
        };
        let at = self.at;
        match self.on {
            BlockedOn::Request(access) => {
                write!(f, "waiting for {} on {lock} at {at}", access.name())
            }
            BlockedOn::Notification => {
                write!(
                    f,
                    "waiting on a condition variable with {lock} (taken at {at})"
                )
            }
            BlockedOn::Relock => write!(
                f,
                "waiting to take {lock} (taken at {at}) back after a wait on a condition variable"
            ),
        }
    }
}

/// How messages refer to a thread.
#[inline]
pub(super) fn thread_label(name: Option<&str>, id: ThreadId) -> String {
    format!("`{}` ({id:?})", name.unwrap_or("<unnamed>"))
}

impl ThreadReport {
    #[inline]
    pub(super) fn label(&self) -> String {
        thread_label(self.name.as_deref(), self.id)
    }
}

impl Hold {
    #[inline]
    pub(super) fn label(&self) -> String {
        match self.guards {
            1 => self.access.name().to_owned(),
            guards => format!("{} x{guards}", self.access.name()),
        }
    }
}

impl fmt::Display for Report {
    #[inline]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.snapshot)?;
        for thread in &self.threads {
            write!(f, "\n  {thread}")?;
        }
        match self.earlier.threads {
            0 => Ok(()),
            _ => write!(f, "\n  {}", self.earlier),
        }
    }
}

impl fmt::Display for ThreadReport {
    #[inline]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: ", self.label())?;
        if !self.holds.is_empty() {
            let holds: Vec<_> = self.holds.iter().map(Hold::to_string).collect();
            write!(f, "holds {}; ", holds.join(" and "))?;
        }
        if let Some(((access, time), at)) = self.asking.zip(self.asking_at) {
            write!(f, "asking for {} for {time:.1?} at {at}; ", access.name())?;
        } else if let Some((blocked, time)) = self.blocked
            && !self.holds.is_empty()
        {
            write!(f, "{blocked} for {time:.1?}; ")?;
        }
        let mut counts = EarlierThreads::NONE;
        counts.add(self);
        counts.write_counts(f)?;
        match self.latest_nested_read {
            Some([outer, inner]) => write!(f, " (the latest at {inner}, inside {outer})"),
            None => Ok(()),
        }
    }
}

impl fmt::Display for EarlierThreads {
    #[inline]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} that ended earlier: ", self.threads)?;
        self.write_counts(f)
    }
}

impl fmt::Display for Hold {
    #[inline]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (guards, time, at) = (self.label(), self.held_for, self.at);
        write!(f, "{guards} for {time:.1?} (taken at {at})")
    }
}
