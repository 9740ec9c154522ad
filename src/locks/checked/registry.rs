//! Finds the calling thread's record for one lock, as a rule without touching what others use.

use super::identity::{self, Who};
use super::record::Record;
use super::roll::Roll;
use std::cell::RefCell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use thread_local::ThreadLocal;

/// `thread_local` gives a dead thread's slot to the next thread, so a slot says whose record it has.
type Slot = RefCell<Option<(Who, Weak<Record>)>>;

pub(super) struct Registry {
    pub(super) roll: Roll,
    slots: ThreadLocal<Slot>,
    /// The one copy of this crate that may use the slots, since each copy numbers them from zero.
    copy: AtomicUsize,
}

impl Registry {
    pub(super) const fn new() -> Self {
        Self {
            roll: Roll::new(),
            slots: ThreadLocal::new(),
            copy: AtomicUsize::new(0),
        }
    }

    pub(super) fn mine(&self) -> Arc<Record> {
        let me = identity::me();
        if !identity::is_alive() || !self.has_slots_for(me.copy) {
            return self.roll.record_of(me);
        }
        let slot = self.slots.get_or_default();
        if let Some((who, record)) = &*slot.borrow()
            && *who == me
            && let Some(record) = record.upgrade()
        {
            return record;
        }
        let record = self.roll.record_of(me);
        slot.replace(Some((me, Arc::downgrade(&record))));
        record
    }

    fn has_slots_for(&self, copy: usize) -> bool {
        let is_free = |owner| (owner == 0).then_some(copy);
        let owner = self.copy.try_update(Relaxed, Relaxed, is_free);
        owner.is_ok() || owner == Err(copy)
    }
}

#[cfg(all(test, not(fifo_rwlock_loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_live_thread_has_its_record_in_its_own_slot() {
        for registry in [Registry::new(), Registry::new()] {
            let record = registry.mine();
            let (_, in_slot) = registry.slots.get().unwrap().take().unwrap();
            assert_eq!(in_slot.as_ptr(), Arc::as_ptr(&record));
        }
    }

    #[test]
    fn the_slots_of_another_copy_are_left_alone() {
        let registry = Registry::new();
        assert!(registry.has_slots_for(1));
        assert!(Arc::ptr_eq(&registry.mine(), &registry.mine()));
        assert!(registry.slots.get().is_none());
    }
}
