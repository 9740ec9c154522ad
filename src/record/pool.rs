//! All the buffers that the process has made. They are never freed: a new thread takes one that an
//! ended thread has given back.
//!
//! The `thread_local` crate does nearly this job, but cannot be used here. It panics in a thread-local
//! destructor that runs after its own, which any other crate's use of it can have registered. It passes
//! a value on while its old thread may still have holds to release. And a `fork` can leave its
//! process-wide mutex locked, where this list has none.

use super::buffer::Buffer;
use std::iter;
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr};
use std::time::Instant;

pub(super) struct Pooled {
    pub(super) buffer: Buffer,
    is_taken: AtomicBool,
    /// The one that was made before it.
    next: AtomicPtr<Pooled>,
}

static NEWEST: AtomicPtr<Pooled> = AtomicPtr::new(ptr::null_mut());

pub(super) fn all() -> impl Iterator<Item = &'static Pooled> {
    // SAFETY: each pointer in the list is null, or is that of a leaked `Pooled`. `Acquire` pairs with
    // the update in `add`, which publishes that one and, as a read-modify-write, all the older ones.
    let follow = |link: &AtomicPtr<Pooled>| unsafe { link.load(Acquire).cast_const().as_ref() };
    iter::successors(follow(&NEWEST), move |pooled| follow(&pooled.next))
}

/// A buffer for the calling thread alone to write.
pub(super) fn take() -> &'static Pooled {
    // `Acquire` pairs with the store in `give_back`.
    let try_take =
        |pooled: &&Pooled| !pooled.is_taken.load(Relaxed) && !pooled.is_taken.swap(true, Acquire);
    all().find(try_take).unwrap_or_else(add)
}

fn add() -> &'static Pooled {
    let pooled: &Pooled = Box::leak(Box::new(Pooled {
        buffer: Buffer::new(Instant::now()),
        is_taken: AtomicBool::new(true),
        next: AtomicPtr::default(),
    }));
    // `Release` pairs with the load in `all`.
    NEWEST.update(Release, Relaxed, |newest| {
        pooled.next.store(newest, Relaxed);
        ptr::from_ref(pooled).cast_mut()
    });
    pooled
}

impl Pooled {
    /// The caller has stopped writing the buffer, which has no open entry.
    pub(super) fn give_back(&self) {
        // Pairs with the swap in `take`.
        self.is_taken.store(false, Release);
    }
}
