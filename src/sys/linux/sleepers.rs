//! A group of sleepers: a condition variable that wakes exactly the threads that the waker chooses.
//!
//! The first 32 sleepers share one futex word, and each has one bit of that futex's wake mask. So
//! one system call wakes any set of them. Further sleepers use a futex word of their own. If they
//! shared bits instead, a hand-off would wake every 32nd waiter, and slow down as the queue grew.

#![forbid(unsafe_code)]

use crate::sys::primitives::{AtomicU32, Cell, futex, has_passed};
use crate::sys::{PARKED, RUNNING, UNPARKED};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Instant;

const ANY: u32 = u32::MAX;
const EVERYONE: u32 = i32::MAX as u32;

pub(crate) struct Parker {
    /// Its bit in the wake mask of a `Sleepers`, or zero. Guarded by the inner mutex.
    bit: Cell<u32>,
    /// The parker's state. It is also the futex word of a parker that has no bit.
    state: AtomicU32,
}

impl Parker {
    pub(crate) const fn new() -> Self {
        Self {
            bit: Cell::new(0),
            state: AtomicU32::new(RUNNING),
        }
    }

    /// Called by the parker's thread, once no other thread can reach the parker.
    pub(crate) fn reset(&self) {
        self.state.store(RUNNING, Relaxed);
    }

    pub(crate) fn prepare_park(&self) -> ParkHandle<'_> {
        self.state.store(PARKED, Relaxed);
        ParkHandle {
            state: &self.state,
            word: &self.state,
            bits: ANY,
        }
    }

    pub(crate) fn prepare_unpark(&self) -> Option<Unparker> {
        if self.state.load(Relaxed) == RUNNING {
            return None;
        }
        self.state.store(UNPARKED, Relaxed);
        Some(Unparker {
            word: &self.state,
            bits: ANY,
            count: 1,
        })
    }
}

pub(crate) struct ParkHandle<'a> {
    state: &'a AtomicU32,
    word: &'a AtomicU32,
    bits: u32,
}

impl ParkHandle<'_> {
    pub(crate) fn park(self, deadline: Option<Instant>) {
        loop {
            // Acquire pairs with the increment in `Sleepers::prepare_unpark`: either this reads the old
            // sequence, and the kernel does not sleep or the wake follows, or the next load sees
            // `UNPARKED`.
            let expected = self.word.load(Acquire);
            if self.state.load(Relaxed) != PARKED {
                break;
            }
            futex::wait(self.word, expected, self.bits, deadline);
            if deadline.is_some_and(has_passed) {
                break;
            }
        }
        self.state.store(RUNNING, Relaxed);
    }
}

pub(crate) struct Sleepers {
    /// The shared futex word. It changes, wrapping, whenever a parker with a bit is unparked.
    sequence: AtomicU32,
    /// The bits that parkers have. Guarded by the inner mutex.
    taken_bits: AtomicU32,
}

impl Sleepers {
    pub(crate) const fn new() -> Self {
        Self {
            sequence: AtomicU32::new(0),
            taken_bits: AtomicU32::new(0),
        }
    }

    pub(crate) fn prepare_park<'a>(&'a self, parker: &'a Parker) -> ParkHandle<'a> {
        self.forget(parker);
        let own_word = parker.prepare_park();
        let taken_bits = self.taken_bits.load(Relaxed);
        let free = taken_bits.trailing_ones();
        if free == futex::BITS {
            return own_word;
        }
        let bit = 1 << free;
        self.taken_bits.store(taken_bits + bit, Relaxed);
        parker.bit.set(bit);
        ParkHandle {
            word: &self.sequence,
            bits: bit,
            ..own_word
        }
    }

    pub(crate) fn prepare_unpark(&self, parker: &Parker) -> Option<Unparker> {
        let own_word = parker.prepare_unpark()?;
        let bit = parker.bit.get();
        if bit == 0 {
            return Some(own_word);
        }
        // Release pairs with the load in `ParkHandle::park`.
        self.sequence.fetch_add(1, Release);
        Some(Unparker {
            word: &self.sequence,
            bits: bit,
            // The bit may have gone to another parker by the time that the wake is sent, so a count of
            // one could wake the wrong thread.
            count: EVERYONE,
        })
    }

    pub(crate) fn forget(&self, parker: &Parker) {
        let bit = parker.bit.get();
        if bit != 0 {
            parker.bit.set(0);
            self.taken_bits
                .store(self.taken_bits.load(Relaxed) - bit, Relaxed);
        }
    }

    /// In the child of a `fork`: frees the bits of the parkers that were lost.
    pub(crate) fn forget_all(&self) {
        self.taken_bits.store(0, Relaxed);
    }
}

pub(crate) struct Unparker {
    /// Only an address: a parker's own word may be gone by the time that the wake is sent.
    word: *const AtomicU32,
    bits: u32,
    count: u32,
}

impl Unparker {
    /// Takes on `other`'s work if one call can do both, and says whether it did.
    pub(crate) fn absorb(&mut self, other: &Self) -> bool {
        let same_word = self.word == other.word;
        if same_word {
            self.bits |= other.bits;
        }
        same_word
    }

    pub(crate) fn unpark(self) {
        futex::wake(self.word, self.bits, self.count);
    }
}

#[cfg(all(test, not(fifo_rwlock_loom)))]
mod tests {
    use super::*;

    fn parked_on(sleepers: &Sleepers) -> Parker {
        let parker = Parker::new();
        sleepers.prepare_park(&parker);
        parker
    }

    #[test]
    fn one_wake_names_all_the_bits_and_no_other_parker() {
        let sleepers = Sleepers::new();
        let parkers: Vec<Parker> = (0..34).map(|_| parked_on(&sleepers)).collect();
        let wake = |index: usize| sleepers.prepare_unpark(&parkers[index]).unwrap();
        let (mut batch, own) = (wake(0), wake(32));
        assert!(batch.absorb(&wake(2)) && batch.absorb(&wake(31)));
        assert_eq!((batch.bits, batch.count), (0x8000_0005, EVERYONE));
        assert!(!batch.absorb(&own) && !wake(33).absorb(&own));
    }

    #[test]
    fn a_parker_is_woken_by_each_waker_until_it_has_run() {
        let (sleepers, parker) = (Sleepers::new(), Parker::new());
        assert!(sleepers.prepare_unpark(&parker).is_none());
        let handle = sleepers.prepare_park(&parker);
        assert!(
            sleepers.prepare_unpark(&parker).is_some()
                && sleepers.prepare_unpark(&parker).is_some()
        );
        handle.park(None);
        assert!(sleepers.prepare_unpark(&parker).is_none());
    }

    #[test]
    fn a_parker_has_one_bit_until_it_is_forgotten() {
        let sleepers = Sleepers::new();
        let (first, second) = (parked_on(&sleepers), parked_on(&sleepers));
        sleepers.prepare_park(&second);
        sleepers.forget(&first);
        assert_eq!(sleepers.taken_bits.load(Relaxed), 0b10);
        sleepers.forget_all();
        assert_eq!(sleepers.taken_bits.load(Relaxed), 0);
    }

    #[test]
    fn the_sequence_changes_across_its_wrap() {
        let sleepers = Sleepers::new();
        sleepers.sequence.store(u32::MAX, Relaxed);
        let parker = parked_on(&sleepers);
        assert!(sleepers.prepare_unpark(&parker).is_some());
        assert_eq!(sleepers.sequence.load(Relaxed), 0);
    }
}
