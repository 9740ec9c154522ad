//! A condition variable that wakes exactly the sleepers that it names.
//!
//! The first 32 sleepers each get a *seat*: one bit of the shared futex word's wake mask, so one
//! system call wakes a whole batch. Any more sleep on a word of their own. Sharing bits instead
//! would wake every 32nd waiter, and make a hand-off slower as the queue grows.

#![forbid(unsafe_code)]

use crate::sys::primitives::{AtomicU32, Cell, futex, has_passed};
use crate::sys::{ASLEEP, AWAKE, CALLED};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Instant;

const ANY: u32 = u32::MAX;
const EVERYONE: u32 = i32::MAX as u32;

pub(crate) struct Sleeper {
    /// Its bit of a condition variable's word, or zero. Guarded by the mutex.
    seat: Cell<u32>,
    /// Also the futex word of a sleeper without a seat.
    signal: AtomicU32,
}

impl Sleeper {
    pub(crate) const fn new() -> Self {
        Self {
            seat: Cell::new(0),
            signal: AtomicU32::new(AWAKE),
        }
    }

    /// For the owner, once nobody else can reach the sleeper.
    pub(crate) fn reset(&self) {
        self.signal.store(AWAKE, Relaxed);
    }

    pub(crate) fn prepare(&self) -> Bed<'_> {
        self.signal.store(ASLEEP, Relaxed);
        Bed {
            signal: &self.signal,
            word: &self.signal,
            bits: ANY,
        }
    }

    pub(crate) fn call(&self) -> Option<Wake> {
        if self.signal.load(Relaxed) == AWAKE {
            return None;
        }
        self.signal.store(CALLED, Relaxed);
        Some(Wake {
            word: &self.signal,
            bits: ANY,
            count: 1,
        })
    }
}

pub(crate) struct Bed<'a> {
    signal: &'a AtomicU32,
    word: &'a AtomicU32,
    bits: u32,
}

impl Bed<'_> {
    pub(crate) fn sleep(self, deadline: Option<Instant>) {
        loop {
            // Acquire pairs with the increment in `Condvar::call`: either this reads the old
            // sequence, and the kernel refuses to sleep or the wake follows, or the next load sees
            // the call.
            let expected = self.word.load(Acquire);
            if self.signal.load(Relaxed) != ASLEEP {
                break;
            }
            futex::wait(self.word, expected, self.bits, deadline);
            if deadline.is_some_and(has_passed) {
                break;
            }
        }
        self.signal.store(AWAKE, Relaxed);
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

    pub(crate) fn prepare<'a>(&'a self, sleeper: &'a Sleeper) -> Bed<'a> {
        self.forget(sleeper);
        let alone = sleeper.prepare();
        let seats = self.seats.load(Relaxed);
        let free = seats.trailing_ones();
        if free == futex::BITS {
            return alone;
        }
        let seat = 1 << free;
        self.seats.store(seats + seat, Relaxed);
        sleeper.seat.set(seat);
        Bed {
            word: &self.sequence,
            bits: seat,
            ..alone
        }
    }

    pub(crate) fn call(&self, sleeper: &Sleeper) -> Option<Wake> {
        let alone = sleeper.call()?;
        let seat = sleeper.seat.get();
        if seat == 0 {
            return Some(alone);
        }
        // Release pairs with the load in `Bed::sleep`.
        self.sequence.fetch_add(1, Release);
        Some(Wake {
            word: &self.sequence,
            bits: seat,
            // The seat may have a second sleeper by the time that the wake is sent, so a count of
            // one could wake the wrong thread.
            count: EVERYONE,
        })
    }

    pub(crate) fn forget(&self, sleeper: &Sleeper) {
        let seat = sleeper.seat.get();
        if seat != 0 {
            sleeper.seat.set(0);
            self.seats.store(self.seats.load(Relaxed) - seat, Relaxed);
        }
    }

    /// Frees the seats of sleepers that no longer exist.
    pub(crate) fn forget_all(&self) {
        self.seats.store(0, Relaxed);
    }
}

pub(crate) struct Wake {
    /// Only an address: a sleeper's own word may be gone by the time that the wake is sent.
    word: *const AtomicU32,
    bits: u32,
    count: u32,
}

impl Wake {
    /// Takes on `other`'s work if one call can do both, and says whether it did.
    pub(crate) fn absorb(&mut self, other: &Self) -> bool {
        let same_word = self.word == other.word;
        if same_word {
            self.bits |= other.bits;
        }
        same_word
    }

    pub(crate) fn send(self) {
        futex::wake(self.word, self.bits, self.count);
    }
}

#[cfg(all(test, not(fifo_rwlock_loom)))]
mod tests {
    use super::*;

    fn seated(condvar: &Condvar) -> Sleeper {
        let sleeper = Sleeper::new();
        condvar.prepare(&sleeper);
        sleeper
    }

    #[test]
    fn one_wake_names_all_the_seats_and_no_other_sleeper() {
        let condvar = Condvar::new();
        let sleepers: Vec<Sleeper> = (0..34).map(|_| seated(&condvar)).collect();
        let wake = |index: usize| condvar.call(&sleepers[index]).unwrap();
        let (mut batch, own) = (wake(0), wake(32));
        assert!(batch.absorb(&wake(2)) && batch.absorb(&wake(31)));
        assert_eq!((batch.bits, batch.count), (0x8000_0005, EVERYONE));
        assert!(!batch.absorb(&own) && !wake(33).absorb(&own));
    }

    #[test]
    fn a_sleeper_is_woken_by_each_caller_until_it_has_run() {
        let (condvar, sleeper) = (Condvar::new(), Sleeper::new());
        assert!(condvar.call(&sleeper).is_none());
        let bed = condvar.prepare(&sleeper);
        assert!(condvar.call(&sleeper).is_some() && condvar.call(&sleeper).is_some());
        bed.sleep(None);
        assert!(condvar.call(&sleeper).is_none());
    }

    #[test]
    fn a_sleeper_has_one_seat_until_it_is_forgotten() {
        let condvar = Condvar::new();
        let (first, second) = (seated(&condvar), seated(&condvar));
        condvar.prepare(&second);
        condvar.forget(&first);
        assert_eq!(condvar.seats.load(Relaxed), 0b10);
        condvar.forget_all();
        assert_eq!(condvar.seats.load(Relaxed), 0);
    }

    #[test]
    fn the_sequence_changes_across_its_wrap() {
        let condvar = Condvar::new();
        condvar.sequence.store(u32::MAX, Relaxed);
        let sleeper = seated(&condvar);
        assert!(condvar.call(&sleeper).is_some());
        assert_eq!(condvar.sequence.load(Relaxed), 0);
    }
}
