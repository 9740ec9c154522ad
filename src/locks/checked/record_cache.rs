//! Each thread's cache of its own records, so that a request or a release seldom takes the mutex of
//! a lock's thread table, for which concurrent readers would otherwise contend.
//!
//! The cache is direct-mapped and has a fixed size. So a lock costs no memory for threads that do
//! not use it, and a thread keeps only a bounded amount for locks that have been dropped.

use super::current_thread;
use super::record::Record;
use std::cell::RefCell;
use std::mem;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};

/// How many locks a thread can use in turn without a miss. A miss costs one lookup in the table.
const ENTRIES: usize = 64;

std::thread_local! {
    static CACHE: RefCell<[Weak<Record>; ENTRIES]> =
        const { RefCell::new([const { Weak::new() }; ENTRIES]) };
}

/// Where a lock's record is in each thread's cache. It is filled in at the lock's first use.
///
/// Both fields are only hints, so they need no ordering: a stale value causes a miss.
pub(super) struct CacheKey {
    index: AtomicUsize,
    /// The address of the lock's `LockId`, or zero before the first use.
    lock_id: AtomicUsize,
}

impl CacheKey {
    #[inline]
    pub(super) const fn new() -> Self {
        Self {
            index: AtomicUsize::new(0),
            lock_id: AtomicUsize::new(0),
        }
    }

    #[inline]
    pub(super) fn lock_id(&self) -> usize {
        self.lock_id.load(Relaxed)
    }

    /// The calling thread's record, if it is cached. A thread that has ended always misses,
    /// because a sweep of the table may be freeing its record.
    #[inline]
    pub(super) fn get(&self) -> Option<Arc<Record>> {
        if current_thread::has_ended() {
            return None;
        }
        let index = self.index.load(Relaxed);
        let cached = CACHE.try_with(|cache| cache.borrow()[index].upgrade());
        let record = cached.ok()??;
        (record.lock_id.address() == self.lock_id()).then_some(record)
    }

    /// Caches `record`, which must be the calling thread's record for this lock.
    #[inline]
    pub(super) fn insert(&self, record: &Arc<Record>) {
        // Locks take the indices in turn, so that those first used together do not collide.
        static NEXT_INDEX: AtomicUsize = AtomicUsize::new(0);

        let lock_id = record.lock_id.address();
        if self.lock_id() != lock_id {
            let index = NEXT_INDEX.fetch_add(1, Relaxed) % ENTRIES;
            self.index.store(index, Relaxed);
            self.lock_id.store(lock_id, Relaxed);
        }
        let (index, entry) = (self.index.load(Relaxed), Arc::downgrade(record));
        // Dropping the evicted entry may call the allocator, so the borrow has to end first.
        let evicted = CACHE.try_with(|cache| mem::replace(&mut cache.borrow_mut()[index], entry));
        drop(evicted);
    }
}

#[cfg(all(test, not(fifo_rwlock_loom)))]
mod tests {
    use super::super::lock_id::LockId;
    use super::*;

    fn record_of_a_new_lock() -> Arc<Record> {
        Arc::new(Record::new(LockId::default()))
    }

    #[test]
    fn a_record_is_found_again_by_its_own_thread_only() {
        let (key, record) = (CacheKey::new(), record_of_a_new_lock());
        assert!(key.get().is_none());
        key.insert(&record);
        assert!(Arc::ptr_eq(&key.get().unwrap(), &record));
        std::thread::scope(|scope| drop(scope.spawn(|| assert!(key.get().is_none()))));
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn a_thread_that_has_ended_does_not_use_its_cache() {
        let (tell, told) = std::sync::mpsc::channel();
        let thread = std::thread::spawn(move || {
            static KEY: CacheKey = CacheKey::new();
            // Destructors run in the reverse order of first use, so the cache outlasts this one.
            assert!(KEY.get().is_none());
            support::exit::on_exit(move || tell.send(KEY.get().is_some()).unwrap());
            let record = record_of_a_new_lock();
            KEY.insert(&record);
            record
        });
        let _record = thread.join().unwrap();
        assert_eq!(told.recv(), Ok(false));
    }

    #[test]
    fn locks_that_share_an_index_never_get_each_others_records() {
        let new_lock = |_| (CacheKey::new(), record_of_a_new_lock());
        let locks: Vec<_> = (0..3 * ENTRIES).map(new_lock).collect();
        locks.iter().for_each(|(key, record)| key.insert(record));
        let hits = locks
            .iter()
            .filter_map(|(key, own)| Some((key.get()?, own)));
        let right: Vec<_> = hits.map(|(hit, own)| Arc::ptr_eq(&hit, own)).collect();
        assert!(!right.is_empty() && !right.contains(&false));
    }
}
