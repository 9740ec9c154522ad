//! A model of the futex calls. A wake that is lost leaves a thread parked, which loom reports.
//!
//! Each call takes effect at once with its last access to an atomic, since loom switches threads
//! only before one. Only a wake orders any memory.

use super::AtomicU32;
use super::atomic::Word;
use super::kernel::{self, Bed, Sleep};
use crate::sys::Refusal;
use std::cell::Cell;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

/// One seat, so that two sleepers are enough to reach both ways of sleeping.
pub(in crate::sys) const BITS: u32 = 1;

std::thread_local!(static REFUSALS: Cell<(Refusal, u32)> = const { Cell::new((Refusal::NotNow, 0)) });

std::thread_local!(static REQUEUES: Cell<bool> = const { Cell::new(true) });

pub(super) fn reset() {
    REQUEUES.set(true);
    REFUSALS.set((Refusal::NotNow, 0));
}

/// Has the kernel refuse the next `times` loans.
pub(crate) fn refuse_loans(refusal: Refusal, times: u32) {
    REFUSALS.set((refusal, times));
}

pub(crate) fn takes_loans() -> bool {
    REFUSALS.get().0 != Refusal::Unsupported
}

#[track_caller]
pub(in crate::sys) fn wait(word: &AtomicU32, expected: u32, bits: u32, deadline: Option<Instant>) {
    Word::KERNEL.load_fresh(Relaxed);
    if word.word().load_fresh(Relaxed) == expected {
        kernel::lie_down(Bed::Futex(ptr::from_ref(word).addr(), bits), deadline);
        kernel::sleep(deadline);
    }
}

#[track_caller]
pub(in crate::sys) fn wake(word: *const AtomicU32, bits: u32, count: u32) {
    Word::KERNEL.load_fresh(Relaxed);
    let named = |bed| matches!(bed, Bed::Futex(at, mask) if at == word.addr() && mask & bits != 0);
    let sleepers = std::iter::from_fn(|| kernel::newest_in(named));
    sleepers.take(count as usize).for_each(kernel::wake);
}

/// A wait that fails leaves the word marked, as the kernel does.
#[track_caller]
pub(in crate::sys) fn lock_pi(word: &AtomicU32, deadline: Option<Instant>) -> Result<(), Refusal> {
    let is_loan = word.was_stored();
    if let (refusal, times @ 1..) = REFUSALS.get()
        && is_loan
    {
        REFUSALS.set((refusal, times - 1));
        return Err(refusal);
    }
    if is_loan {
        // Two loans race, on whichever words, since the later may close a cycle.
        Word::KERNEL.load_fresh(Relaxed);
    }
    let me = kernel::id();
    let take_or_mark = |old| {
        if old == 0 {
            me
        } else {
            old | libc::FUTEX_WAITERS
        }
    };
    let owner = word.update(Relaxed, Relaxed, take_or_mark) & libc::FUTEX_TID_MASK;
    assert_ne!(owner, me, "a thread waits for itself");
    if owner == 0 {
        return Ok(());
    }
    let bed = if is_loan { Bed::Loan } else { Bed::Mutex };
    kernel::lie_down(bed(word.word()), deadline);
    if kernel::is_gone(owner) || closes_a_cycle() {
        kernel::get_up();
        return Err(Refusal::NotNow);
    }
    kernel::sleep(deadline)
        .then_some(())
        .ok_or(Refusal::TimedOut)
}

fn closes_a_cycle() -> bool {
    let (sleeps, me) = (kernel::sleeps(), kernel::current());
    let next = |&thread: &usize| sleeps.iter().find(|sleep| sleep.thread == thread)?.owner();
    std::iter::successors(next(&me), next).any(|thread| thread == me)
}

#[track_caller]
pub(in crate::sys) fn unlock_pi(word: &AtomicU32) -> bool {
    hand_over(word.word(), 0);
    true
}

