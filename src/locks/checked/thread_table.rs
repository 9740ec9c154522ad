//! One lock's records, one for each thread that has used it.
//!
//! A program may start threads without end. So a *sweep* frees the records of threads that ended
//! long ago, and adds their counts to one total.

use super::current_thread::{self, ThreadKey};
use super::fork_safe::ForkSafe;
use super::lock_id::LockId;
use super::map::{Map, new_map};
use super::record::{Record, RequestInfo};
use super::record_cache::CacheKey;
use super::reentry;
use super::report::{EarlierThreads, ThreadReport};
use crate::engine::admission::{Claim, Holders, conflicts};
use crate::values::Access;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

/// How many records a sweep keeps of threads that ended holding nothing.
const MAX_ENDED: usize = 1024;

/// A sweep reads every record. To spread that cost, the next is due only when the table has grown by
/// its size divided by this.
const SWEEP_DIVISOR: usize = 16;

pub(super) struct ThreadTable {
    table: ForkSafe<Table>,
    cache_key: CacheKey,
}

#[derive(Default)]
struct Table {
    /// `None` until the lock is first used, since a `const` constructor cannot allocate.
    lock_id: Option<LockId>,
    by_thread: Map<ThreadKey, Arc<Record>>,
    /// The threads that hold the lock, and those that have held it since this list was last pruned.
    /// It saves a search for a cycle from reading the record of every waiter. A release leaves it
    /// alone, so that a thread which uses the lock again need not take the table's mutex.
    recent_holders: Vec<Arc<Record>>,
    /// The total counts of the records that have been freed.
    earlier: EarlierThreads,
    len_after_sweep: usize,
}

impl Table {
    #[inline]
    fn is_sweep_due(&self) -> bool {
        let limit = self.len_after_sweep + self.len_after_sweep / SWEEP_DIVISOR;
        self.by_thread.len() > limit.max(MAX_ENDED)
    }

    #[inline]
    fn prune_recent_holders(&mut self) {
        self.recent_holders
            .retain(|record| record.stays_a_recent_holder());
    }

    /// The records for which `time_of` gives a time, the earliest first.
    #[inline]
    fn sorted_by(&self, time_of: fn(&Arc<Record>) -> Option<Instant>) -> Vec<(Instant, ThreadKey)> {
        let timed = |record| Some((time_of(record)?, record.key));
        let mut threads: Vec<_> = self.by_thread.values().filter_map(timed).collect();
        threads.sort_unstable_by_key(|&(time, _)| time);
        threads
    }

    #[inline]
    fn sweep(&mut self) {
        self.prune_recent_holders();
        // A thread that counts as ended can still use its record, from a thread-local's destructor.
        // It no longer uses its cache, so it gets the record under this table's mutex, and keeps a
        // clone of the `Arc` while it uses it. So a record that is seen to be unshared, and after
        // that to hold nothing, stays so until the sweep is over.
        let unused = self.sorted_by(|record| {
            let ended = record.thread.ended()?;
            let is_unused = Arc::strong_count(record) == 1 && record.holds() == Holders::NONE;
            is_unused.then_some(ended)
        });
        for (_, key) in unused.iter().rev().skip(MAX_ENDED) {
            if let Some(record) = self.by_thread.remove(key) {
                self.earlier.add(&record.report());
            }
        }
        self.len_after_sweep = self.by_thread.len();
    }
}

impl ThreadTable {
    #[inline]
    pub(super) const fn new() -> Self {
        Self {
            table: ForkSafe::new(Table {
                lock_id: None,
                by_thread: new_map(),
                recent_holders: Vec::new(),
                earlier: EarlierThreads::NONE,
                len_after_sweep: 0,
            }),
            cache_key: CacheKey::new(),
        }
    }

    /// `None` if the lock has never been used.
    #[inline]
    pub(super) fn lock_id(&self) -> Option<LockId> {
        self.table.with(|table| table.lock_id.clone())
    }

    /// The address of the lock's `LockId`, if the calling thread has used the lock. It takes no mutex.
    #[inline]
    pub(super) fn id_address(&self) -> usize {
        self.cache_key.lock_id()
    }

    /// The calling thread's record, which is created if there is none.
    #[inline]
    pub(super) fn current_record(&self) -> Arc<Record> {
        self.cache_key.get().unwrap_or_else(|| self.look_up())
    }

