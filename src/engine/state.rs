//! The state word: who holds the lock, and whether any request waits.
//!
//! | Bits | Name | Meaning |
//! |---|---|---|
//! | 0 | holders | A writer holds |
//! | 1 | holders | An upgradable reader holds |
//! | 2 | `ARRIVED` | The inbox may hold a token |
//! | 3 | `QUEUED` | A pass is in progress, or the last one left a request waiting |
//! | 4, 5 | `PENDING` | A read, or a write, waits in the word, ahead of all other ordinary requests |
//! | 6 | `PHASE` | Flips when the pending request is granted, which is how its thread finds out |
//! | 7-31 | holders | How many other readers hold |
//!
//! The word is *open* while `ARRIVED` and `QUEUED` are both clear. They are two bits so that a pass
//! which clears `QUEUED` cannot reopen the word on a token that arrived after it drained the inbox.
//! A token may be drained and granted before its thread sets `ARRIVED`. The stale bit then costs the
//! next request a pass, and nothing more.
//!
//! A release is one subtraction, and does not grant the pending request. That request's own thread
//! does so, or whichever thread next changes the open word in any other way. Once the word is closed,
//! the pass that follows a release does.
//!
//! `inherit` has no pending request, and gives those bits other meanings (`holds::by_thread`):
//!
//! | Bits | Name | Meaning |
//! |---|---|---|
//! | 4 and 5 | `SINGLE_HOLDER` | The word counts the holds of one thread. Bits 7-9 are its reads, and 10-31 its id. |
//! | 6 | `PRIVATE_SLOTS` | There may be further readers, whom the word does not count |
//!
//! Every write is a read-modify-write, so an acquiring read synchronises with every earlier release.

#![forbid(unsafe_code)]

use super::admission::{Claim, Holders, admit, conflicts};
use crate::sys::AtomicU32;
use crate::values::Access;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

const ARRIVED: u32 = 4;
const QUEUED: u32 = 8;
const PENDING_READ: u32 = 16;
const PENDING_WRITE: u32 = 32;
const PHASE: u32 = 64;
const READER: u32 = Holders::READER.0;

const CLOSED: u32 = ARRIVED + QUEUED;
const PENDING: u32 = PENDING_READ + PENDING_WRITE;
const SINGLE_HOLDER: u32 = PENDING;
const FLAGS: u32 = CLOSED + PENDING + PHASE;

#[cfg(target_os = "linux")]
const PRIVATE_SLOTS: u32 = PHASE;
/// The lowest bit of a single holder's id, which has at most 22.
const THREAD: u32 = 8 * READER;

/// A value of the `PHASE` bit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Phase(bool);

/// One value of the state word.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Word(u32);

impl Word {
    /// An open word with nothing but `holders`.
    #[inline]
    pub(super) fn of(holders: Holders) -> Self {
        Self(holders.0)
    }

    #[inline]
    pub(super) fn single_holder_thread(self) -> Option<u32> {
        (self.0 & SINGLE_HOLDER == SINGLE_HOLDER).then_some(self.0 / THREAD)
    }

    /// The holds that the word counts.
    #[inline]
    pub(super) fn holders(self) -> Holders {
        match self.single_holder_thread() {
            None => Holders(self.0 & !FLAGS),
            Some(_) => Holders((self.0 & !FLAGS) % THREAD),
        }
    }

    #[inline]
    pub(crate) fn is_open(self) -> bool {
        self.0 & CLOSED == 0
    }

    /// Whether the word is open and has no pending request.
    #[inline]
    pub(super) fn has_no_waiters(self) -> bool {
        self.is_open() && self.pending().is_none()
    }

    #[inline]
    pub(super) fn is_queued(self) -> bool {
        self.0 & QUEUED != 0
    }

    #[inline]
    pub(super) fn has_arrivals(self) -> bool {
        self.0 & ARRIVED != 0
    }

    #[inline]
    pub(super) fn pending(self) -> Option<Claim> {
        match self.0 & PENDING {
            PENDING_READ => Some(Claim::New(Access::Read)),
            PENDING_WRITE => Some(Claim::New(Access::Write)),
            _ => None,
        }
    }

