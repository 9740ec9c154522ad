//! A program whose global allocator takes the lock.

use fifo_rwlock::{RawRwLock, Request, RwLock, RwLockExt};
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::hint::black_box;
use std::sync::Barrier;
use std::thread;
use std::time::Duration;
use support::scene::{ACCESSES, ask};
use support::threads::until;
use support::watchdog::Watchdog;

struct Locking(RwLock<u64>);

#[global_allocator]
static HEAP: Locking = Locking(RwLock::from_raw(RawRwLock::untraced(), 0));

// SAFETY: the system allocator does the work.
unsafe impl GlobalAlloc for Locking {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        thread_local!(static INSIDE: Cell<bool> = const { Cell::new(false) });
        if INSIDE.replace(true) {
            std::process::abort();
        }
        let forms = [
            Request::poll(),
            Request::timeout(Duration::from_micros(5)),
            Request::new().expedited(),
        ];
        drop(ask(
            &self.0,
            ACCESSES[layout.size() % 3],
            forms[layout.size() / 3 % 3],
        ));
        *self.0.write() += 1;
        INSIDE.set(false);
        // SAFETY: passed on from the caller.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        let _reading = self.0.read();
        // SAFETY: passed on from the caller.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[test]
fn the_allocator_takes_the_lock_under_contention_with_no_recursion() {
    let _watchdog = Watchdog::new();
    tracing_subscriber::fmt()
        .with_max_level(tracing::Level::TRACE)
        .with_test_writer()
        .init();
    let (ready, start) = (Barrier::new(7), Barrier::new(7));
    thread::scope(|scope| {
        for _ in 0..6 {
            scope.spawn(|| {
                ready.wait();
                start.wait();
                for size in 0..5000 {
                    black_box(vec![1u8; size % 64 + 1]);
                    // This allocates, and so must do it outside the inner mutex.
                    black_box(HEAP.0.snapshot());
                }
            });
        }
        ready.wait();
        let _gate = HEAP.0.write();
        start.wait();
        until(|| HEAP.0.waiting() >= 6);
    });
    assert!(*HEAP.0.read() >= 6 * 5000);
}
