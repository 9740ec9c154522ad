//! The slots of `inherit`, and the questions that a waiter asks of them.
//!
//! The first slot is never private. It is kept for the thread that the state word can name, so that
//! a pass always has a place for that thread.

use super::slot::{Occupant, Slot};
use crate::engine::admission::{Claim, Holders, conflicts};
use crate::engine::state::Word;
use crate::sys::{AtomicU32, thread};
use crate::values::Access;
use std::sync::atomic::{self, AtomicU16, Ordering::Relaxed};

#[repr(C)]
pub(crate) struct SlotTable<const SLOTS: usize> {
    bits: [AtomicU32; SLOTS],
    high_reads: [AtomicU16; SLOTS],
    /// The thread whose registered slot has the write or the upgradable read, or zero. It is written
    /// under the inner mutex, and outside that a thread only asks whether it is this one.
    exclusive_holder: atomic::AtomicU32,
    /// The highest index of a slot that has ever been taken. A thread raises it before it takes a
    /// slot, so that thread sees it, and so does a pass that has one of its later tokens. Without it, a lone
    /// reader after overlapping reads in `compare -- readers` takes 40% longer.
    highest_used: atomic::AtomicU32,
}

impl<const SLOTS: usize> SlotTable<SLOTS> {
    pub(super) const fn new() -> Self {
        Self {
            bits: [const { AtomicU32::new(0) }; SLOTS],
            high_reads: [const { AtomicU16::new(0) }; SLOTS],
            exclusive_holder: atomic::AtomicU32::new(0),
            highest_used: atomic::AtomicU32::new(0),
        }
    }

    #[inline]
    fn slots(&self) -> impl Iterator<Item = Slot<'_>> + Clone {
        (self.bits.iter().zip(&self.high_reads)).map(|(bits, high_reads)| Slot { bits, high_reads })
    }

    fn first(&self) -> Slot<'_> {
        Slot {
            bits: &self.bits[0],
            high_reads: &self.high_reads[0],
        }
    }

    #[inline]
    pub(super) fn find(&self, thread: u32) -> Option<Slot<'_>> {
        let used = self.highest_used.load(Relaxed) as usize + 1;
        self.slots().take(used).find(|slot| slot.thread() == thread)
    }

    /// As `find`, but it skips the search if `word` shows that `thread` has no hold in a slot.
    #[inline]
    pub(super) fn find_holder(&self, word: Word, thread: u32) -> Option<(Slot<'_>, Occupant)> {
        let may_hold = match word.holders() {
            Holders::NONE => word.has_private_slots(),
            Holders::WRITER => self.is_exclusive_holder(thread),
            _ => true,
        };
        let slot = may_hold.then(|| self.find(thread))??;
        Some((slot, slot.occupant()?))
    }

    pub(super) fn registered(&self) -> impl Iterator<Item = Occupant> + Clone {
        (self.slots().filter_map(Slot::occupant)).filter(|occupant| occupant.is_registered)
    }

    /// Every holder: the one that `word` names, and the occupants of the slots that are holds.
    pub(super) fn all_occupants(&self, word: Word) -> impl Iterator<Item = Occupant> {
        let first = match word.single_holder_thread() {
            Some(thread) => Some(Occupant::registered(
                thread,
                word.holders().readers() as u32,
            )),
            None => self.first().occupant(),
        };
        let others = self.slots().skip(1).filter_map(Slot::occupant);
        let holds = move |occupant: &Occupant| occupant.is_registered || word.has_private_slots();
        first.into_iter().chain(others.filter(holds))
    }

    #[inline]
    pub(super) fn is_exclusive_holder(&self, thread: u32) -> bool {
        thread == self.exclusive_holder.load(Relaxed)
    }

    /// The holds of `occupant`, where `all` is what the state word counts.
    #[inline]
    pub(super) fn holds_of(&self, occupant: Occupant, all: Holders) -> Holders {
        match self.is_exclusive_holder(occupant.thread) {
            true => all.with_readers(occupant.reads),
            false => Holders::of_readers(occupant.reads),
        }
    }

    /// Releases a read of the calling thread, `me`, if its slot is private.
    ///
    /// It first guesses the slot that is taken first. That fetches the cache line once, where a search
    /// and then a compare-and-swap fetch it twice. Without the guess, 2/0 with short sections in
    /// `compare -- readers` loses about a tenth.
    #[inline]
    pub(super) fn try_release_private(&self, me: u32) -> bool {
        (self.slots().nth(1)).is_some_and(|likeliest| likeliest.try_free(me))
            || self.find(me).is_some_and(Slot::try_remove_read)
    }

    /// Gives `occupant` a free slot other than the first.
    #[inline]
    pub(super) fn take_private(&self, occupant: Occupant) -> Option<Slot<'_>> {
        let take = |&(slot, index): &(Slot<'_>, u32)| {
            if index > self.highest_used.load(Relaxed) {
                self.highest_used.fetch_max(index, Relaxed);
            }
            slot.try_take(occupant)
        };
        Some(self.slots().zip(0..).skip(1).find(take)?.0)
    }
}

/// These are called in a pass.
impl<const SLOTS: usize> SlotTable<SLOTS> {
    /// Gives `occupant` any free slot. The first comes last, since it cannot become private.
    pub(super) fn take_registered(&self, occupant: Occupant) -> bool {
        self.take_private(occupant).is_some() || self.first().try_take(occupant)
    }