    /// Whether a request is pending, and a holder is in its way.
    #[inline]
    pub(super) fn blocks_pending(self) -> bool {
        (self.pending()).is_some_and(|claim| conflicts(self.holders(), claim))
    }

    #[inline]
    pub(super) fn phase(self) -> Phase {
        Phase(self.0 & PHASE != 0)
    }

    /// With one more reader, if nobody waits, no writer holds, and there is room.
    #[inline]
    pub(super) fn with_another_reader(self) -> Option<Self> {
        // No thread is left to look at the phase, and the fast path expects it to be clear.
        if self.0 == PHASE {
            return Some(Self(READER));
        }
        let obstacles = CLOSED + PENDING + Holders::WRITER.0;
        (self.0 & obstacles == 0 && !Holders(self.0 & !FLAGS).is_full())
            .then(|| Self(self.0 + READER))
    }

    /// With `claim` pending, if it is of a kind that can be.
    #[inline]
    pub(super) fn with_pending(self, claim: Claim) -> Option<Self> {
        match claim {
            Claim::New(Access::Read) => Some(Self(self.0 + PENDING_READ)),
            Claim::New(Access::Write) => Some(Self(self.0 + PENDING_WRITE)),
            _ => None,
        }
    }

    #[inline]
    pub(super) fn without_pending(self) -> Self {
        Self(self.0 - self.pending().map_or(0, |_| self.0 & PENDING))
    }

    /// With other holders, and without `SINGLE_HOLDER`.
    #[inline]
    pub(super) fn with_holders(self, holders: Holders) -> Self {
        let single_holder = self.single_holder_thread().map_or(0, |_| SINGLE_HOLDER);
        Self((self.0 & FLAGS) - single_holder + holders.0)
    }

    /// With the pending request granted, which makes the holders `after`.
    ///
    /// The phase cannot flip back before that request's thread has seen it. The thread now holds,
    /// and the next pending request conflicts with some holder. Either that is this thread, or this
    /// thread reads, and then the next pending request is a write, which conflicts with it too.
    #[inline]
    pub(super) fn granting_pending(self, after: Holders) -> Self {
        Self(self.without_pending().with_holders(after).0 ^ PHASE)
    }

    /// With the pending request granted, if the word is open and the holders admit it.
    #[inline]
    pub(super) fn with_pending_granted(self) -> Self {
        let pending = self.pending().filter(|_| self.is_open());
        let after = pending.and_then(|claim| admit(self.holders(), claim));
        after.map_or(self, |after| self.granting_pending(after))
    }

    /// With `claim` granted or pending. `None` if a request is ahead of it.
    #[inline(always)]
    fn with_request(self, claim: Claim) -> Option<Self> {
        let word = self.with_pending_granted();
        let holders = word.holders();
        if !word.has_no_waiters() || claim.overflows(holders) {
            return None;
        }
        match admit(holders, claim) {
            // No thread is left to look at the phase, and the fast path expects it to be clear.
            Some(after) if holders == Holders::NONE => Some(Self::of(after)),
            Some(after) => Some(word.with_holders(after)),
            None => word.with_pending(claim),
        }
    }

    #[inline]
    pub(super) fn unqueued(self) -> Self {
        Self(self.0 & !QUEUED)
    }
}

/// The forms that only `inherit` has.
#[cfg(target_os = "linux")]
impl Word {
    pub(super) const FREE: Self = Self(0);

    /// An open word with nothing but one `hold` of `thread`, or with none.
    #[inline]
    pub(super) fn one_hold(thread: u32, hold: Holders) -> Self {
        match hold {
            Holders::NONE => Self::FREE,
            _ => Self(thread * THREAD + SINGLE_HOLDER + hold.0),
        }
    }

    /// With the `holds` of `thread` in place of those that it counts, unless they are too many.
    #[inline]
    pub(super) fn with_single_holder(self, thread: u32, holds: Holders) -> Option<Self> {
        let flags = self.0 & (CLOSED + PRIVATE_SLOTS);
        (holds.0 < THREAD).then(|| Self(Self::one_hold(thread, holds).0 + flags))
    }

    #[inline]
    pub(super) fn has_private_slots(self) -> bool {
        self.0 & PRIVATE_SLOTS != 0
    }

