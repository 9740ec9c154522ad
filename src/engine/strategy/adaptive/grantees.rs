//! Counts, for each CPU, the waiters that have been granted the lock and have not run since.
//!
//! One word cannot count for every CPU. It counts for one *group* of four consecutive CPUs, and
//! moves to another group when its counts are all zero. A writer is granted alone, so it is always
//! counted. In a batch of readers, those outside the first one's group are not counted, and a
//! waiter may then spin on their CPUs. No grantee stops the spinning on a CPU other than its own.

#![forbid(unsafe_code)]

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

const GROUP_SIZE: u32 = 4;
const COUNT_BITS: u32 = 6;
const MAX_COUNT: u32 = (1 << COUNT_BITS) - 1;

/// The group's number takes the 8 bits above the counts, which tells 1,024 CPUs apart.
const GROUP_SHIFT: u32 = GROUP_SIZE * COUNT_BITS;
const COUNTS: u32 = (1 << GROUP_SHIFT) - 1;

pub(super) struct Grantees(AtomicU32);

impl Grantees {
    pub(super) const fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    /// Counts a grantee on `cpu` if there is room, and says whether there was.
    pub(super) fn add(&self, cpu: u32) -> bool {
        let add = |word| {
            let word = if word & COUNTS == 0 { group(cpu) } else { word };
            let has_room = count(word, cpu)? < MAX_COUNT;
            has_room.then(|| word + (1 << shift(cpu)))
        };
        self.0.try_update(Relaxed, Relaxed, add).is_ok()
    }

    /// Undoes an `add` that succeeded.
    pub(super) fn remove(&self, cpu: u32) {
        self.0.fetch_sub(1 << shift(cpu), Relaxed);
    }

    pub(super) fn clear(&self) {
        self.0.store(0, Relaxed);
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0.load(Relaxed) & COUNTS == 0
    }

    pub(super) fn any_on(&self, cpu: u32) -> bool {
        count(self.0.load(Relaxed), cpu).is_some_and(|count| count != 0)
    }

    pub(super) fn total(&self) -> u32 {
        let word = self.0.load(Relaxed);
        let counts = (0..GROUP_SIZE).map(|cpu| (word >> shift(cpu)) & MAX_COUNT);
        counts.sum()
    }
}

/// The word that counts for the group of `cpu`, with every count zero.
fn group(cpu: u32) -> u32 {
    (cpu / GROUP_SIZE) << GROUP_SHIFT
}

fn shift(cpu: u32) -> u32 {
    cpu % GROUP_SIZE * COUNT_BITS
}

/// `None` if `word` counts for another group.
fn count(word: u32, cpu: u32) -> Option<u32> {
    (word & !COUNTS == group(cpu)).then_some((word >> shift(cpu)) & MAX_COUNT)
}
