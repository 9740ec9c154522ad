//! A global allocator that takes a lock. It serves the other tests too, with no lock.

use crate::{named, start};
use fifo_rwlock::{RawRwLock, RwLock, record};
use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::hint::black_box;
use std::sync::OnceLock;
use std::thread;
use support::heap::Counting;

struct Locking;

#[global_allocator]
static HEAP: Locking = Locking;

/// The allocator's lock, once a test has given it one.
static LOCK: OnceLock<RwLock<u64>> = OnceLock::new();

thread_local!(static DEPTH: Cell<u32> = const { Cell::new(0) });

/// The deepest that the allocator has been re-entered is kept in its lock.
fn locked<R>(work: impl FnOnce() -> R) -> R {
    let Some(lock) = LOCK.get() else {
        return work();
    };
    DEPTH.set(DEPTH.get() + 1);
    let mut deepest = lock.write();
    *deepest = u64::max(*deepest, DEPTH.replace(DEPTH.get() - 1).into());
    work()
}

// SAFETY: `Counting` does the work.
unsafe impl GlobalAlloc for Locking {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: passed on from the caller.
        locked(|| unsafe { Counting.alloc(layout) })
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: passed on from the caller.
        locked(|| unsafe { Counting.dealloc(pointer, layout) });
    }
}

/// Threads start, allocate, record, capture and end. Returns the allocator's greatest depth, and the
/// recorded requests for its lock.
#[cfg_attr(not(target_os = "linux"), expect(dead_code))]
fn churn(raw: RawRwLock) -> (u64, u64) {
    let _turn = start();
    let heap = LOCK.get_or_init(|| RwLock::from_raw(raw, 0));
    let lock = named("work");
    let work = |index: usize| {
        for size in 1..=100 {
            let _writing = lock.write();
            black_box(vec![0u8; size]);
        }
        match index % 2 {
            0 => record::prepare_thread(index),
            _ => drop(record::capture()),
        }
    };
    for _ in 0..5 {
        thread::scope(|scope| (0..6).for_each(|index| drop(scope.spawn(move || work(index)))));
    }
    let recording = record::capture();
    let requests = |name| {
        let sites = recording
            .sites()
            .iter()
            .filter(|site| site.lock == Some(name));
        sites.map(|site| site.requests).sum()
    };
    assert_eq!(requests("work"), 3000);
    let deepest = *heap.read();
    (deepest, requests("heap"))
}

#[cfg(target_os = "linux")]
#[test]
fn an_allocator_with_an_untraced_lock_is_never_re_entered() {
    support::linux::child::passes_in_child(|| assert_eq!(churn(RawRwLock::untraced()), (1, 0)));
}

#[cfg(target_os = "linux")]
#[test]
fn an_allocator_with_a_traced_lock_is_re_entered_once_and_is_recorded() {
    support::linux::child::passes_in_child(|| {
        let (deepest, requests) = churn(RawRwLock::named("heap"));
        assert!(deepest == 2 && requests >= 6000, "{deepest}, {requests}");
    });
}

/// The request would take the free buffer, which the capture may have locked.
#[cfg(target_os = "linux")]
#[test]
fn a_threads_first_request_may_come_from_an_allocation_of_its_own_capture() {
    thread_local!(static TO_SKIP: Cell<usize> = const { Cell::new(0) });
    let request_once = || {
        if TO_SKIP.replace(TO_SKIP.get().wrapping_sub(1)) == 0 {
            drop(named("heap").write());
        }
    };
    support::linux::child::passes_in_child(|| {
        let _turn = start();
        crate::on_thread("ended", || drop(named("work").read()));
        for skipped in 0..10 {
            crate::on_thread("capturing", || {
                TO_SKIP.set(skipped);
                support::heap::before_each_allocation(request_once, || drop(record::capture()));
            });
        }
        assert_eq!(crate::recorded(), "R");
    });
}
