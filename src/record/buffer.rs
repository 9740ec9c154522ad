//! The memory into which one thread records. It passes to another thread when that one has ended.
//!
//! An entry is *open* from its request until its release or failure. It is then copied to the *ring*,
//! over the entry that ended longest ago. `Writer` changes a buffer, and `capture` reads it.

#![forbid(unsafe_code)]

use super::stored::{Counter, EntrySlot, SiteSlot};
use super::{AtomicU64, MAX_OPEN, MAX_SITES, Mutex};
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::thread::{self, ThreadId};
use std::time::Instant;

pub(super) type Ring = Arc<[EntrySlot]>;

/// Aligned, so that two threads' buffers share no cache line.
#[repr(align(128))]
pub(super) struct Buffer {
    /// The time from which this buffer's times are counted.
    pub(super) origin: Instant,
    /// The serial of the latest entry.
    pub(super) serial: AtomicU64,
    /// Every entry that has been overwritten had ended by this time.
    pub(super) lost_until: AtomicU64,
    /// The requests that found `open` full.
    pub(super) unrecorded: Counter,
    /// The requests that found `sites` full.
    pub(super) unlisted: Counter,
    pub(super) open: Box<[EntrySlot]>,
    /// A hash table with linear probing.
    pub(super) sites: Box<[SiteSlot]>,
    /// Locked by a capture, and by a thread while it is being prepared.
    history: Mutex<History>,
    /// Set while `history` is changed. Only the child of a `fork` can see that from another thread.
    is_changing: AtomicBool,
}

/// The entries that have ended, and the threads that made a buffer's entries.
#[derive(Default)]
pub(super) struct History {
    /// The `n`th entry to end, counting from zero, is at `n % ring.len()`.
    pub(super) ring: Ring,
    /// The earliest first. The last is the thread that has the buffer, or had it last.
    owners: VecDeque<Owner>,
}

/// A thread that has had the buffer.
pub(super) struct Owner {
    pub(super) id: ThreadId,
    pub(super) name: Option<Arc<str>>,
    /// The serial of the last entry before its own.
    after: u64,
}

impl Buffer {
    pub(super) fn new(origin: Instant) -> Self {
        Self {
            origin,
            serial: AtomicU64::new(0),
            lost_until: AtomicU64::new(0),
            unrecorded: Counter::default(),
            unlisted: Counter::default(),
            open: touched(MAX_OPEN, EntrySlot::clear),
            sites: touched(MAX_SITES, SiteSlot::clear),
            history: Mutex::new(History::default()),
            is_changing: AtomicBool::new(false),
        }
    }

    /// `time` as this buffer stores it.
    #[inline]
    pub(super) fn nanoseconds(&self, time: Instant) -> u64 {
        time.saturating_duration_since(self.origin).as_nanos() as u64
    }

    /// Reads the clock.
    #[inline]
    pub(super) fn now(&self) -> u64 {
        self.origin.elapsed().as_nanos() as u64
    }

    /// Notes that an entry which ended at `ended` is about to be overwritten. Only for the writer.
    #[inline]
    pub(super) fn note_loss(&self, ended: u64) {
        // A capture that finds the entry overwritten has seen a later store to its slot, which
        // orders this one before the capture's load.
        (self.lost_until).store(self.lost_until.load(Relaxed).max(ended), Relaxed);
    }

    /// `None` in the child of a `fork` that caught the buffer's thread in `change_history`.
    pub(super) fn read_history<R>(&self, read: impl FnOnce(&History) -> R) -> Option<R> {
        let history = self.history.lock();
        (!self.is_changing.load(Relaxed)).then(|| read(&history))
    }

    pub(super) fn change_history<R>(&self, change: impl FnOnce(&mut History) -> R) -> R {
        let mut history = self.history.lock();
        // These two orderings are not for other threads. They keep the change between the two writes
        // of the flag, as the child of a `fork` sees memory.
        self.is_changing.swap(true, Acquire);
        let result = change(&mut history);
        self.is_changing.store(false, Release);
        result
    }
}

impl History {
    /// Makes the calling thread the owner of the entries after the serial `after`, and forgets the
    /// threads that have no entry left. No entry is open.
    pub(super) fn add_owner(&mut self, after: u64) {
        self.owners.pop_back_if(|last| last.after == after);
        let thread = thread::current();
        self.owners.push_back(Owner {
            id: thread.id(),
            name: thread.name().map(Arc::from),
            after,
        });
        let overwritten = after.saturating_sub(self.ring.len() as u64);
        while (self.owners.get(1)).is_some_and(|second| second.after <= overwritten) {
            self.owners.pop_front();
        }
    }

    /// The thread that made an entry which is open or in the ring.
    pub(super) fn owner_of(&self, serial: u64) -> &Owner {
        &self.owners[self.owners.partition_point(|owner| owner.after < serial) - 1]
    }
}

/// Empty slots whose pages are mapped. An allocator may hand out zeros that have no page yet.
pub(super) fn touched<T: Default, C>(count: usize, touch: fn(&T)) -> C
where
    C: FromIterator<T> + AsRef<[T]>,
{
    let slots: C = (0..count).map(|_| T::default()).collect();
    slots.as_ref().iter().for_each(touch);
    slots
}
