//! A slot, which records one holding thread and its reads in six bytes.
//!
//! ```text
//!         its thread: try_take              any pass: register
//!  free  ---------------------->  private  ------------------->  registered
//!   ^ |  <----------------------           <-------------------    ^    |
//!   | |   its thread: last read              its thread's pass     |    |
//!   | '-------------------- a pass grants -------------------------'    |
//!   '---------------------- a pass releases ----------------------------'
//! ```
//!
//! Only its own thread changes the count of a *private* slot, and it needs no mutex for that. A
//! *registered* slot changes only in a pass. Every write is a read-modify-write, so an acquiring
//! read synchronises with every earlier release from that slot.

use crate::sys::AtomicU32;
use std::sync::atomic::AtomicU16;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};

/// The kernel's thread ids have at most 22 bits.
const THREAD: u32 = (1 << 22) - 1;
const REGISTERED: u32 = 1 << 22;
const READ: u32 = 1 << 23;

/// A count of reads is split into a low part below this, and a high part.
const LOW_LIMIT: u32 = u32::MAX / READ + 1;

/// What a slot that is not free says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Occupant {
    pub(super) thread: u32,
    /// The thread's plain reads. A slot that has none is the writer's or the upgradable reader's.
    pub(super) reads: u32,
    pub(super) is_registered: bool,
}

impl Occupant {
    #[inline]
    pub(super) fn registered(thread: u32, reads: u32) -> Self {
        Self {
            thread,
            reads,
            is_registered: true,
        }
    }

    /// `None` if a private slot cannot count that many reads.
    #[inline]
    pub(super) fn private(thread: u32, reads: u32) -> Option<Self> {
        (reads < LOW_LIMIT).then_some(Self {
            thread,
            reads,
            is_registered: false,
        })
    }

    #[inline]
    fn bits(self) -> u32 {
        self.reads % LOW_LIMIT * READ + u32::from(self.is_registered) * REGISTERED + self.thread
    }
}

/// The two parts of a slot are in two arrays, since side by side they would take eight bytes.
#[derive(Clone, Copy)]
pub(super) struct Slot<'a> {
    /// The thread, `REGISTERED`, and the low part of the count. Zero in a free slot.
    pub(super) bits: &'a AtomicU32,
    /// The high part, which only a registered slot has. It is written under the inner mutex.
    pub(super) high_reads: &'a AtomicU16,
}

impl Slot<'_> {
    /// The thread whose slot this is, or zero.
    #[inline]
    pub(super) fn thread(self) -> u32 {
        self.bits.load(Relaxed) & THREAD
    }

    #[inline]
    pub(super) fn occupant(self) -> Option<Occupant> {
        self.decode(self.bits.load(Relaxed))
    }

    #[inline]
    fn decode(self, bits: u32) -> Option<Occupant> {
        (bits != 0).then(|| Occupant {
            thread: bits & THREAD,
            reads: bits / READ + LOW_LIMIT * u32::from(self.high_reads.load(Relaxed)),
            is_registered: bits & REGISTERED != 0,
        })
    }

    /// Gives a free slot to `occupant`, who has few reads.
    #[inline]
    pub(super) fn try_take(self, occupant: Occupant) -> bool {
        self.bits.load(Relaxed) == 0 && self.try_enter(0, occupant.bits())
    }

    /// For the slot's thread: adds a read, if the slot is private and can count another.
    #[inline]
    pub(super) fn try_add_read(self) -> bool {
        let bits = self.bits.load(Relaxed);
        let more = bits.checked_add(READ).filter(|_| is_private(bits));
        more.is_some_and(|more| self.try_enter(bits, more))
    }

    #[inline]
    fn try_enter(self, from: u32, to: u32) -> bool {
        // SeqCst pairs with the load in `register` (I9).
        let swapped = self.bits.compare_exchange(from, to, SeqCst, Relaxed);
        swapped.is_ok()
    }

    /// For the slot's thread: takes a read away, unless a pass has registered the slot.
    #[inline]
    pub(super) fn try_remove_read(self) -> bool {
        let fewer = |bits| is_private(bits).then(|| if bits < 2 * READ { 0 } else { bits - READ });
        // Release pairs with `register`, for a read that ends. Acquire pairs with it too, for a read
        // that was being withdrawn, and that the pass has made a hold after all.
        self.bits.try_update(Release, Acquire, fewer).is_ok()
    }

    /// As `try_remove_read`, if the slot has just one read and that is of `thread`.
    #[inline]
    pub(super) fn try_free(self, thread: u32) -> bool {
        // Release pairs with `register`.
        let swapped = self
            .bits
            .compare_exchange(thread + READ, 0, Release, Relaxed);
        swapped.is_ok()
    }

    /// In a pass: registers the slot if it is private, and returns its occupant.
    #[inline]
    pub(super) fn register(self) -> Option<Occupant> {
        // SeqCst pairs with `try_enter` (I9), and acquires from `try_remove_read` and `try_free`.
        let mut bits = self.bits.load(SeqCst);
        if is_private(bits) {
            // AcqRel pairs with both orderings in `try_remove_read`.
            bits = registered(self.bits.update(AcqRel, Relaxed, registered));
        }
        self.decode(bits)
    }

    /// In a pass: changes or frees a slot that no other thread can change.
    #[inline]
    pub(super) fn set(self, occupant: Option<Occupant>) {
        // The high part is nearly always zero, and a write would take one more cache line away.
        let high_reads = occupant.map_or(0, |occupant| occupant.reads / LOW_LIMIT) as u16;
        if self.high_reads.load(Relaxed) != high_reads {
            self.high_reads.store(high_reads, Relaxed);
        }
        (self.bits).swap(occupant.map_or(0, Occupant::bits), Relaxed);
    }
}

#[inline]
fn is_private(bits: u32) -> bool {
    bits != 0 && bits & REGISTERED == 0
}

#[inline]
fn registered(bits: u32) -> u32 {
    if bits == 0 { 0 } else { bits | REGISTERED }
}

#[cfg(all(test, not(fifo_rwlock_loom)))]
mod tests {
    use super::*;
    use crate::engine::admission::MAX_READERS;

    fn with_slot(test: impl FnOnce(Slot<'_>)) {
        test(Slot {
            bits: &AtomicU32::new(0),
            high_reads: &AtomicU16::new(0),
        });
    }

    #[test]
    fn a_slot_has_room_for_the_largest_id_and_every_read() {
        with_slot(|slot| {
            let occupant = Occupant::registered(THREAD, 2 * MAX_READERS as u32 - 1);
            slot.set(Some(occupant));
            assert_eq!(slot.occupant(), Some(occupant));
        });
    }

    #[test]
    fn a_private_slot_counts_up_to_its_limit_and_is_free_after_its_last_read() {
        with_slot(|slot| {
            assert!(slot.try_take(Occupant::private(THREAD, 1).unwrap()));
            let added = (0..1000).filter(|_| slot.try_add_read()).count();
            assert_eq!(
                (added, slot.occupant()),
                (510, Occupant::private(THREAD, 511))
            );
            assert_eq!((0..1000).filter(|_| slot.try_remove_read()).count(), 511);
            assert_eq!(slot.occupant(), None);
        });
    }

    #[test]
    fn a_registered_slot_changes_only_in_a_pass() {
        with_slot(|slot| {
            assert!(slot.register().is_none() && slot.try_take(Occupant::private(7, 1).unwrap()));
            assert_eq!(slot.register(), Some(Occupant::registered(7, 1)));
            assert!(!slot.try_add_read() && !slot.try_remove_read());
            assert!(!slot.try_take(Occupant::registered(8, 1)));
        });
    }
}