    #[cold]
    #[inline]
    fn look_up(&self) -> Arc<Record> {
        let key = current_thread::key();
        let found = self.table.with(|table| table.by_thread.get(&key).cloned());
        let record = found.unwrap_or_else(|| reentry::limit(|| self.add_record()));
        self.cache_key.insert(&record);
        record
    }

    #[inline]
    fn add_record(&self) -> Arc<Record> {
        // The first allocation is made outside the table's mutex. An allocator that takes this lock
        // then recurses, which `reentry` reports. Under the mutex it would hang.
        let new_id = LockId::default();
        let id_of = |table: &mut Table| table.lock_id.get_or_insert(new_id).clone();
        let record = Arc::new(Record::new(self.table.with(id_of)));
        self.table.with(|table| {
            if table.is_sweep_due() {
                table.sweep();
            }
            Arc::clone(table.by_thread.entry(record.key).or_insert(record))
        })
    }

    /// Called after each hold is added to `record`, which is the calling thread's.
    #[inline]
    pub(super) fn note_holder(&self, record: &Arc<Record>) {
        if !record.is_recent_holder.load(Relaxed) {
            self.add_recent_holder(record);
        }
    }

    #[cold]
    #[inline]
    fn add_recent_holder(&self, record: &Arc<Record>) {
        self.table.with(|table| {
            record.is_recent_holder.store(true, Relaxed);
            table.recent_holders.push(Arc::clone(record));
        });
    }

    /// The threads that have a hold which conflicts with `claim`.
    #[inline]
    pub(super) fn holders_that_block(&self, claim: Claim) -> Vec<ThreadKey> {
        self.table.with(|table| {
            table.prune_recent_holders();
            let holders = table.recent_holders.iter();
            let blocking = holders.filter(|record| conflicts(record.holds(), claim));
            blocking.map(|record| record.key).collect()
        })
    }

    /// Removes every thread's holds with `access` from the records.
    #[cold]
    #[inline]
    pub(super) fn forget_holds(&self, access: Access) {
        self.table.with(|table| {
            for record in table.by_thread.values() {
                record.forget_holds(access);
            }
        });
    }

    /// The threads that are making a request for the lock, each with the request and when it began.
    #[inline]
    pub(super) fn requesters(&self) -> Vec<(Arc<Record>, RequestInfo, Instant)> {
        let requester = |record: &Arc<Record>| {
            let (info, since) = record.request()?;
            Some((Arc::clone(record), info, since))
        };
        (self.table).with(|table| table.by_thread.values().filter_map(requester).collect())
    }

    #[inline]
    pub(super) fn report_of(&self, key: ThreadKey) -> Option<ThreadReport> {
        (self.table).with(|table| Some(table.by_thread.get(&key)?.report()))
    }

    /// The threads in order of first use, and the total of those whose records have been freed.
    #[inline]
    pub(super) fn report(&self) -> (Vec<ThreadReport>, EarlierThreads) {
        self.table.with(|table| {
            table.sweep();
            let in_order = table.sorted_by(|record| Some(record.created));
            let report = |(_, key): &(Instant, ThreadKey)| table.by_thread[key].report();
            let threads = in_order.iter().map(report).collect();
            (threads, table.earlier)
        })
    }
}

#[cfg(all(test, not(fifo_rwlock_loom)))]
mod tests {
    use super::*;

    fn on_new_threads(count: usize, work: impl Fn() + Sync) {
        for _ in 0..count {
            std::thread::scope(|scope| scope.spawn(&work).join().unwrap());
        }
    }

    #[test]
    fn the_records_stay_bounded_though_nobody_asks_for_a_report() {
        let threads = ThreadTable::new();
        on_new_threads(2 * MAX_ENDED, || {
            threads.current_record();
            let kept = threads.table.with(|table| table.by_thread.len());
            assert!(
                kept <= MAX_ENDED + MAX_ENDED / SWEEP_DIVISOR + 1,
                "{kept} records"
            );
        });
    }

    #[test]
    fn a_record_in_use_is_kept_though_its_thread_has_ended() {
        let (threads, first) = (ThreadTable::new(), std::sync::OnceLock::new());
        on_new_threads(MAX_ENDED + 2, || {
            let record = threads.current_record();
            first.get_or_init(|| record);
        });
        let (threads, earlier) = threads.report();
        assert_eq!(threads[0].id, first.get().unwrap().report().id);
        assert_eq!((threads.len(), earlier.threads), (MAX_ENDED + 1, 1));
    }
}
