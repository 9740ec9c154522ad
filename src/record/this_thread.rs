//! The calling thread's buffer, from its first request until the thread ends.
//!
//! Nothing here panics in a thread-local destructor or when an allocator re-enters it. The request
//! is left out instead.

#![forbid(unsafe_code)]

use super::pool::{self, Pooled};
use super::writer::Writer;
use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;

struct Local {
    writer: Writer<'static>,
    /// Set once `ExitGuard` has left it to the thread's last release to give the buffer back.
    give_back_when_idle: Option<&'static Pooled>,
}

/// Gives the buffer back when the thread ends.
struct ExitGuard(Cell<Option<&'static Pooled>>);

thread_local! {
    /// It has no destructor, so that a guard which another thread-local keeps can still end its entry.
    static LOCAL: ManuallyDrop<RefCell<Option<Local>>> =
        const { ManuallyDrop::new(RefCell::new(None)) };
    /// `Writer::has_holds`, where the fast path of a release can read it with one load.
    static HAS_HOLDS: Cell<bool> = const { Cell::new(false) };
    static EXIT_GUARD: ExitGuard = const { ExitGuard(Cell::new(None)) };
}

impl Drop for ExitGuard {
    fn drop(&mut self) {
        let Some(pooled) = self.0.get() else { return };
        exclusively(|local| {
            match local {
                Some(local) => local.give_back_when_idle = Some(pooled),
                // Where std keeps thread-locals on the heap, it may have freed `LOCAL` already. A
                // buffer with an open entry then stays taken, so that captures go on showing it.
                None if pooled.buffer.open.iter().any(|slot| slot.read().is_some()) => {}
                None => pooled.give_back(),
            }
            give_back_if_due(local);
            Some(())
        });
    }
}

/// Runs `work`, unless this thread is inside the recorder already.
#[inline(always)]
fn exclusively<R>(work: impl FnOnce(&mut Option<Local>) -> Option<R>) -> Option<R> {
    let result = LOCAL.try_with(|local| work(&mut *local.try_borrow_mut().ok()?));
    result.ok().flatten()
}

#[inline]
fn give_back_if_due(local: &mut Option<Local>) {
    if let Some(Local {
        writer,
        give_back_when_idle: Some(pooled),
    }) = local
        && !writer.has_open_entries()
    {
        std::hint::cold_path();
        let pooled = *pooled;
        // This drops a reference to the ring, which the buffer keeps too, so nothing is freed.
        *local = None;
        pooled.give_back();
    }
}

/// Whether the thread has a hold whose entry is open.
#[inline]
pub(super) fn has_holds() -> bool {
    HAS_HOLDS.try_with(Cell::get).unwrap_or(false)
}

/// Runs `work` on the thread's buffer, if it has one.
#[inline(always)]
pub(super) fn with<R>(work: impl FnOnce(&mut Writer<'static>) -> Option<R>) -> Option<R> {
    exclusively(|local| {
        let writer = &mut local.as_mut()?.writer;
        let result = work(writer);
        _ = HAS_HOLDS.try_with(|has_holds| has_holds.set(writer.has_holds()));
        give_back_if_due(local);
        result
    })
}

/// Gives the thread a buffer if it has none, with a ring of `least` entries or more.
#[inline]
pub(super) fn prepare(least: usize) {
    exclusively(|local| match local {
        Some(_) => Some(()),
        None => take_buffer(local, |capacity| capacity.max(least)),
    });
}

/// As `prepare`, and makes the ring exactly `entries` long.
pub(super) fn prepare_exactly(entries: usize) {
    exclusively(|local| take_buffer(local, |_| entries));
}

/// `capacity` gives the ring's new length from its present one.
#[cold]
fn take_buffer(local: &mut Option<Local>, capacity: impl FnOnce(usize) -> usize) -> Option<()> {
    if local.is_none() {
        let take = |guard: &ExitGuard| {
            let pooled = pool::take();
            guard.0.set(Some(pooled));
            pooled
        };
        *local = Some(Local {
            writer: Writer::new(&EXIT_GUARD.try_with(take).ok()?.buffer),
            give_back_when_idle: None,
        });
    }
    let writer = &mut local.as_mut()?.writer;
    let capacity = capacity(writer.capacity());
    if capacity != writer.capacity() {
        writer.resize(capacity);
    }
    Some(())
}

/// Runs `work`, and records none of the requests that it makes.
pub(super) fn unrecorded<R>(work: impl FnOnce() -> R) -> R {
    LOCAL.with(|local| {
        let _inside = local.try_borrow_mut();
        work()
    })
}
