//! The list of the locks that the calling thread holds, in the order in which it took them.
//!
//! The list may also have *stale* entries, because another thread can release a hold, or drop a lock
//! whose guard was leaked. So the lock's record is consulted before an entry is used for an order.

use super::lock_id::LockId;
use super::record::Record;
use super::report::CallSite;
use crate::values::Access;
use std::cell::RefCell;
use std::collections::VecDeque;
use std::mem::{self, ManuallyDrop};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

/// A thread that takes `n` locks together would make `n² / 2` orders. So a request is ordered
/// directly only after the latest holds, back to this many that were themselves ordered after all
/// earlier ones. It follows the earlier ones through any of those. docs/debugging.md has the figure.
const MAX_DIRECT_ORDERS: usize = 32;

struct Entry {
    record: Arc<Record>,
    /// Whether the request for this lock was ordered after the entries before it.
    is_ordered: bool,
}

impl Drop for Entry {
    #[inline]
    fn drop(&mut self) {
        self.record.is_listed.store(false, Relaxed);
    }
}

/// One entry for each lock, however many guards the thread has of it.
pub(super) struct HeldLocks(VecDeque<Entry>);

impl HeldLocks {
    const NONE: Self = Self(VecDeque::new());

    /// Adds the lock of `record`, unless it is listed already.
    #[inline]
    pub(super) fn add(&mut self, record: &Arc<Record>, is_ordered: bool) {
        if record.is_listed.load(Relaxed) {
            return;
        }
        if self.0.len() == self.0.capacity() {
            self.remove_stale();
        }
        record.is_listed.store(true, Relaxed);
        let record = Arc::clone(record);
        self.0.push_back(Entry { record, is_ordered });
    }

    /// Records a release or a downgrade, as `Record::release` does, of the lock whose `LockId` has
    /// `address`. Returns where the hold was taken, or `None` if no such hold is listed.
    ///
    /// It takes constant time if locks are released in the order of taking, or in the reverse.
    #[inline]
    pub(super) fn release(
        &mut self,
        address: usize,
        from: Access,
        to: Option<Access>,
    ) -> Option<CallSite> {
        let is_it = |entry: &Entry| entry.record.lock_id.address() == address;
        let last = self.0.len().checked_sub(1)?;
        let index = if is_it(&self.0[0]) {
            0
        } else {
            self.0.iter().rposition(is_it)?
        };
        let released = self.0[index].record.release(from, to)?;
        // `remove` would do for the last entry too, but costs an uncontended lock several percent.
        if released.was_last && index == last {
            self.0.pop_back();
        } else if released.was_last {
            self.0.remove(index);
        }
        Some(released.taken_at)
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[cold]
    #[inline]
    pub(super) fn remove_stale(&mut self) {
        self.0.retain(|entry| entry.record.oldest_hold().is_some());
    }

    /// The records of the locks that a request for the lock of `asked` is ordered directly after,
    /// the latest first.
    #[inline]
    pub(super) fn before<'a>(&'a self, asked: &'a Record) -> impl Iterator<Item = &'a Record> {
        let mut ordered = 0;
        let latest = self.0.iter().rev().take_while(move |entry| {
            let is_direct = ordered < MAX_DIRECT_ORDERS;
            ordered += usize::from(entry.is_ordered);
            is_direct
        });
        let records = latest.map(|entry| &*entry.record);
        records.filter(|record| record.lock_id.address() != asked.lock_id.address())
    }
}

/// Passes the list on to `AFTER_EXIT` when the thread's thread-locals are destroyed.
struct UntilExit(RefCell<HeldLocks>);

impl Drop for UntilExit {
    #[inline]
    fn drop(&mut self) {
        with(|after_exit| {
            *after_exit = mem::replace(self.0.get_mut(), HeldLocks::NONE);
            after_exit.remove_stale();
        });
    }
}

std::thread_local! {
    static UNTIL_EXIT: UntilExit = const { UntilExit(RefCell::new(HeldLocks::NONE)) };
    /// The list for the destructors that run later, which may use locks too. It has no destructor
    /// of its own, so its memory is freed whenever it is empty.
    static AFTER_EXIT: ManuallyDrop<RefCell<HeldLocks>> =
        const { ManuallyDrop::new(RefCell::new(HeldLocks::NONE)) };
}

/// Runs `work` on the calling thread's list.
///
/// If `work` allocates and the allocator takes a checked lock, this is called again from inside. That
/// call does nothing and returns the default, so it cannot wait for a mutex that `work` has locked.
#[inline]
pub(super) fn with<R: Default>(mut work: impl FnMut(&mut HeldLocks) -> R) -> R {
    let result = UNTIL_EXIT.try_with(|list| Some(work(&mut *list.0.try_borrow_mut().ok()?)));
    let result = result.unwrap_or_else(|_| with_after_exit(work));
    result.unwrap_or_default()
}

/// False only if the calling thread certainly holds no lock of which `test` is true.
pub(super) fn may_hold_any(test: impl Fn(&LockId) -> bool) -> bool {
    /// The systems where the list is known to last through a thread's destructors.
    const LIST_LASTS: bool = cfg!(any(
        all(target_os = "linux", not(target_env = "ohos")),
        target_vendor = "apple",
        target_env = "msvc"
    ));
    /// A longer list is not read, so that the time does not grow with the number of holds.
    const MAX_TESTS: usize = 32;

    let holds_none = |held: &mut HeldLocks| {
        held.0.len() <= MAX_TESTS && !held.0.iter().any(|entry| test(&entry.record.lock_id))
    };
    !(LIST_LASTS && with(holds_none))
}

#[cold]
fn with_after_exit<R>(work: impl FnOnce(&mut HeldLocks) -> R) -> Option<R> {
    AFTER_EXIT.with(|list| {
        let mut list = list.try_borrow_mut().ok()?;
        let result = work(&mut list);
        if list.0.is_empty() {
            *list = HeldLocks::NONE;
        }
        Some(result)
    })
}
