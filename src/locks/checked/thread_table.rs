//! The records of one lock. Those of threads that ended long ago are summed up and freed.

use super::current_thread::{self, ThreadKey};
use super::fork_safe::ForkSafe;
use super::record::{LockId, Record, RequestInfo};
use super::record_cache::CacheKey;
use super::reentry;
use super::report::{EarlierThreads, ThreadReport};
use crate::engine::admission::Holders;
use crate::values::Access;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

/// How many records are kept of threads that ended holding nothing.
const MAX_ENDED: usize = 1024;

/// A sweep reads every record, so the next comes when they have grown by this part.
const SWEEP_DIVISOR: usize = 16;

pub(super) struct ThreadTable {
    records: ForkSafe<Table>,
    cache_key: CacheKey,
}

#[derive(Default)]
struct Table {
    /// `None` until the lock is first used, since a `const` constructor cannot allocate.
    lock_id: Option<LockId>,
    by_thread: BTreeMap<ThreadKey, Arc<Record>>,
    earlier: EarlierThreads,
    /// How many the last sweep left.
    swept: usize,
}

impl Table {
    fn sweep(&mut self) {
        // A thread may use its record in a late destructor. It then has it from here, so a record
        // that is seen to be unshared, and after that to hold nothing, stays so.
        let done = self.by_thread.values().filter_map(|record| {
            let ended = record
                .thread
                .ended()
                .filter(|_| Arc::strong_count(record) == 1)?;
            (record.holds() == Holders::NONE).then_some((ended, record.key))
        });
        let mut done: Vec<_> = done.collect();
        done.sort_unstable();
        for (_, key) in done.iter().rev().skip(MAX_ENDED) {
            if let Some(record) = self.by_thread.remove(key) {
                self.earlier.add(&record.report());
            }
        }
        self.swept = self.by_thread.len();
    }
}

impl ThreadTable {
    pub(super) const fn new() -> Self {
        Self {
            records: ForkSafe::new(Table {
                lock_id: None,
                by_thread: BTreeMap::new(),
                earlier: EarlierThreads::NONE,
                swept: 0,
            }),
            cache_key: CacheKey::new(),
        }
    }

    /// The calling thread's record, which is created if there is none.
    pub(super) fn current_record(&self) -> Arc<Record> {
        self.cache_key.get().unwrap_or_else(|| self.look_up())
    }

    #[cold]
    fn look_up(&self) -> Arc<Record> {
        let me = current_thread::key();
        let found = (self.records).with(|records| records.by_thread.get(&me).cloned());
        let record = found.unwrap_or_else(|| reentry::limit(|| self.add(me)));
        self.cache_key.insert(&record);
        record
    }

    fn add(&self, me: ThreadKey) -> Arc<Record> {
        // The first allocation is made outside the mutex. An allocator that takes this lock then
        // recurses, which `reentry` reports, rather than hang on the mutex.
        let spare_id = LockId::default();
        let lock_id = (self.records).with(|records| {
            records
                .lock_id
                .get_or_insert_with(|| spare_id.clone())
                .clone()
        });
        let record = Arc::new(Record::new(lock_id));
        self.records.with(|records| {
            if records.by_thread.len()
                > MAX_ENDED.max(records.swept + records.swept / SWEEP_DIVISOR)
            {
                records.sweep();
            }
            Arc::clone(records.by_thread.entry(me).or_insert(record))
        })
    }

    /// Those of `threads` that hold the lock, with one of each access that they hold.
    pub(super) fn holders_among<T>(
        &self,
        threads: &BTreeMap<ThreadKey, T>,
    ) -> Vec<(ThreadKey, Holders)> {
        let holder = |record: &Arc<Record>| {
            Some((record.key, record.holds())).filter(|&(_, holds)| holds != Holders::NONE)
        };
        self.records.with(|Table { by_thread, .. }| {
            // Either may be thousands where the other is a few.
            if threads.len() < by_thread.len() {
                let records = threads.keys().filter_map(|key| by_thread.get(key));
                records.filter_map(holder).collect()
            } else {
                let records = by_thread.values().filter(|r| threads.contains_key(&r.key));
                records.filter_map(holder).collect()
            }
        })
    }

    #[cold]
    pub(super) fn forget_holds(&self, access: Access) {
        self.records.with(|records| {
            for record in records.by_thread.values() {
                record.forget_holds(access);
            }
        });
    }

    /// The threads that are asking for the lock, with what they ask for and since when.
    pub(super) fn requesters(&self) -> Vec<(Arc<Record>, RequestInfo, Instant)> {
        let requester = |record: &Arc<Record>| {
            let (ask, since) = record.asking()?;
            Some((Arc::clone(record), ask, since))
        };
        (self.records).with(|records| records.by_thread.values().filter_map(requester).collect())
    }

    pub(super) fn report_of(&self, key: ThreadKey) -> Option<ThreadReport> {
        (self.records).with(|records| Some(records.by_thread.get(&key)?.report()))
    }

    /// The threads in order of first use, and the sum of those that are no longer kept.
    pub(super) fn report(&self) -> (Vec<ThreadReport>, EarlierThreads) {
        self.records.with(|records| {
            records.sweep();
            let mut all: Vec<_> = records.by_thread.values().collect();
            all.sort_by_key(|record| record.created);
            let threads = all.iter().map(|record| record.report()).collect();
            (threads, records.earlier)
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
            let kept = threads.records.with(|records| records.by_thread.len());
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
