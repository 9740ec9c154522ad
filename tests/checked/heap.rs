//! How the checked locks use the heap. These tests share a global allocator that they can observe.

#![cfg(target_os = "linux")]

use fifo_rwlock::checked::{CheckedExt, Mutex, RawMutex};
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::hint::black_box;
use std::os::unix::process::ExitStatusExt;
use std::sync::Barrier;
use std::thread;
use support::linux::child::in_child;
use support::watchdog::Watchdog;

struct Observed;

#[global_allocator]
static HEAP: Observed = Observed;

thread_local! {
    /// The bytes that this thread has allocated, less those that it has freed.
    static BYTES: Cell<isize> = const { Cell::new(0) };
    /// Called before each of this thread's allocations.
    static HOOK: Cell<Option<fn()>> = const { Cell::new(None) };
}

// SAFETY: the system allocator does the work.
unsafe impl GlobalAlloc for Observed {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if let Some(hook) = HOOK.get() {
            hook();
        }
        BYTES.set(BYTES.get() + layout.size() as isize);
        // SAFETY: passed on from the caller.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        BYTES.set(BYTES.get() - layout.size() as isize);
        // SAFETY: passed on from the caller.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// Runs `work` on a new thread, and returns how many bytes it left allocated.
fn bytes_kept_by(work: impl FnOnce() + Send) -> isize {
    let measure = || {
        let before = BYTES.get();
        work();
        BYTES.get() - before
    };
    thread::scope(|scope| scope.spawn(measure).join().unwrap())
}

fn with_hook(hook: fn(), work: impl FnOnce()) {
    HOOK.set(Some(hook));
    work();
    HOOK.set(None);
}

#[test]
fn the_memory_of_a_lock_does_not_depend_on_threads_that_never_use_it() {
    const OTHERS: usize = 200;
    let _watchdog = Watchdog::new();
    let lock_each_once = || {
        let mutexes: Vec<_> = (0..1000).map(|_| Mutex::new(())).collect();
        bytes_kept_by(|| mutexes.iter().for_each(|mutex| drop(mutex.lock())))
    };
    let alone = lock_each_once();
    let (shared, step) = (Mutex::new(()), Barrier::new(OTHERS + 1));
    let among_others = thread::scope(|scope| {
        for _ in 0..OTHERS {
            scope.spawn(|| {
                drop(shared.lock());
                step.wait();
                step.wait();
            });
        }
        step.wait();
        let bytes = lock_each_once();
        step.wait();
        bytes
    });
    assert!(alone > 0);
    assert_eq!(among_others, alone);
}

#[test]
fn a_thread_keeps_a_bounded_amount_of_memory_for_locks_that_were_dropped() {
    let kept = |locks| bytes_kept_by(|| (0..locks).for_each(|_| drop(Mutex::new(()).lock())));
    let (after_few, after_many) = (kept(2000), kept(20_000));
    assert!(after_many <= 2 * after_few, "{after_few}, {after_many}");
}

#[test]
fn an_allocator_that_takes_a_checked_lock_aborts_with_the_reason() {
    static LOCK: Mutex<()> = Mutex::from_raw(RawMutex::untraced(), ());
    let output = in_child(|| {
        let _watchdog = Watchdog::new();
        with_hook(|| drop(LOCK.lock()), || drop(black_box(Box::new(0))));
    });
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.signal(), Some(libc::SIGABRT), "{stderr}");
    let reason = "the global allocator takes a checked lock";
    assert!(stderr.contains(reason), "{stderr}");
}

/// A heap profiler is written like this. The abort is only for a recursion that would not end.
#[test]
fn an_allocator_that_does_not_lock_when_it_is_reentered_is_not_aborted() {
    static ALLOCATIONS: Mutex<u64> = Mutex::from_raw(RawMutex::untraced(), 0);
    fn count() {
        HOOK.set(None);
        *ALLOCATIONS.lock() += 1;
        HOOK.set(Some(count));
    }
    let (_watchdog, other) = (Watchdog::new(), Mutex::new(()));
    with_hook(count, || drop(other.lock()));
    assert!(*ALLOCATIONS.lock() > 0);
    assert_eq!(other.report().threads[0].acquisitions, 1);
}

/// The allocator stops a thread at each allocation of its first nested read, and the process forks
/// there. So one child starts while the set of reported nested reads is being changed.
#[cfg(all(feature = "tracing", not(fifo_rwlock_portable)))]
#[test]
fn a_fork_during_a_nested_read_leaves_the_child_able_to_make_one() {
    use fifo_rwlock::checked::RwLock;
    use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
    use support::linux::child::{fork, passes_in_child};
    use support::threads::until;

    static STOPPED: AtomicBool = AtomicBool::new(false);
    fn stop() {
        STOPPED.store(true, SeqCst);
        until(|| !STOPPED.load(SeqCst));
    }
    fn read_twice(lock: &RwLock<()>) {
        drop((lock.read(), lock.read()));
    }

    passes_in_child(|| {
        support::events::listen(drop);
        // Registers the events with `tracing`, which has locks of its own.
        let lock = RwLock::new(());
        drop((lock.read(), lock.read()));
        let (done, mut forks) = (AtomicBool::new(false), 0);
        thread::scope(|scope| {
            scope.spawn(|| {
                with_hook(stop, || read_twice(&lock));
                done.store(true, SeqCst);
            });
            loop {
                until(|| STOPPED.load(SeqCst) || done.load(SeqCst));
                if done.load(SeqCst) {
                    break;
                }
                let child = || fork((), |()| read_twice(&lock));
                let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(child));
                STOPPED.store(false, SeqCst);
                if result.is_err() {
                    std::process::exit(1);
                }
                forks += 1;
            }
        });
        assert!(forks > 0);
    });
}