    #[inline]
    pub(super) fn with_private_slots(self, may_have_some: bool) -> Self {
        Self((self.0 & !PRIVATE_SLOTS) + u32::from(may_have_some) * PRIVATE_SLOTS)
    }
}

pub(crate) struct State(AtomicU32);

impl State {
    pub(super) const fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    #[inline]
    pub(crate) fn load(&self) -> Word {
        // Acquire pairs with `release`, for a pending request that another thread has granted, and
        // with `commit`, for the count of waiters.
        Word(self.0.load(Acquire))
    }

    /// Adds a hold or a pending request to the open word `from`.
    #[inline]
    pub(super) fn try_enter(&self, from: Word, to: Word) -> Result<(), Word> {
        // Acquire pairs with `release`, `try_release` and `commit`.
        let swapped = self.0.compare_exchange(from.0, to.0, Acquire, Relaxed);
        swapped.map(drop).map_err(Word)
    }

    /// Makes `claim` a hold or the pending request, if the change from one word to the other is
    /// `wanted`. Returns the new word.
    #[inline(always)]
    pub(super) fn enter(&self, claim: Claim, wanted: impl Fn(Word, Word) -> bool) -> Option<Word> {
        let mut word = self.load();
        loop {
            let after = (word.with_request(claim)).filter(|&after| wanted(word, after))?;
            match self.try_enter(word, after) {
                Ok(()) => return Some(after),
                Err(changed) => word = changed,
            }
        }
    }

    /// For a reader that has just put its read in a private slot: whether that read is a hold. It
    /// is if the word is open and has no writer, and `PRIVATE_SLOTS` is then set (I9).
    #[cfg(target_os = "linux")]
    #[inline]
    pub(super) fn admit_private_read(&self) -> bool {
        use std::sync::atomic::Ordering::AcqRel;
        let admit =
            |word| (word & (CLOSED + Holders::WRITER.0) == 0).then_some(word | PRIVATE_SLOTS);
        // SeqCst pairs with `close`, and acquires as `load` does.
        let word = self.0.load(SeqCst);
        // AcqRel pairs with `close`, which then finds the slot, and with `try_release` and `commit`.
        admit(word) == Some(word) || self.0.try_update(AcqRel, Relaxed, admit).is_ok()
    }

    /// Releases the hold `from`, or trades it for the weaker `to`. Returns the word as it was.
    #[inline]
    pub(super) fn release(&self, from: Access, to: Option<Access>) -> Word {
        let change = Holders::NONE.after_release(from, to).0;
        // Release pairs with `try_enter`, `load` and `close`.
        Word(self.0.fetch_add(change, Release))
    }

    /// As `release`, if the word is exactly `from`.
    #[cfg(target_os = "linux")]
    #[inline]
    pub(super) fn try_release(&self, from: Word, to: Word) -> Result<(), Word> {
        // Release pairs with `try_enter`, `admit_private_read` and `close`.
        let swapped = self.0.compare_exchange(from.0, to.0, Release, Relaxed);
        swapped.map(drop).map_err(Word)
    }

    /// Closes the word for a token that the caller has just pushed on the inbox.
    #[inline]
    pub(crate) fn record_arrival(&self) {
        let arrive = |word| Word(word).with_pending_granted().0 | ARRIVED;
        // Release pairs with `close`: whoever clears the bit then finds the token.
        self.0.update(Release, Relaxed, arrive);
    }

    /// Starts a pass: keeps the word closed until `commit`, and clears `ARRIVED`, so the caller has
    /// to drain the inbox if it was set. Returns the word just before, and just after.
    #[inline]
    pub(super) fn close(&self) -> (Word, Word) {
        let close = |word| Word(word).with_pending_granted().0 & !ARRIVED | QUEUED;
        // SeqCst pairs with `admit_private_read` (I9), and acquires from `release`, `try_release`
        // and `record_arrival`.
        let before = self.0.update(SeqCst, Relaxed, close);
        (Word(before).with_pending_granted(), Word(close(before)))
    }

