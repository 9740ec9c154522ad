//! Loom's atomics, with the `const` constructors that the lock needs, and a bound on stale reads.
//!
//! Left alone, loom tries every old value at every load, and most schedules then differ only in how
//! many loads were late. So each write carries a serial number, which tells a stale read from a
//! fresh one, and a run that has had its share of stale reads sees only the newest values.

use super::kernel::switching;
use super::search;
use loom::sync::atomic::AtomicU64;
use std::cell::{Cell, RefCell};
use std::marker::PhantomData;
use std::sync::atomic::Ordering::{self, Relaxed, SeqCst};

const WORDS: usize = 32;

/// A serial number above a value. No write has this one.
const NEVER: u64 = u64::MAX;

struct Memory {
    /// Loom counts making an atomic as a write, which would race with other threads if it happened
    /// at first use. So each run makes them all before it starts any thread.
    words: [RefCell<Option<AtomicU64>>; WORDS],
    newest: [Cell<u64>; WORDS],
    /// The last `SeqCst` write to each word. Loom would let a `SeqCst` load read an older value.
    newest_seq_cst: [Cell<u64>; WORDS],
    used: Cell<usize>,
    serial: Cell<u64>,
    /// A pointer is stored as its index in here.
    pointers: RefCell<Vec<*mut ()>>,
}

// Loom runs all the threads of a model on one real thread.
std::thread_local!(static MEMORY: Memory = const {
    Memory {
        words: [const { RefCell::new(None) }; WORDS],
        newest: [const { Cell::new(0) }; WORDS],
        newest_seq_cst: [const { Cell::new(0) }; WORDS],
        used: Cell::new(0),
        serial: Cell::new(0),
        pointers: RefCell::new(Vec::new()),
    }
});

pub(super) fn reset() {
    MEMORY.with(|memory| {
        memory.serial.set(0);
        for (word, newest) in memory.words.iter().zip(&memory.newest) {
            word.replace(Some(AtomicU64::new(0)));
            newest.set(0);
        }
        memory.newest_seq_cst.iter().for_each(|bits| bits.set(0));
        memory.used.set(1);
        memory.pointers.replace(vec![std::ptr::null_mut()]);
    });
}

/// Copies memory, as `fork` does, so that the caller can read no older value. Returns what puts
/// every word in use back as it is now.
pub(super) fn copy() -> impl FnOnce() {
    let words = (0..MEMORY.with(|memory| memory.used.get())).map(Word);
    let rewrite = |word: Word| (word, word.try_update(Relaxed, Relaxed, Some).unwrap());
    let saved: Vec<_> = words.map(rewrite).collect();
    || {
        for (word, value) in saved.into_iter().filter(|&(word, was)| word.peek() != was) {
            _ = word.try_update(Relaxed, Relaxed, |_| Some(value));
        }
    }
}

/// An atomic of this run. Unlike an address, it stays valid.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Word(usize);

impl Word {
    /// The kernel's own. Using it tells loom that two system calls race, and orders no memory.
    pub(super) const KERNEL: Self = Self(0);

    pub(super) fn new() -> Self {
        let index = MEMORY.with(|memory| memory.used.replace(memory.used.get() + 1));
        assert!(index < WORDS, "the model needs more atomics");
        Self(index)
    }

    fn with<R>(self, access: impl FnOnce(&AtomicU64) -> R) -> R {
        let word = |memory: &Memory| access(memory.words[self.0].borrow().as_ref().unwrap());
        switching(|| MEMORY.with(word))
    }

    fn newest(self) -> u64 {
        MEMORY.with(|memory| memory.newest[self.0].get())
    }

    #[track_caller]
    fn wrote(self, bits: u64, order: Ordering) {
        MEMORY.with(|memory| memory.newest[self.0].set(bits));
        if order == SeqCst {
            MEMORY.with(|memory| memory.newest_seq_cst[self.0].set(bits));
        }
        search::note("writes", bits as u32);
    }

    /// The newest value, behind loom's back.
    pub(super) fn peek(self) -> u32 {
        self.newest() as u32
    }

    /// The newest value. Loom also takes this to race with other reads, which is just as well: it
    /// remembers only the last access to a word, so one read can hide another from a write.
    #[track_caller]
    pub(super) fn load_fresh(self, order: Ordering) -> u32 {
        let order = search::ordering(order);
        let failed = self.with(|word| word.compare_exchange(NEVER, NEVER, Relaxed, order));
        let value = failed.unwrap_err() as u32;
        search::note("reads", value);
        value
    }

    #[track_caller]
    fn load(self, order: Ordering) -> u32 {
        if !search::may_read_stale() {
            return self.load_fresh(order);
        }
        let order = search::ordering(order);
        let bits = self.with(|word| word.load(order));
        if order == SeqCst && bits < MEMORY.with(|memory| memory.newest_seq_cst[self.0].get()) {
            return self.load_fresh(order);
        }
        if bits == self.newest() {
            search::note("reads", bits as u32);
        } else {
            search::note_stale(bits as u32);
        }
        bits as u32
    }

    #[track_caller]
    fn store(self, value: u32, order: Ordering) {
        let (bits, order) = (numbered(value), search::ordering(order));
        self.with(|word| word.store(bits, order));
        self.wrote(bits, order);
    }

