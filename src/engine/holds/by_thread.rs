//! Which threads hold the lock, so that a waiter can name one.

#![forbid(unsafe_code)]

use crate::engine::admission::{Claim, Holders, conflicts};
use crate::sys::thread;
use crate::values::Access;

/// One holder: a thread and how many holds it has, in 48 bits: the kernel's ids have at most 22.
#[derive(Clone, Copy)]
struct Slot([u16; 3]);

impl Slot {
    const THREAD_BITS: u32 = 22;

    fn new(thread: u32, holds: u32) -> Self {
        let bits = (u64::from(holds) << Self::THREAD_BITS) + u64::from(thread);
        Self([bits as u16, (bits >> 16) as u16, (bits >> 32) as u16])
    }

    fn bits(self) -> u64 {
        let [low, middle, high] = self.0.map(u64::from);
        low + (middle << 16) + (high << 32)
    }

    fn thread(self) -> u32 {
        (self.bits() % (1 << Self::THREAD_BITS)) as u32
    }

    fn holds(self) -> u32 {
        (self.bits() >> Self::THREAD_BITS) as u32
    }
}

pub(crate) struct OwnerTable<const SLOTS: usize> {
    /// The first `len` are in use.
    slots: [Slot; SLOTS],
    len: u32,
    /// The thread that has the write or the upgradable read, or zero. Its other holds are reads.
    exclusive_owner: u32,
}

impl<const SLOTS: usize> OwnerTable<SLOTS> {
    pub(crate) const EMPTY: Self = Self {
        slots: [Slot([0; 3]); SLOTS],
        len: 0,
        exclusive_owner: 0,
    };

    fn threads(&self) -> impl Iterator<Item = u32> + Clone {
        self.slots[..self.len as usize].iter().map(|s| s.thread())
    }

    fn find(&self, thread: u32) -> Option<usize> {
        self.threads().position(|other| other == thread)
    }

    fn reads(&self, slot: Slot) -> bool {
        slot.holds() > u32::from(slot.thread() == self.exclusive_owner)
    }

    /// The strongest hold of `thread`, where `strongest` is that of all threads.
    pub(crate) fn hold_of(&self, thread: u32, strongest: Access) -> Option<Access> {
        match thread == self.exclusive_owner {
            true => Some(strongest),
            false => self.find(thread).map(|_| Access::Read),
        }
    }

    pub(crate) fn has_room(&self, thread: u32) -> bool {
        (self.len as usize) < SLOTS || self.find(thread).is_some()
    }

    pub(crate) fn clear(&mut self) {
        (self.len, self.exclusive_owner) = (0, 0);
    }

    pub(crate) fn add(&mut self, thread: u32, access: Access) {
        if access != Access::Read {
            self.exclusive_owner = thread;
        }
        match self.find(thread) {
            Some(index) => self.slots[index] = Slot::new(thread, self.slots[index].holds() + 1),
            None => {
                self.slots[self.len as usize] = Slot::new(thread, 1);
                self.len += 1;
            }
        }
    }

    /// Records that `me` has released the hold `from`, or downgraded it to `to`.
    pub(crate) fn release(&mut self, me: u32, from: Access, to: Option<Access>) {
        let index = match from {
            Access::Read => self.reader(me),
            _ => self.find(self.exclusive_owner),
        };
        if from != Access::Read && to != Some(Access::Upgradable) {
            self.exclusive_owner = 0;
        }
        if let (Some(index), None) = (index, to) {
            let slot = self.slots[index];
            self.slots[index] = Slot::new(slot.thread(), slot.holds() - 1);
            if slot.holds() == 1 {
                self.len -= 1;
                self.slots.copy_within(index + 1..=self.len as usize, index);
            }
        }
    }

    /// The slot of a read that `me` releases. If there has been a `fork` since the read was taken,
    /// the slot has the thread's old id, which is then among those that are gone.
    fn reader(&self, me: u32) -> Option<usize> {
        let readers = || (0..self.len as usize).filter(|&index| self.reads(self.slots[index]));
        let thread = |&index: &usize| self.slots[index].thread();
        (readers().find(|index| thread(index) == me))
            .or_else(|| readers().find(|index| thread::is_gone(thread(index))))
            .or_else(|| readers().next())
    }

    /// Whether a hold of `thread` conflicts with `claim`. `all` is the holds of all threads.
    pub(crate) fn blocks(&self, thread: u32, all: Holders, claim: Claim) -> bool {
        (self.find(thread)).is_some_and(|index| self.conflicts(self.slots[index], all, claim))
    }

