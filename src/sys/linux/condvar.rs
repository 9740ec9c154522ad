//! A condition variable that wakes exactly the parkers that it names.
//!
//! The first 32 parkers each get a *seat*: one bit of the shared futex word's wake mask, so one
//! system call wakes a whole batch. Any more sleep on a word of their own. Sharing bits instead
//! would wake every 32nd waiter, and make a hand-off slower as the queue grows.

#![forbid(unsafe_code)]

use crate::sys::primitives::{AtomicU32, Cell, futex, has_passed};
use crate::sys::{PARKED, RUNNING, UNPARKED};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Instant;

const ANY: u32 = u32::MAX;
const EVERYONE: u32 = i32::MAX as u32;

pub(crate) struct Parker {
    /// Its bit of a condition variable's word, or zero. Guarded by the mutex.
    seat: Cell<u32>,
    /// Also the futex word of a parker without a seat.
    signal: AtomicU32,
}

impl Parker {
    pub(crate) const fn new() -> Self {
        Self {
            seat: Cell::new(0),
            signal: AtomicU32::new(RUNNING),
        }
    }

    /// For the owner, once nobody else can reach the parker.
    pub(crate) fn reset(&self) {
        self.signal.store(RUNNING, Relaxed);
    }

    pub(crate) fn prepare_park(&self) -> ParkHandle<'_> {
        self.signal.store(PARKED, Relaxed);
        ParkHandle {
            signal: &self.signal,
            word: &self.signal,
            bits: ANY,
        }
    }

    pub(crate) fn prepare_unpark(&self) -> Option<Unparker> {
        if self.signal.load(Relaxed) == RUNNING {
            return None;
        }
        self.signal.store(UNPARKED, Relaxed);
        Some(Unparker {
            word: &self.signal,
            bits: ANY,
            count: 1,
        })
    }
}

pub(crate) struct ParkHandle<'a> {
    signal: &'a AtomicU32,
    word: &'a AtomicU32,
    bits: u32,
}

impl ParkHandle<'_> {
    pub(crate) fn park(self, deadline: Option<Instant>) {
        loop {
            // Acquire pairs with the increment in `Condvar::prepare_unpark`: either this reads the old
            // sequence, and the kernel refuses to sleep or the wake follows, or the next load sees
            // the call.
            let expected = self.word.load(Acquire);
            if self.signal.load(Relaxed) != PARKED {
                break;
            }
            futex::wait(self.word, expected, self.bits, deadline);
            if deadline.is_some_and(has_passed) {
                break;
            }
        }
        self.signal.store(RUNNING, Relaxed);
    }
}

pub(crate) struct Condvar {
    /// The shared futex word. It changes, wrapping, whenever a seat is called.
    sequence: AtomicU32,
    /// The seats that are taken. Guarded by the mutex.
    seats: AtomicU32,
}

impl Condvar {
    pub(crate) const fn new() -> Self {
        Self {
            sequence: AtomicU32::new(0),
            seats: AtomicU32::new(0),
        }
    }

    pub(crate) fn prepare_park<'a>(&'a self, parker: &'a Parker) -> ParkHandle<'a> {
        self.forget(parker);
        let alone = parker.prepare_park();
        let seats = self.seats.load(Relaxed);
        let free = seats.trailing_ones();
        if free == futex::BITS {
            return alone;
        }
        let seat = 1 << free;
        self.seats.store(seats + seat, Relaxed);
        parker.seat.set(seat);
        ParkHandle {
            word: &self.sequence,
            bits: seat,
            ..alone
        }
    }

    pub(crate) fn prepare_unpark(&self, parker: &Parker) -> Option<Unparker> {
        let alone = parker.prepare_unpark()?;
        let seat = parker.seat.get();
        if seat == 0 {
            return Some(alone);
        }
        // Release pairs with the load in `ParkHandle::park`.
        self.sequence.fetch_add(1, Release);
        Some(Unparker {
            word: &self.sequence,
            bits: seat,
            // The seat may have a second parker by the time that the wake is sent, so a count of
            // one could wake the wrong thread.
            count: EVERYONE,
        })
    }

    pub(crate) fn forget(&self, parker: &Parker) {
        let seat = parker.seat.get();
        if seat != 0 {
            parker.seat.set(0);
            self.seats.store(self.seats.load(Relaxed) - seat, Relaxed);
        }
    }

    /// Frees the seats of parkers that no longer exist.
    pub(crate) fn forget_all(&self) {
        self.seats.store(0, Relaxed);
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

    fn seated(condvar: &Condvar) -> Parker {
        let parker = Parker::new();
        condvar.prepare_park(&parker);
        parker
    }

    #[test]
    fn one_wake_names_all_the_seats_and_no_other_sleeper() {
        let condvar = Condvar::new();
        let parkers: Vec<Parker> = (0..34).map(|_| seated(&condvar)).collect();
        let wake = |index: usize| condvar.prepare_unpark(&parkers[index]).unwrap();
        let (mut batch, own) = (wake(0), wake(32));
        assert!(batch.absorb(&wake(2)) && batch.absorb(&wake(31)));
        assert_eq!((batch.bits, batch.count), (0x8000_0005, EVERYONE));
        assert!(!batch.absorb(&own) && !wake(33).absorb(&own));
    }

    #[test]
    fn a_sleeper_is_woken_by_each_caller_until_it_has_run() {
        let (condvar, parker) = (Condvar::new(), Parker::new());
        assert!(condvar.prepare_unpark(&parker).is_none());
        let handle = condvar.prepare_park(&parker);
        assert!(
            condvar.prepare_unpark(&parker).is_some() && condvar.prepare_unpark(&parker).is_some()
        );
        handle.park(None);
        assert!(condvar.prepare_unpark(&parker).is_none());
    }

    #[test]
    fn a_sleeper_has_one_seat_until_it_is_forgotten() {
        let condvar = Condvar::new();
        let (first, second) = (seated(&condvar), seated(&condvar));
        condvar.prepare_park(&second);
        condvar.forget(&first);
        assert_eq!(condvar.seats.load(Relaxed), 0b10);
        condvar.forget_all();
        assert_eq!(condvar.seats.load(Relaxed), 0);
    }

    #[test]
    fn the_sequence_changes_across_its_wrap() {
        let condvar = Condvar::new();
        condvar.sequence.store(u32::MAX, Relaxed);
        let parker = seated(&condvar);
        assert!(condvar.prepare_unpark(&parker).is_some());
        assert_eq!(condvar.sequence.load(Relaxed), 0);
    }
}