    /// Loom's own starts with a load, whose stale values would only be tried and thrown away.
    #[track_caller]
    pub(super) fn try_update(
        self,
        set: Ordering,
        fetch: Ordering,
        mut change: impl FnMut(u32) -> Option<u32>,
    ) -> Result<u32, u32> {
        let (set, fetch) = (search::ordering(set), search::ordering(fetch));
        loop {
            let old = self.newest();
            let new = change(old as u32).map(numbered);
            let (from, to) = new.map_or((NEVER, NEVER), |new| (old, new));
            match self.with(|word| word.compare_exchange(from, to, set, fetch)) {
                Ok(_) => {
                    self.wrote(to, set);
                    return Ok(old as u32);
                }
                Err(found) if change(found as u32).is_none() => {
                    search::note("fails on", found as u32);
                    return Err(found as u32);
                }
                Err(_) => {}
            }
        }
    }
}

fn numbered(value: u32) -> u64 {
    let serial = MEMORY.with(|memory| memory.serial.replace(memory.serial.get() + 1));
    ((serial + 1) << 32) + u64::from(value)
}

pub(crate) struct AtomicU32 {
    word: Cell<Option<Word>>,
    was_stored: Cell<bool>,
}

// SAFETY: the cells are used by one real thread.
unsafe impl Sync for AtomicU32 {}

impl AtomicU32 {
    pub(crate) const fn new(value: u32) -> Self {
        assert!(value == 0);
        Self {
            word: Cell::new(None),
            was_stored: Cell::new(false),
        }
    }

    pub(super) fn word(&self) -> Word {
        let word = self.word.get().unwrap_or_else(Word::new);
        self.word.set(Some(word));
        word
    }

    /// Whether it has had a plain store, as a token's PI futex has and a mutex never does.
    pub(super) fn was_stored(&self) -> bool {
        self.was_stored.get()
    }

    #[track_caller]
    pub(crate) fn load(&self, order: Ordering) -> u32 {
        self.word().load(order)
    }

    #[track_caller]
    pub(crate) fn store(&self, value: u32, order: Ordering) {
        self.was_stored.set(true);
        self.word().store(value, order);
    }

    #[track_caller]
    pub(crate) fn compare_exchange(
        &self,
        from: u32,
        to: u32,
        set: Ordering,
        fetch: Ordering,
    ) -> Result<u32, u32> {
        (self.word()).try_update(set, fetch, |old| (old == from).then_some(to))
    }

    #[track_caller]
    pub(crate) fn update(
        &self,
        set: Ordering,
        fetch: Ordering,
        mut change: impl FnMut(u32) -> u32,
    ) -> u32 {
        let updated = self.word().try_update(set, fetch, |old| Some(change(old)));
        updated.unwrap()
    }

    #[track_caller]
    pub(crate) fn try_update(
        &self,
        set: Ordering,
        fetch: Ordering,
        change: impl FnMut(u32) -> Option<u32>,
    ) -> Result<u32, u32> {
        self.word().try_update(set, fetch, change)
    }

    #[track_caller]
    pub(crate) fn fetch_add(&self, value: u32, order: Ordering) -> u32 {
        self.update(order, Relaxed, |old| old.wrapping_add(value))
    }

    /// No mutex swaps its word, so this too marks a PI futex that is not a mutex.
    #[track_caller]
    pub(crate) fn swap(&self, value: u32, order: Ordering) -> u32 {
        self.was_stored.set(true);
        self.update(order, Relaxed, |_| value)
    }

    #[track_caller]
    pub(crate) fn fetch_or(&self, value: u32, order: Ordering) -> u32 {
        self.update(order, Relaxed, |old| old | value)
    }
}

/// Dropping it counts as a plain write, as for a [`Cell`](super::Cell).
impl Drop for AtomicU32 {
    fn drop(&mut self) {
        if let Some(Word(index)) = self.word.get() {
            let word = MEMORY.with(|memory| {
                memory.words[index].try_borrow_mut().map(|mut word| {
                    word.as_mut().unwrap().with_mut(|_| ());
                })
            });
            word.expect("an atomic was dropped while another thread was about to use it");
        }
    }
}

pub(crate) struct AtomicPtr<T>(AtomicU32, PhantomData<fn() -> T>);

impl<T> AtomicPtr<T> {
    pub(crate) const fn new(value: *mut T) -> Self {
        assert!(value.is_null());
        Self(AtomicU32::new(0), PhantomData)
    }

    fn pack(pointer: *mut T) -> u32 {
        MEMORY.with(|memory| {
            let mut known = memory.pointers.borrow_mut();
            let index = known.iter().position(|&other| other == pointer.cast());
            index.unwrap_or_else(|| {
                known.push(pointer.cast());
                known.len() - 1
            }) as u32
        })
    }

    fn unpack(index: u32) -> *mut T {
        MEMORY.with(|memory| memory.pointers.borrow()[index as usize].cast())
    }

    /// Loom makes every swap read the newest value. One that changes nothing could as well have come
    /// before a write that is not ordered with it, and a load lets loom explore that.
    #[track_caller]
    pub(crate) fn swap(&self, value: *mut T, order: Ordering) -> *mut T {
        let packed = Self::pack(value);
        if search::may_read_stale() && self.0.load(Relaxed) == packed {
            return value;
        }
        Self::unpack(self.0.update(order, Relaxed, |_| packed))
    }

    #[track_caller]
    pub(crate) fn update(
        &self,
        set: Ordering,
        fetch: Ordering,
        mut change: impl FnMut(*mut T) -> *mut T,
    ) {
        (self.0).update(set, fetch, |old| Self::pack(change(Self::unpack(old))));
    }
}
