//! A condition variable that wakes exactly the sleepers that it names.
//!
//! The first 32 sleepers each get a *seat*: one bit of the shared futex word's wake mask, so one
//! system call wakes a whole batch. Any more sleep on a word of their own. Sharing bits instead
//! would wake every 32nd waiter, and make a hand-off slower as the queue grows.

#![forbid(unsafe_code)]

use super::MutexGuard;
use crate::sys::primitives::{AtomicU32, Cell, futex, has_passed};
use std::marker::PhantomData;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Instant;

const ANY: u32 = u32::MAX;
const EVERYONE: u32 = i32::MAX as u32;

#[derive(Clone, Copy)]
enum Place {
    Awake,
    /// On the shared word, with this bit.
    Seat(u32),
    OwnWord,
}

pub(crate) struct Sleeper {
    /// Guarded by the mutex.
    place: Cell<Place>,
    /// 1 once notified. It is also the futex word of a sleeper without a seat.
    notified: AtomicU32,
}

impl Sleeper {
    pub(crate) const fn new() -> Self {
        Self {
            place: Cell::new(Place::Awake),
            notified: AtomicU32::new(0),
        }
    }
}

pub(crate) struct Condvar {
    /// The shared futex word. It changes, wrapping, whenever a seat is notified.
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

    pub(crate) fn wait<T>(
        &self,
        guard: MutexGuard<'_, T>,
        sleeper: &Sleeper,
        deadline: Option<Instant>,
    ) {
        let place: Place = self.take_place();
        sleeper.place.set(place);
        sleeper.notified.store(0, Relaxed);
        drop(guard);

        let (word, bits): (&AtomicU32, u32) = match place {
            Place::Seat(bit) => (&self.sequence, bit),
            _ => (&sleeper.notified, ANY),
        };
        loop {
            // Acquire pairs with the increment in `notify`: either this reads the old sequence,
            // and the kernel refuses to sleep or the wake follows, or the next load sees the flag.
            let expected: u32 = word.load(Acquire);
            if sleeper.notified.load(Relaxed) != 0 {
                return;
            }
            futex::wait(word, expected, bits, deadline);
            if deadline.is_some_and(has_passed) {
                return;
            }
        }
    }

    fn take_place(&self) -> Place {
        let seats: u32 = self.seats.load(Relaxed);
        let free: u32 = seats.trailing_ones();
        if free == futex::BITS {
            return Place::OwnWord;
        }
        self.seats.store(seats + (1 << free), Relaxed);
        Place::Seat(1 << free)
    }

    fn vacate(&self, sleeper: &Sleeper) -> Place {
        let place: Place = sleeper.place.replace(Place::Awake);
        if let Place::Seat(bit) = place {
            self.seats.store(self.seats.load(Relaxed) - bit, Relaxed);
        }
        place
    }

    pub(crate) fn notify(&self, sleeper: &Sleeper) -> Option<Wake<'_>> {
        let (word, bits, count): (&AtomicU32, u32, u32) = match self.vacate(sleeper) {
            Place::Awake => return None,
            Place::OwnWord => {
                sleeper.notified.store(1, Relaxed);
                (&sleeper.notified, ANY, 1)
            }
            Place::Seat(bit) => {
                sleeper.notified.store(1, Relaxed);
                // Release pairs with the load in `wait`.
                self.sequence.fetch_add(1, Release);
                // The seat may have a second sleeper by the time that the wake is sent, so a
                // count of one could wake the wrong thread.
                (&self.sequence, bit, EVERYONE)
            }
        };
        Some(Wake {
            word,
            bits,
            count,
            condvar: PhantomData,
        })
    }

    pub(crate) fn forget(&self, sleeper: &Sleeper) {
        self.vacate(sleeper);
    }
}

pub(crate) struct Wake<'a> {
    /// Only an address: a sleeper's own word may be gone by the time that the wake is sent.
    word: *const AtomicU32,
    bits: u32,
    count: u32,
    condvar: PhantomData<&'a Condvar>,
}

impl Wake<'_> {
    /// Takes on `other`'s work if one call can do both, and says whether it did.
    pub(crate) fn absorb(&mut self, other: &Self) -> bool {
        let same_word: bool = self.word == other.word;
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
    use crate::sys::Mutex;

    /// Seats a sleeper without putting this thread to sleep.
    fn seated(condvar: &Condvar) -> Sleeper {
        let sleeper = Sleeper::new();
        condvar.wait(Mutex::new(()).lock(), &sleeper, Some(Instant::now()));
        sleeper
    }

    #[test]
    fn one_wake_names_all_the_seats_and_no_other_sleeper() {
        let condvar = Condvar::new();
        let sleepers: Vec<Sleeper> = (0..34).map(|_| seated(&condvar)).collect();
        let wake = |index: usize| condvar.notify(&sleepers[index]).unwrap();
        let (mut batch, own) = (wake(0), wake(32));
        assert!(batch.absorb(&wake(2)) && batch.absorb(&wake(31)));
        assert_eq!((batch.bits, batch.count), (0x8000_0005, EVERYONE));
        assert!(!batch.absorb(&own) && !wake(33).absorb(&own));
        assert!(condvar.notify(&sleepers[0]).is_none(), "it is awake");
    }

    #[test]
    fn a_seat_is_free_again_once_it_is_notified_or_forgotten() {
        let condvar = Condvar::new();
        let (first, second) = (seated(&condvar), seated(&condvar));
        condvar.forget(&first);
        assert_eq!(condvar.seats.load(Relaxed), 0b10);
        condvar.notify(&second);
        assert_eq!(condvar.seats.load(Relaxed), 0);
    }

    #[test]
    fn the_sequence_changes_across_its_wrap() {
        let condvar = Condvar::new();
        condvar.sequence.store(u32::MAX, Relaxed);
        let sleeper = seated(&condvar);
        assert!(condvar.notify(&sleeper).is_some());
        assert_eq!(condvar.sequence.load(Relaxed), 0);
    }
}
