//! Loom's atomics and cells, with the `const` constructors that the lock needs.
//!
//! Loom counts making an atomic as a write, which would race with other threads if it happened at
//! first use. So each run stocks up on zeroed atomics before it starts any thread.

use loom::sync::atomic as loom_atomic;
use std::cell::{OnceCell, RefCell};
use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::OnceLock;
use std::sync::atomic::Ordering;

std::thread_local! {
    static WORDS: RefCell<Vec<loom_atomic::AtomicU32>> = const { RefCell::new(Vec::new()) };
    static POINTERS: RefCell<Vec<loom_atomic::AtomicPtr<()>>> = const { RefCell::new(Vec::new()) };
}

pub(super) fn stock() {
    WORDS.set((0..32).map(|_| loom_atomic::AtomicU32::new(0)).collect());
    POINTERS.set((0..2).map(|_| loom_atomic::AtomicPtr::default()).collect());
}

pub(crate) struct AtomicU32(OnceLock<loom_atomic::AtomicU32>);

impl AtomicU32 {
    pub(crate) const fn new(value: u32) -> Self {
        assert!(value == 0);
        Self(OnceLock::new())
    }

    pub(crate) fn update(
        &self,
        set: Ordering,
        fetch: Ordering,
        mut f: impl FnMut(u32) -> u32,
    ) -> u32 {
        self.fetch_update(set, fetch, |old: u32| Some(f(old)))
            .unwrap()
    }
}

impl Deref for AtomicU32 {
    type Target = loom_atomic::AtomicU32;

    fn deref(&self) -> &Self::Target {
        self.0
            .get_or_init(|| WORDS.with_borrow_mut(Vec::pop).expect("stock more words"))
    }
}

pub(crate) struct AtomicPtr<T>(OnceLock<loom_atomic::AtomicPtr<()>>, PhantomData<fn() -> T>);

impl<T> AtomicPtr<T> {
    pub(crate) const fn new(value: *mut T) -> Self {
        assert!(value.is_null());
        Self(OnceLock::new(), PhantomData)
    }

    fn get(&self) -> &loom_atomic::AtomicPtr<()> {
        self.0.get_or_init(|| {
            POINTERS
                .with_borrow_mut(Vec::pop)
                .expect("stock more pointers")
        })
    }

    /// Loom makes every swap read the newest value. One that changes nothing could as well have come
    /// before a write that is not ordered with it, and a load lets loom explore that.
    pub(crate) fn swap(&self, value: *mut T, order: Ordering) -> *mut T {
        if self.get().load(Ordering::Relaxed) == value.cast() {
            return value;
        }
        self.get().swap(value.cast(), order).cast()
    }

    pub(crate) fn update(
        &self,
        set: Ordering,
        fetch: Ordering,
        mut f: impl FnMut(*mut T) -> *mut T,
    ) {
        let untyped = |old: *mut ()| Some(f(old.cast()).cast());
        self.get().fetch_update(set, fetch, untyped).unwrap();
    }
}

/// A cell whose every use loom checks for races. Dropping it counts as a write, which is what
/// catches a granter that touches a token whose thread may have exited.
pub(crate) struct Cell<T> {
    value: std::cell::Cell<T>,
    uses: OnceCell<loom::cell::UnsafeCell<()>>,
}

impl<T: Copy> Cell<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self {
            value: std::cell::Cell::new(value),
            uses: OnceCell::new(),
        }
    }

    pub(crate) fn get(&self) -> T {
        self.uses
            .get_or_init(Default::default)
            .with(|_| self.value.get())
    }

    pub(crate) fn replace(&self, value: T) -> T {
        self.uses
            .get_or_init(Default::default)
            .with_mut(|_| self.value.replace(value))
    }

    pub(crate) fn set(&self, value: T) {
        self.replace(value);
    }
}

impl<T> Drop for Cell<T> {
    fn drop(&mut self) {
        if let Some(uses) = self.uses.get().filter(|_| !std::thread::panicking()) {
            uses.with_mut(|_| ());
        }
    }
}
