//! The records of one lock. Those of threads that ended long ago are summed up and freed.

use super::fork_safe::ForkSafe;
use super::identity::Who;
use super::record::{Ask, Record};
use super::report::{EarlierThreads, ThreadReport};
use crate::engine::admission::Holders;
use crate::values::Access;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

/// How many records are kept of threads that ended holding nothing.
const KEPT: usize = 1024;

/// A sweep reads every record, so the next comes when they have grown by this part.
const GROWTH: usize = 16;

pub(super) struct Roll(ForkSafe<Records>);

#[derive(Default)]
struct Records {
    by_thread: BTreeMap<Who, Arc<Record>>,
    earlier: EarlierThreads,
    /// How many the last sweep left.
    swept: usize,
}

impl Records {
    fn sweep(&mut self) {
        // A thread may use its record in a late destructor. It then has it from here, so a record
        // that is seen to be unshared, and after that to hold nothing, stays so.
        let done = self.by_thread.values().filter_map(|record| {
            let ended = record.ended().filter(|_| Arc::strong_count(record) == 1)?;
            (record.holds() == Holders::NONE).then_some((ended, record.who))
        });
        let mut done: Vec<_> = done.collect();
        done.sort_unstable();
        for (_, who) in done.iter().rev().skip(KEPT) {
            if let Some(record) = self.by_thread.remove(who) {
                self.earlier.add(&record.report());
            }
        }
        self.swept = self.by_thread.len();
    }
}

impl Roll {
    pub(super) const fn new() -> Self {
        Self(ForkSafe::new(Records {
            by_thread: BTreeMap::new(),
            earlier: EarlierThreads::NONE,
            swept: 0,
        }))
    }

    /// The record of the calling thread, `me`, which is made if there is none.
    #[cold]
    pub(super) fn record_of(&self, me: Who) -> Arc<Record> {
        self.0.with(|records| {
            if records.by_thread.len() > KEPT.max(records.swept + records.swept / GROWTH) {
                records.sweep();
            }
            let entry = records.by_thread.entry(me);
            Arc::clone(entry.or_insert_with(|| Arc::new(Record::new(me))))
        })
    }

    /// Those of `threads` that hold the lock, with one of each access that they hold.
    pub(super) fn holders_among<T>(&self, threads: &BTreeMap<Who, T>) -> Vec<(Who, Holders)> {
        let holder = |record: &Arc<Record>| {
            Some((record.who, record.holds())).filter(|&(_, holds)| holds != Holders::NONE)
        };
        self.0.with(|Records { by_thread, .. }| {
            // Either may be thousands where the other is a few.
            if threads.len() < by_thread.len() {
                let records = threads.keys().filter_map(|who| by_thread.get(who));
                records.filter_map(holder).collect()
            } else {
                let records = by_thread.values().filter(|r| threads.contains_key(&r.who));
                records.filter_map(holder).collect()
            }
        })
    }

    #[cold]
    pub(super) fn forget_holds(&self, access: Access) {
        self.0.with(|records| {
            for record in records.by_thread.values() {
                record.forget_holds(access);
            }
        });
    }

    /// The threads that are asking for the lock, with what they ask for and since when.
    pub(super) fn askers(&self) -> Vec<(Arc<Record>, Ask, Instant)> {
        let asker = |record: &Arc<Record>| {
            let (ask, since) = record.asking()?;
            Some((Arc::clone(record), ask, since))
        };
        (self.0).with(|records| records.by_thread.values().filter_map(asker).collect())
    }

    pub(super) fn report_of(&self, who: Who) -> Option<ThreadReport> {
        (self.0).with(|records| Some(records.by_thread.get(&who)?.report()))
    }

    /// The threads in order of first use, and the sum of those that are no longer kept.
    pub(super) fn report(&self) -> (Vec<ThreadReport>, EarlierThreads) {
        self.0.with(|records| {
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
    use super::super::identity;
    use super::*;

    fn on_new_threads(count: usize, work: impl Fn() + Sync) {
        for _ in 0..count {
            std::thread::scope(|scope| scope.spawn(&work).join().unwrap());
        }
    }

    #[test]
    fn the_records_stay_bounded_though_nobody_asks_for_a_report() {
        let roll = Roll::new();
        on_new_threads(2 * KEPT, || {
            roll.record_of(identity::me());
            let kept = roll.0.with(|records| records.by_thread.len());
            assert!(kept <= KEPT + KEPT / GROWTH + 1, "{kept} records");
        });
    }

    #[test]
    fn a_record_in_use_is_kept_though_its_thread_has_ended() {
        let (roll, first) = (Roll::new(), std::sync::OnceLock::new());
        on_new_threads(KEPT + 2, || {
            let record = roll.record_of(identity::me());
            first.get_or_init(|| record);
        });
        let (threads, earlier) = roll.report();
        assert_eq!(threads[0].id, first.get().unwrap().report().id);
        assert_eq!((threads.len(), earlier.threads), (KEPT + 1, 1));
    }
}
