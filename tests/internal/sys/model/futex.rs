//! A model of the futex calls. A wake that is lost leaves a thread parked, which loom reports.
//!
//! Each call takes effect at once with its last access to an atomic, since loom switches threads
//! only before one. Only a wake orders any memory.

use super::AtomicU32;
use super::atomic::Word;
use super::kernel::{self, BlockedOn, Sleep};
use crate::sys::PiError;
use std::cell::Cell;
use std::ptr;
use std::sync::atomic::Ordering::{self, Relaxed, Release};
use std::time::Instant;

/// One bit, so that two sleepers are enough to reach both ways of sleeping.
pub(in crate::sys) const BITS: u32 = 1;

std::thread_local!(static PI_ERRORS: Cell<(PiError, u32)> = const { Cell::new((PiError::NotNow, 0)) });

std::thread_local!(static REQUEUES: Cell<bool> = const { Cell::new(true) });

pub(super) fn reset() {
    REQUEUES.set(true);
    PI_ERRORS.set((PiError::NotNow, 0));
}

/// Has the kernel fail the next `times` waits on a token's PI futex.
pub(crate) fn fail_pi_waits(error: PiError, times: u32) {
    PI_ERRORS.set((error, times));
}

pub(crate) fn has_pi_futexes() -> bool {
    PI_ERRORS.get().0 != PiError::Unsupported
}

#[track_caller]
pub(in crate::sys) fn wait(word: &AtomicU32, expected: u32, bits: u32, deadline: Option<Instant>) {
    Word::KERNEL.load_fresh(Relaxed);
    if word.word().load_fresh(Relaxed) == expected {
        kernel::block(BlockedOn::Futex(ptr::from_ref(word).addr(), bits), deadline);
        kernel::sleep(deadline);
    }
}

#[track_caller]
pub(in crate::sys) fn wake(word: *const AtomicU32, bits: u32, count: u32) {
    Word::KERNEL.load_fresh(Relaxed);
    let named = |blocked_on| matches!(blocked_on, BlockedOn::Futex(at, mask) if at == word.addr() && mask & bits != 0);
    let sleepers = std::iter::from_fn(|| kernel::newest_in(named));
    sleepers.take(count as usize).for_each(kernel::wake);
}

/// A wait that fails leaves the word marked, as the kernel does.
#[track_caller]
pub(in crate::sys) fn lock_pi(word: &AtomicU32, deadline: Option<Instant>) -> Result<(), PiError> {
    let is_pi_wait = word.was_stored();
    assert!(
        !is_pi_wait || kernel::class() != crate::sys::Class::Deadline,
        "a waiter lends its deadline"
    );
    if let (error, times @ 1..) = PI_ERRORS.get()
        && is_pi_wait
    {
        PI_ERRORS.set((error, times - 1));
        return Err(error);
    }
    if is_pi_wait {
        // Two such waits race, on whichever words, since the later may close a cycle.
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
    let blocked_on = if is_pi_wait {
        BlockedOn::PiWait
    } else {
        BlockedOn::Mutex
    };
    kernel::block(blocked_on(word.word()), deadline);
    if kernel::is_gone(owner) || closes_a_cycle() {
        kernel::unblock();
        return Err(PiError::NotNow);
    }
    kernel::sleep(deadline)
        .then_some(())
        .ok_or(PiError::TimedOut)
}

fn closes_a_cycle() -> bool {
    let (sleeps, me) = (kernel::sleeps(), kernel::current());
    let next = |&thread: &usize| sleeps.iter().find(|sleep| sleep.thread == thread)?.owner();
    std::iter::successors(next(&me), next).any(|thread| thread == me)
}

#[track_caller]
pub(in crate::sys) fn unlock_pi(word: &AtomicU32) -> bool {
    // A waiter that has left the kernel may free its futex once it reads the kernel's write. Loom
    // would take that for a race with the write itself, unless the write is a release.
    let order = if word.was_stored() { Release } else { Relaxed };
    hand_over(word.word(), 0, order);
    true
}

#[track_caller]
pub(in crate::sys) fn wait_requeue_pi(
    word: &AtomicU32,
    expected: u32,
    _target: &AtomicU32,
) -> Result<(), PiError> {
    Word::KERNEL.load_fresh(Relaxed);
    if word.word().load_fresh(Relaxed) == expected && REQUEUES.get() {
        kernel::block(BlockedOn::Requeue(word.word()), None);
        kernel::sleep(None);
    }
    REQUEUES.get().then_some(()).ok_or(PiError::Unsupported)
}

#[track_caller]
pub(in crate::sys) fn requeue_pi(
    word: &AtomicU32,
    expected: u32,
    target: &AtomicU32,
) -> Result<bool, PiError> {
    Word::KERNEL.load_fresh(Relaxed);
    word.word().load_fresh(Relaxed);
    let parked = || {
        let sleeper = kernel::newest_in(|blocked_on| blocked_on == BlockedOn::Requeue(word.word()));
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
        owner if kernel::is_gone(owner) => return Err(PiError::NotNow),
        _ => kernel::requeue(sleeper, BlockedOn::PiWait(target.word())),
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
    let parked = kernel::newest_in(|blocked_on| matches!(blocked_on, BlockedOn::Requeue(_)));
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
        hand_over(word, libc::FUTEX_OWNER_DIED, Relaxed);
    }
}

/// Gives the word to its newest waiter, as if that had the highest priority.
#[track_caller]
fn hand_over(word: Word, flags: u32, order: Ordering) {
    let next = || {
        kernel::newest_in(|blocked_on| {
            blocked_on == BlockedOn::Mutex(word) || blocked_on == BlockedOn::PiWait(word)
        })
    };
    let owned_by = |next| kernel::id_of(next) | libc::FUTEX_WAITERS | flags;
    let old = word.try_update(order, Relaxed, |_| Some(next().map_or(0, owned_by)));
    let owner = old.unwrap() & libc::FUTEX_TID_MASK;
    assert_eq!(owner, kernel::id(), "only its owner can unlock a PI futex");
    next().into_iter().for_each(kernel::wake);
}

impl Sleep {
    fn pi_word(self) -> Option<Word> {
        match self.blocked_on {
            BlockedOn::Mutex(word) | BlockedOn::PiWait(word) => Some(word),
            BlockedOn::Futex(..) | BlockedOn::Requeue(_) => None,
        }
    }

    /// The thread that the kernel lends this one's priority to.
    pub(crate) fn owner(self) -> Option<usize> {
        (self.pi_word()).map(|word| kernel::thread_of(word.peek() & libc::FUTEX_TID_MASK))
    }

    /// The relay that this thread waits for: on a PI futex, or with a deadline on a plain one.
    pub(crate) fn relay(self) -> Option<usize> {
        match self.blocked_on {
            BlockedOn::Futex(address, _) => super::relay_pool::at(address),
            _ => self
                .owner()
                .filter(|&owner| super::relay_pool::is_relay(owner)),
        }
    }

    /// This sleep, as if it were on the futex that `relay` sleeps on.
    pub(crate) fn through(self, relay: Self) -> Self {
        Self {
            blocked_on: relay.blocked_on,
            ..self
        }
    }

    pub(crate) fn is_on_a_mutex(self) -> bool {
        matches!(self.blocked_on, BlockedOn::Mutex(_))
    }
}
