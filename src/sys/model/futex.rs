//! A model of the futex calls. A wake that is lost leaves a thread parked, which loom reports.

use super::AtomicU32;
use super::thread::id;
use crate::sys::Refusal;
use loom::sync::{Mutex, MutexGuard};
use loom::thread::{self, Thread};
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

/// One seat, so that two sleepers are enough to reach both ways of sleeping.
pub(in crate::sys) const BITS: u32 = 1;

const WAITERS: u32 = 1 << 31;

struct Parked {
    word: *const AtomicU32,
    /// The wake mask, or on a PI futex the thread's id.
    tag: u32,
    thread: Thread,
}

loom::lazy_static! {
    static ref KERNEL: Mutex<Vec<Parked>> = Mutex::new(Vec::new());
}

fn park(mut kernel: MutexGuard<'_, Vec<Parked>>, word: &AtomicU32, tag: u32) {
    kernel.push(Parked {
        word,
        tag,
        thread: thread::current(),
    });
    drop(kernel);
    thread::park();
}

pub(in crate::sys) fn wait(word: &AtomicU32, expected: u32, bits: u32, deadline: Option<Instant>) {
    if deadline.is_some() {
        return super::expire();
    }
    let kernel = KERNEL.lock().unwrap();
    if word.load(Relaxed) == expected {
        super::note_sleep();
        park(kernel, word, bits);
    }
}

/// Wakes the newest first, since futex(2) promises no order.
pub(in crate::sys) fn wake(word: *const AtomicU32, bits: u32, count: u32) {
    let mut kernel = KERNEL.lock().unwrap();
    let named = |parked: &Parked| parked.word == word && parked.tag & bits != 0;
    for _ in 0..count {
        let Some(index) = kernel.iter().rposition(named) else {
            return;
        };
        kernel.remove(index).thread.unpark();
    }
}

/// A wait that times out leaves the word marked, as the kernel does.
pub(in crate::sys) fn lock_pi(word: &AtomicU32, deadline: Option<Instant>) -> Result<(), Refusal> {
    let kernel = KERNEL.lock().unwrap();
    let take_or_mark = |owner| if owner == 0 { id() } else { owner | WAITERS };
    let owner = word.update(Relaxed, Relaxed, take_or_mark) & !WAITERS;
    assert_ne!(owner, id(), "EDEADLK");
    if owner != 0 && deadline.is_some() {
        drop(kernel);
        super::expire();
        return Err(Refusal::TimedOut);
    }
    if owner != 0 {
        park(kernel, word, id());
    }
    Ok(())
}

/// Hands the word to the newest waiter, as if that had the highest priority.
pub(in crate::sys) fn unlock_pi(word: &AtomicU32) {
    let mut kernel = KERNEL.lock().unwrap();
    let next = kernel.iter().rposition(|parked| ptr::eq(parked.word, word));
    let next = next.map(|index| kernel.remove(index));
    let owner = word.swap(next.as_ref().map_or(0, |next| next.tag | WAITERS), Relaxed);
    assert_eq!(owner & !WAITERS, id(), "EPERM");
    if let Some(next) = next {
        next.thread.unpark();
    }
}
