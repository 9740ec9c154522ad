//! The least that strict order can cost: a reader-writer ticket lock that only spins.
//!
//! It is of use only while every thread has a core.

use crate::contender::{Contender, Value};
use std::hint::spin_loop;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// Both counters hold writes in the low half and reads in the high half. A carry between the halves
/// is harmless, since it happens in both.
const WRITE: u64 = 1;
const READ: u64 = 1 << 32;

#[derive(Default)]
pub struct Ticket {
    asked: AtomicU64,
    left: AtomicU64,
    value: Value,
}

impl Ticket {
    /// How many reads and how many writes have been asked for.
    pub fn asked(&self) -> (u64, u64) {
        let asked = self.asked.load(Relaxed);
        (asked / READ, asked % READ)
    }

    /// Waits until all the earlier requests that `conflicts` masks have left.
    #[inline]
    fn with<R>(&self, request: u64, conflicts: u64, section: impl FnOnce(&Value) -> R) -> R {
        let earlier = self.asked.fetch_add(request, Relaxed);
        // Pairs with the `Release` of those that leave.
        while (self.left.load(Acquire) ^ earlier) & conflicts != 0 {
            spin_loop();
        }
        let result = section(&self.value);
        // Pairs with the `Acquire` above.
        self.left.fetch_add(request, Release);
        result
    }
}

impl Contender for Ticket {
    const NAME: &'static str = "ticket";

    #[inline]
    fn reading<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
        self.with(READ, READ - 1, section)
    }

    #[inline]
    fn writing<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
        self.with(WRITE, u64::MAX, section)
    }
}
