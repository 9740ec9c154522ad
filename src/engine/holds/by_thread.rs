//! The holds of `inherit`, each with its thread, so that a waiter can lend its priority to one.
//!
//! A thread's holds are in one of three places:
//!
//! | Place | Taken and released by | Counted in the state word |
//! |---|---|---|
//! | The word itself, which has room for one thread | A compare-and-swap on the open word | Yes |
//! | A private slot, for a reader beside other holders | A compare-and-swap on the slot | No |
//! | A registered slot | A pass | Yes |
//!
//! A pass moves the word's thread to a registered slot. It registers the private slots only for a
//! request that has to wait for them: a write, an upgrade, or one that finds no slot free. So a
//! waiter always names a thread whose release is bound to make a pass (I8), and any other release
//! ends with its compare-and-swap. A thread whose pass leaves no request waiting moves its own holds
//! out of their registered slot again.
//!
//! The word's `PRIVATE_SLOTS` bit says that private slots may be holds. It makes the fast path of a
//! write fail, and the pass that registers the slots clears it (I9).

use super::slot::{Occupant, Slot};
use super::slot_table::SlotTable;
use super::{Holds, Released};
use crate::engine::admission::{Claim, Holders, admit, conflicts};
use crate::engine::state::{State, Word};
use crate::sys::thread;
use crate::values::Access::{self, Read, Upgradable, Write};

pub(crate) struct ByThread<const SLOTS: usize> {
    pub(crate) table: SlotTable<SLOTS>,
}

impl<const SLOTS: usize> ByThread<SLOTS> {
    /// The calling thread's holds.
    #[inline]
    pub(crate) fn own_holds(&self, word: Word) -> Holders {
        let me = thread::id();
        if word.single_holder_thread() == Some(me) {
            return word.holders();
        }
        match self.table.find_holder(word, me) {
            Some((_, occupant)) => self.table.holds_of(occupant, word.holders()),
            None => Holders::NONE,
        }
    }

    /// Puts a read in the thread's private slot, and then checks that the word admits it (I9).
    fn try_read_in_slot(&self, state: &State, me: u32) -> bool {
        let entered = match self.table.find(me) {
            Some(slot) => slot.try_add_read().then_some(slot),
            None => Occupant::private(me, 1).and_then(|occupant| self.table.take_private(occupant)),
        };
        // If the read cannot be taken out again, a pass has registered it, and it is a hold.
        entered.is_some_and(|slot| state.admit_private_read() || !slot.try_remove_read())
    }

    /// A release of one of several holds.
    #[inline(never)]
    fn release_shared(&self, state: &State, from: Access, to: Option<Access>) -> Released {
        let me = thread::id();
        let mut word = state.load();
        while word.is_open() && word.single_holder_thread() == Some(me) && word.holders().has(from)
        {
            let after = word.with_single_holder(me, word.holders().after_release(from, to));
            match after.map(|after| state.try_release(word, after)) {
                Some(Ok(())) => return Released::Done,
                Some(Err(changed)) => word = changed,
                None => break,
            }
        }
        if from == Read && self.table.try_release_private(me) {
            return Released::Done;
        }
        Released::NeedsPass
    }

    /// Registers every slot, so that the word counts every hold. It counts them afresh, which also
    /// mends the work of a pass that a `fork` has cut short.
    fn register_all(&self, word: Word) -> Word {
        let holders = word.holders().with_readers(self.table.register_all());
        word.with_private_slots(false).with_holders(holders)
    }

    /// Records a new read or upgradable read of `thread`, if it has a slot or one is free.
    fn try_record(&self, word: &mut Word, thread: u32, access: Access) -> bool {
        let new_reads = u32::from(access == Read);
        if let Some((slot, occupant)) = self.table.find_holder(*word, thread) {
            // The thread is waiting for this pass, so it is not changing a private slot.
            slot.set(Some(Occupant::registered(
                thread,
                occupant.reads + new_reads,
            )));
            let uncounted = if occupant.is_registered {
                0
            } else {
                occupant.reads
            };
            *word = word.with_holders(word.holders().plus(Holders::of_readers(uncounted)));
            return true;
        }
        // A reader that began before the word was closed may take or free a slot meanwhile, but it
        // does so only once.
        while !self
            .table
            .take_registered(Occupant::registered(thread, new_reads))
        {
            *word = self.register_all(*word);
            if self.table.registered().count() == SLOTS {
                return false;
            }
        }
        true
    }
}

impl<const SLOTS: usize> Holds for ByThread<SLOTS> {
    const NEW: Self = Self {
        table: SlotTable::new(),
    };
    const THREADS: usize = SLOTS;

    #[inline]
    fn current_thread() -> u32 {
        thread::id()
    }

    #[inline]
    fn holders(&self, word: Word) -> Holders {
        if !word.has_private_slots() {
            return word.holders();
        }
        let reads = self
            .table
            .all_occupants(word)
            .map(|occupant| occupant.reads)
            .sum();
        // A pass may be moving a registered read to the word.
        (word.holders()).with_readers((word.holders().readers() as u32).max(reads))
    }