#[track_caller]
pub(in crate::sys) fn wait_requeue_pi(
    word: &AtomicU32,
    expected: u32,
    _target: &AtomicU32,
) -> Result<(), Refusal> {
    Word::KERNEL.load_fresh(Relaxed);
    if word.word().load_fresh(Relaxed) == expected && REQUEUES.get() {
        kernel::lie_down(Bed::Requeue(word.word()), None);
        kernel::sleep(None);
    }
    REQUEUES.get().then_some(()).ok_or(Refusal::Unsupported)
}

#[track_caller]
pub(in crate::sys) fn requeue_pi(
    word: &AtomicU32,
    expected: u32,
    target: &AtomicU32,
) -> Result<bool, Refusal> {
    Word::KERNEL.load_fresh(Relaxed);
    word.word().load_fresh(Relaxed);
    let parked = || {
        let sleeper = kernel::newest_in(|bed| bed == Bed::Requeue(word.word()));
        sleeper.filter(|_| word.word().peek() == expected)
    };
    let take_or_mark = |old| match (parked()?, old) {
        (sleeper, 0) => Some(kernel::id_of(sleeper)),
        _ => Some(old | libc::FUTEX_WAITERS),
    };
    let Ok(old) = target.word().try_update(Relaxed, Relaxed, take_or_mark) else {
        return Ok(false);
    };
    let sleeper = parked().expect("no other thread has run");
    match old & libc::FUTEX_TID_MASK {
        0 => kernel::wake(sleeper),
        owner if kernel::is_gone(owner) => return Err(Refusal::NotNow),
        _ => kernel::requeue(sleeper, Bed::Loan(target.word())),
    }
    Ok(true)
}

/// Ends a relay's sleep, as a debugger would.
#[track_caller]
pub(crate) fn interrupt_the_relay() {
    Word::KERNEL.load_fresh(Relaxed);
    let mut sleepers = kernel::sleeps().into_iter().map(|sleep| sleep.thread);
    let relay = sleepers.find(|&thread| super::relay_pool::is_relay(thread));
    relay.into_iter().for_each(kernel::wake);
}

/// Makes a relay's thread end when it is next detached.
#[track_caller]
pub(super) fn forbid_requeues() {
    Word::KERNEL.load_fresh(Relaxed);
    REQUEUES.set(false);
    let parked = kernel::newest_in(|bed| matches!(bed, Bed::Requeue(_)));
    parked.into_iter().for_each(kernel::wake);
}

/// For a thread that exits: hands over the PI futexes that others are waiting for.
pub(super) fn abandon() {
    let owed = |sleep: &Sleep| sleep.owner() == Some(kernel::current());
    while let Some(word) = kernel::sleeps()
        .into_iter()
        .find(owed)
        .and_then(Sleep::pi_word)
    {
        hand_over(word, libc::FUTEX_OWNER_DIED);
    }
}

/// Gives the word to its newest waiter, as if that had the highest priority.
#[track_caller]
fn hand_over(word: Word, flags: u32) {
    let next = || kernel::newest_in(|bed| bed == Bed::Mutex(word) || bed == Bed::Loan(word));
    let owned_by = |next| kernel::id_of(next) | libc::FUTEX_WAITERS | flags;
    let old = word.try_update(Relaxed, Relaxed, |_| Some(next().map_or(0, owned_by)));
    let owner = old.unwrap() & libc::FUTEX_TID_MASK;
    assert_eq!(owner, kernel::id(), "only its owner can unlock a PI futex");
    next().into_iter().for_each(kernel::wake);
}

impl Sleep {
    fn pi_word(self) -> Option<Word> {
        match self.bed {
            Bed::Mutex(word) | Bed::Loan(word) => Some(word),
            Bed::Futex(..) | Bed::Requeue(_) => None,
        }
    }

    /// The thread that the kernel lends this one's priority to.
    pub(crate) fn owner(self) -> Option<usize> {
        (self.pi_word()).map(|word| kernel::thread_of(word.peek() & libc::FUTEX_TID_MASK))
    }

    /// This sleep, as if it were on the futex that `relay` sleeps on.
    pub(crate) fn through(self, relay: Self) -> Self {
        Self {
            bed: relay.bed,
            ..self
        }
    }

    pub(crate) fn is_on_a_mutex(self) -> bool {
        matches!(self.bed, Bed::Mutex(_))
    }
}