    /// Puts `thread` in the first slot, while no slot is registered.
    pub(super) fn set_first(&self, thread: u32, holds: Holders) {
        (self.first()).set(Some(Occupant::registered(thread, holds.readers() as u32)));
        let is_exclusive = holds.with_readers(0) != Holders::NONE;
        self.set_exclusive_holder(if is_exclusive { thread } else { 0 });
    }

    pub(super) fn set_exclusive_holder(&self, thread: u32) {
        self.exclusive_holder.store(thread, Relaxed);
    }

    /// Registers every private slot, and returns the number of reads in all slots.
    pub(super) fn register_all(&self) -> u32 {
        let occupants = self.slots().filter_map(Slot::register);
        occupants.map(|occupant| occupant.reads).sum()
    }

    /// While a writer holds, a private slot is that of a reader which is about to withdraw. This frees
    /// those whose threads a `fork` has lost, since they would otherwise become holds one day.
    #[cold]
    pub(super) fn free_lost_readers(&self) {
        for slot in self.slots() {
            if let Some(it) = slot.occupant().filter(|it| !it.is_registered)
                && thread::is_gone(it.thread)
            {
                slot.try_free(it.thread);
            }
        }
    }

    /// Replaces the registered `slot` with one that says `private`, unless there is none for it.
    pub(super) fn make_private(&self, slot: Slot<'_>, private: Occupant) -> bool {
        if !std::ptr::eq(slot.bits, self.first().bits) {
            slot.set(Some(private));
            return true;
        }
        (self.take_private(private).inspect(|_| slot.set(None))).is_some()
    }

    /// Records that `me` has released the hold `from`, or downgraded it to `to`.
    pub(super) fn release(&self, me: u32, from: Access, to: Option<Access>) {
        let slot = match from {
            Access::Read => self.reader(me),
            _ => self.find(self.exclusive_holder.load(Relaxed)),
        };
        if from != Access::Read && to != Some(Access::Upgradable) {
            self.set_exclusive_holder(0);
        }
        if let Some(slot) = slot
            && let Some(Occupant { thread, reads, .. }) = slot.occupant()
        {
            let reads =
                reads + u32::from(to == Some(Access::Read)) - u32::from(from == Access::Read);
            let still_holds = reads > 0 || self.is_exclusive_holder(thread);
            slot.set(still_holds.then_some(Occupant::registered(thread, reads)));
        }
    }

    /// The slot of a read that `me` releases. If there has been a `fork` since the read was taken,
    /// the slot has the thread's old id, which is then among those that are gone.
    fn reader(&self, me: u32) -> Option<Slot<'_>> {
        let reads = |slot: &Slot<'_>| {
            slot.occupant()
                .is_some_and(|it| it.is_registered && it.reads > 0)
        };
        let readers = || self.slots().filter(reads);
        (self.find(me).filter(reads))
            .or_else(|| readers().find(|slot| thread::is_gone(slot.thread())))
            .or_else(|| readers().next())
    }

    /// Whether `thread` has a registered hold that conflicts with `claim`. `all` is the holds of all
    /// threads.
    pub(crate) fn blocks(&self, thread: u32, all: Holders, claim: Claim) -> bool {
        let occupant = self.find(thread).and_then(Slot::occupant);
        occupant.is_some_and(|occupant| {
            occupant.is_registered && conflicts(self.holds_of(occupant, all), claim)
        })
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
        let is_in_the_way = |occupant| for_a_slot || conflicts(self.holds_of(occupant, all), claim);
        let mut candidates = (self.registered())
            .filter(|&occupant| is_in_the_way(occupant) && !skip(occupant.thread))
            .map(|occupant| occupant.thread);
        let index = match turn {
            0 => 0,
            _ => (turn as usize).checked_rem(candidates.clone().count())?,
        };
        candidates.nth(index)
    }
}

#[cfg(all(test, not(fifo_rwlock_loom)))]
mod tests {
    use super::*;

    impl<const SLOTS: usize> SlotTable<SLOTS> {
        fn add_reader(&self, thread: u32) {
            assert!(self.take_registered(Occupant::registered(thread, 1)));
        }
    }

    #[test]
    fn a_request_names_only_holders_that_it_waits_for() {
        let table = SlotTable::<4>::new();
        table.set_first(1, Holders::READER);
        assert!(table.take_registered(Occupant::registered(2, 0)));
        table.set_exclusive_holder(2);
        table.add_reader(3);
        assert!(
            table
                .take_private(Occupant::private(4, 1).unwrap())
                .is_some()
        );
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
    fn blockers(table: &SlotTable<3>, all: Holders, access: Access) -> Vec<u32> {
        let blocks = |&thread: &u32| table.blocks(thread, all, Claim::New(access));
        (1..=3).filter(blocks).collect()
    }

    #[test]
    fn the_table_follows_a_writer_down_to_nothing() {
        let table = SlotTable::<3>::new();
        table.set_first(3, Holders::READER);
        table.set_first(1, Holders::WRITER);
        assert!(table.registered().eq([Occupant::registered(1, 0)]));
        assert_eq!(blockers(&table, Holders::WRITER, Access::Read), [1]);

        table.release(1, Access::Write, Some(Access::Upgradable));
        table.add_reader(2);
        table.add_reader(3);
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
        let table = SlotTable::<1>::new();
        table.set_first(1, Holders::UPGRADABLE);
        assert!(!table.blocks(1, Holders::UPGRADABLE, Claim::Upgrade));
        let all = Holders::UPGRADABLE.plus(Holders::READER);
        table.set_first(1, all);
        assert!(table.blocks(1, all, Claim::Upgrade));
    }
}