    fn list_holders(&self, word: Word, threads: &mut Vec<u32>) -> Holders {
        let mut reads = 0;
        for occupant in self.table.all_occupants(word) {
            // A reader may have moved to another slot during the search.
            if !threads.contains(&occupant.thread) {
                threads.push(occupant.thread);
                reads += occupant.reads;
            }
        }
        match word.has_private_slots() {
            true => word.holders().with_readers(reads),
            false => word.holders(),
        }
    }

    #[inline]
    fn try_uncontended(&self, state: &State, claim: Claim) -> bool {
        // Among other readers, a compare-and-swap that failed would take the word's cache line away.
        if claim == Claim::New(Read) && state.load() != Word::FREE {
            return self.try_acquire(state, claim);
        }
        let me = thread::id();
        let [from, to] = [claim.over(), claim.access().hold()].map(|hold| Word::one_hold(me, hold));
        state.try_enter(from, to).is_ok()
    }

    #[inline(never)]
    fn try_acquire(&self, state: &State, claim: Claim) -> bool {
        let me = thread::id();
        let mut word = state.load();
        while word.is_open()
            && !claim.overflows(word.holders())
            && let Some(after) = admit(word.holders(), claim)
        {
            let is_mine = word.single_holder_thread() == Some(me);
            let prefers_slot = claim == Claim::New(Read) && !is_mine && word != Word::FREE;
            if prefers_slot && self.try_read_in_slot(state, me) {
                return true;
            }
            let has_room = is_mine || word.holders() == Holders::NONE;
            let needs_pass = word.has_private_slots()
                && (claim.access() == Write || (!is_mine && self.table.find(me).is_some()));
            let entered = (word.with_single_holder(me, after)).filter(|_| has_room && !needs_pass);
            match entered.map(|entered| state.try_enter(word, entered)) {
                Some(Ok(())) => return true,
                Some(Err(changed)) => word = changed,
                None => break,
            }
        }
        false
    }

    #[inline]
    fn release(&self, state: &State, from: Access, to: Option<Access>) -> Released {
        let me = thread::id();
        let [before, after] =
            [Some(from), to].map(|to| Word::one_hold(me, to.map_or(Holders::NONE, Access::hold)));
        // A reader looks first, as in `try_uncontended`.
        if (from != Read || state.load() == before) && state.try_release(before, after).is_ok() {
            return Released::Done;
        }
        match from {
            Write => Released::NeedsPass,
            _ => self.release_shared(state, from, to),
        }
    }

    fn begin_pass(&self, closed: Word) -> Word {
        if let Some(thread) = closed.single_holder_thread() {
            self.table.set_first(thread, closed.holders());
        }
        closed.with_holders(closed.holders())
    }

    fn try_grant(&self, word: &mut Word, thread: u32, claim: Claim) -> bool {
        if claim.access() == Write && word.has_private_slots() {
            *word = self.register_all(*word);
        }
        if conflicts(word.holders(), claim) {
            return false;
        }
        match claim {
            Claim::Upgrade => {}
            Claim::New(Write) => self.table.set_first(thread, Holders::WRITER),
            Claim::New(access) if !self.try_record(word, thread, access) => return false,
            Claim::New(Upgradable) => self.table.set_exclusive_holder(thread),
            Claim::New(Read) => {}
        }
        // Recording the hold may have added reads to the word, and no read conflicts with it.
        *word = word.with_holders(word.holders().after_grant(claim));
        true
    }

    fn finish_release(&self, mut word: Word, from: Access, to: Option<Access>) -> Word {
        let me = thread::id();
        // After a `fork` the thread's hold is under its old id, and a read may be in a private slot.
        let is_reading = || {
            self.table
                .find(me)
                .and_then(Slot::occupant)
                .is_some_and(|it| it.reads > 0)
        };
        if from == Read && word.has_private_slots() && !is_reading() {
            word = self.register_all(word);
        } else if from == Write && !self.table.is_exclusive_holder(me) {
            self.table.free_lost_readers();
        }
        if !word.holders().has(from) {
            return word;
        }
        self.table.release(me, from, to);
        word.with_holders(word.holders().after_release(from, to))
    }

    /// The pass is about to unlock every PI futex that names this thread, so its next release has
    /// no need of one.
    fn finish_idle_pass(&self, word: Word) -> Word {
        let (me, holders) = (thread::id(), word.holders());
        let Some((slot, occupant)) = self.table.find_holder(word, me) else {
            return word;
        };
        if !occupant.is_registered {
            return word;
        }
        let mine = self.table.holds_of(occupant, holders);
        let only_reads = mine == Holders::of_readers(occupant.reads);
        // Among private slots, a reader in the word would be registered again by the next pass.
        if mine == holders
            && !(only_reads && word.has_private_slots())
            && let Some(single) = word.with_single_holder(me, mine)
        {
            slot.set(None);
            self.table.set_exclusive_holder(0);
            return single;
        }
        if only_reads
            && let Some(others) = holders.without_readers(occupant.reads)
            && Occupant::private(me, occupant.reads)
                .is_some_and(|it| self.table.make_private(slot, it))
        {
            return word.with_holders(others).with_private_slots(true);
        }
        word
    }
}
