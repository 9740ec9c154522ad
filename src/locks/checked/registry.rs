//! Finds the calling thread's record for one lock.

use super::record::Record;
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, Thread, ThreadId};
use thread_local::ThreadLocal;

/// The records of the threads that have had one slot, oldest first. `thread_local` gives a dead
/// thread's slot to the next thread, so a record is matched by `ThreadId`, which is never reused.
#[derive(Default)]
struct Slot(Mutex<Vec<Arc<Record>>>);

impl Slot {
    fn records(&self) -> MutexGuard<'_, Vec<Arc<Record>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn add(&self, thread: Thread) -> Arc<Record> {
        let record: Arc<Record> = Arc::new(Record::new(thread));
        self.records().push(Arc::clone(&record));
        record
    }
}

/// Its destructor is registered after `thread_local`'s own, and so runs before it.
struct Alive;

impl Drop for Alive {
    fn drop(&mut self) {}
}

std::thread_local! {
    static ALIVE: Alive = const { Alive };
    /// Whether this thread has touched `ALIVE`.
    static SEEN: Cell<bool> = const { Cell::new(false) };
}

pub(super) struct Registry {
    slots: ThreadLocal<Slot>,
    /// For threads that first use the lock while they exit, when they may have no slot.
    late: Slot,
}

impl Registry {
    pub(super) const fn new() -> Self {
        Self {
            slots: ThreadLocal::new(),
            late: Slot(Mutex::new(Vec::new())),
        }
    }

    pub(super) fn mine(&self) -> Arc<Record> {
        let thread: Thread = thread::current();
        let id: ThreadId = thread.id();
        let is_mine = |record: &Arc<Record>| record.thread.id() == id;
        let newest = self
            .slots
            .get()
            .and_then(|slot| slot.records().last().cloned());
        if let Some(record) = newest.filter(is_mine) {
            return record;
        }
        match self.slot() {
            Some(slot) => slot.add(thread),
            None => (self.all().into_iter().find(is_mine)).unwrap_or_else(|| self.late.add(thread)),
        }
    }

    /// This thread's slot, or `None` once it is exiting: `thread_local` takes the slot back in a
    /// destructor, and panics if it is asked for another.
    fn slot(&self) -> Option<&Slot> {
        if SEEN.replace(true) {
            return ALIVE.try_with(|_| self.slots.get_or_default()).ok();
        }
        // This first call may itself come from a destructor that runs after `thread_local`'s. The
        // panic leaves the thread with a slot, which later calls get.
        let slot = catch_unwind(AssertUnwindSafe(|| self.slots.get_or_default()));
        ALIVE.with(|_| ());
        Some(slot.unwrap_or_else(|_| self.slots.get_or_default()))
    }

    /// Every record, in order of first use.
    pub(super) fn all(&self) -> Vec<Arc<Record>> {
        let slots = self.slots.iter().chain([&self.late]);
        let mut all: Vec<Arc<Record>> = slots.flat_map(|slot| slot.records().clone()).collect();
        all.sort_by_key(|record| record.created);
        all
    }
}

#[cfg(all(test, not(fifo_rwlock_loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_live_thread_has_its_record_in_its_own_slot() {
        for registry in [Registry::new(), Registry::new()] {
            let record = registry.mine();
            assert!(Arc::ptr_eq(
                &record,
                &registry.slots.get().unwrap().records()[0]
            ));
        }
    }
}