    fn conflicts(&self, slot: Slot, all: Holders, claim: Claim) -> bool {
        let exclusive_hold = match slot.thread() == self.exclusive_owner {
            false => Holders::NONE,
            true if all.has_writer() => Holders::WRITER,
            true => Holders::UPGRADABLE,
        };
        conflicts(exclusive_hold, claim) || (self.reads(slot) && conflicts(Holders::READER, claim))
    }

    /// A holder that `claim` waits for, other than those to `skip`. As `turn` rises it is each such
    /// holder in turn. A claim that conflicts with no hold waits for a slot, and so for any holder.
    pub(crate) fn blocker(
        &self,
        skip: impl Fn(u32) -> bool,
        all: Holders,
        claim: Claim,
        turn: u32,
    ) -> Option<u32> {
        let for_a_slot = !conflicts(all, claim);
        let slots = self.slots[..self.len as usize].iter();
        let mut candidates = slots
            .filter(|slot| {
                !skip(slot.thread()) && (for_a_slot || self.conflicts(**slot, all, claim))
            })
            .map(|slot| slot.thread());
        let index = (turn as usize).checked_rem(candidates.clone().count())?;
        candidates.nth(index)
    }
}

#[cfg(all(test, not(fifo_rwlock_loom)))]
mod tests {
    use super::*;
    use crate::engine::admission::MAX_READERS;

    #[test]
    fn a_slot_has_room_for_the_largest_id_and_every_read() {
        let (thread, holds) = ((1 << 22) - 1, 2 * MAX_READERS as u32);
        let slot = Slot::new(thread, holds);
        assert_eq!((slot.thread(), slot.holds()), (thread, holds));
    }

    #[test]
    fn a_request_names_only_holders_that_it_waits_for() {
        let mut table = OwnerTable::<3>::EMPTY;
        table.add(1, Access::Read);
        table.add(2, Access::Upgradable);
        table.add(3, Access::Read);
        let all = Holders::READER
            .plus(Holders::READER)
            .plus(Holders::UPGRADABLE);
        let named = |me: u32, claim| {
            [0, 1, 2].map(|turn| table.blocker(|t| t == me, all, claim, turn).unwrap())
        };
        assert_eq!(named(9, Claim::New(Access::Write)), [1, 2, 3]);
        assert_eq!(named(1, Claim::New(Access::Write)), [2, 3, 2]);
        assert_eq!(named(9, Claim::New(Access::Upgradable)), [2, 2, 2]);
        assert_eq!(named(2, Claim::Upgrade), [1, 3, 1]);
        assert_eq!(named(9, Claim::New(Access::Read)), [1, 2, 3], "for a slot");
    }

    /// The threads that hold back a new request for `access`.
    fn blockers(table: &OwnerTable<3>, all: Holders, access: Access) -> Vec<u32> {
        let blocks = |&thread: &u32| table.blocks(thread, all, Claim::New(access));
        (1..=3).filter(blocks).collect()
    }

    #[test]
    fn the_table_follows_a_writer_down_to_nothing() {
        let mut table = OwnerTable::<3>::EMPTY;
        table.add(3, Access::Read);
        table.clear();
        table.add(1, Access::Write);
        assert!(table.threads().eq([1]));
        assert_eq!(blockers(&table, Holders::WRITER, Access::Read), [1]);

        table.release(1, Access::Write, Some(Access::Upgradable));
        table.add(2, Access::Read);
        table.add(3, Access::Read);
        table.release(3, Access::Read, None);
        let all = Holders::UPGRADABLE.plus(Holders::READER);
        assert_eq!(blockers(&table, all, Access::Read), [0; 0]);
        assert_eq!(blockers(&table, all, Access::Upgradable), [1]);
        assert_eq!(blockers(&table, all, Access::Write), [1, 2]);

        table.release(1, Access::Upgradable, Some(Access::Read));
        let all = Holders::READER.plus(Holders::READER);
        assert_eq!(blockers(&table, all, Access::Upgradable), [0; 0]);
        table.release(1, Access::Read, None);
        assert_eq!(blockers(&table, Holders::READER, Access::Write), [2]);
    }

    #[test]
    fn an_upgrade_waits_for_its_own_thread_only_if_that_also_reads() {
        let mut table = OwnerTable::<1>::EMPTY;
        table.add(1, Access::Upgradable);
        assert!(!table.blocks(1, Holders::UPGRADABLE, Claim::Upgrade));
        table.add(1, Access::Read);
        let all = Holders::UPGRADABLE.plus(Holders::READER);
        assert!(table.blocks(1, all, Claim::Upgrade));
    }
}