    /// For a snapshot, under the inner mutex: keeps the pending request from being granted outside
    /// that mutex. Returns the word just before.
    #[inline]
    pub(super) fn pin_pending(&self) -> Word {
        let pin = |word| {
            let word = Word(word).with_pending_granted();
            word.0 | word.pending().map_or(0, |_| QUEUED)
        };
        Word(self.0.update(Relaxed, Relaxed, pin)).with_pending_granted()
    }

    /// Ends a pass, for which `close` left the word as `from`. Only the difference is applied,
    /// because holders may have released since, and a new arrival has to keep the word closed.
    #[inline]
    pub(super) fn commit(&self, from: Word, to: Word) {
        if to != from {
            // Release pairs with `try_enter` and `load`. It carries the count of waiters and the
            // slots to observers. `close` has already released the data of a hold that this pass ends.
            self.0.fetch_add(to.0.wrapping_sub(from.0), Release);
        }
    }

    /// In the child of a `fork`, under the inner mutex: clears every sign of the lost waiters.
    pub(super) fn forget_waiters(&self) {
        let forget = |word| Word(word).without_pending().0 & !CLOSED;
        self.0.update(Relaxed, Relaxed, forget);
    }
}

#[cfg(all(test, not(fifo_rwlock_loom)))]
mod tests {
    use super::*;
    use crate::engine::admission::MAX_READERS;

    #[test]
    fn an_arrival_after_the_drain_keeps_the_word_closed() {
        let state = State::new();
        let flags = || (state.load().has_arrivals(), state.load().is_queued());
        state.record_arrival();
        assert_eq!(flags(), (true, false));
        let (_, closed) = state.close();
        assert_eq!(flags(), (false, true));
        state.record_arrival();
        state.commit(closed, closed.unqueued());
        assert_eq!(flags(), (true, false));
    }

    #[test]
    fn only_a_first_reader_clears_the_phase() {
        let joined = |word| Word(word).with_another_reader().map(|word| word.0);
        assert_eq!(joined(PHASE), Some(READER));
        assert_eq!(joined(PHASE + READER), Some(PHASE + 2 * READER));
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn a_single_holder_word_has_room_for_the_largest_thread_id() {
        let last = (1 << 22) - 1;
        for hold in [Holders::READER, Holders::UPGRADABLE, Holders::WRITER] {
            let word = Word::one_hold(last, hold);
            assert_eq!(
                (word.single_holder_thread(), word.holders()),
                (Some(last), hold)
            );
            assert!(word.has_no_waiters() && word.with_holders(hold) == Word::of(hold));
        }
        let nested = |reads| Word::FREE.with_single_holder(last, Holders::of_readers(reads));
        assert_eq!(nested(7).map(|word| word.holders().readers()), Some(7));
        assert!(nested(8).is_none());
    }

    #[test]
    fn a_pending_request_waits_for_the_holder_and_its_grant_flips_the_phase() {
        for access in [Access::Read, Access::Write] {
            for phase in [0, PHASE] {
                let held = Word(Holders::WRITER.0 + phase);
                let word = held.with_pending(Claim::New(access)).unwrap();
                assert!(word.blocks_pending() && word.with_pending_granted() == word);
                let granted = word.with_holders(Holders::NONE).with_pending_granted();
                assert!(granted.has_no_waiters() && granted.holders() == access.hold());
                assert!(granted.phase() == Phase(phase == 0));
            }
        }
    }

    #[test]
    fn closing_a_closed_word_does_not_reopen_it() {
        let pending = Holders::WRITER.0 + PENDING_WRITE;
        let state = State(AtomicU32::new(pending));
        for _ in 0..2 {
            state.record_arrival();
            state.pin_pending();
            assert_eq!(state.load().0, pending + CLOSED);
        }
        state.forget_waiters();
        assert_eq!(state.load().0, Holders::WRITER.0);
    }

    #[test]
    fn a_reader_joins_other_readers_until_the_word_is_full() {
        let full = MAX_READERS as u32 * READER;
        assert!(Word(full - READER).with_another_reader() == Some(Word(full)));
        assert!(Word(full).with_another_reader().is_none());
        let overflows = |access| Claim::New(access).overflows(Word(full).holders());
        assert!(overflows(Access::Read) && !overflows(Access::Write));
    }
}
