//! How the checked locks use the heap. These tests share a global allocator that they can observe.

#![cfg(target_os = "linux")]

use fifo_rwlock::RwLockExt;
use fifo_rwlock::checked::{CheckedExt, Mutex, RawMutex, RwLock, inversions};
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::hint::black_box;
use std::os::unix::process::ExitStatusExt;
use std::sync::Barrier;
use std::thread;
use support::linux::child::{in_child, passes_in_child};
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
fn short_lived_locks_that_nest_with_a_lasting_one_leave_no_memory_behind() {
    // Alone in the process, this thread is the only one to allocate or free the orders.
    passes_in_child(|| {
        let inside: fn(&Mutex<()>) = |lasting| drop((lasting.lock(), Mutex::new(()).lock()));
        let outside: fn(&Mutex<()>) = |lasting| drop((Mutex::new(()).lock(), lasting.lock()));
        let leaked: fn(&Mutex<()>) = |_| std::mem::forget(Mutex::new(()).lock());
        let leaked_poll: fn(&Mutex<()>) = |_| std::mem::forget(Mutex::new(()).try_lock());
        for nest in [inside, outside, leaked, leaked_poll] {
            let lasting = Mutex::new(());
            let kept = |locks| bytes_kept_by(|| (0..locks).for_each(|_| nest(&lasting)));
            let (after_few, after_many) = (kept(500), kept(5000));
            assert!(after_many <= 2 * after_few, "{after_few}, {after_many}");
        }
    });
}

#[test]
fn an_order_that_the_thread_has_made_before_allocates_nothing() {
    let (outer, inner) = (
        Mutex::new(()),
        Vec::from_iter((0..200).map(|_| Mutex::new(()))),
    );
    let nest_each = || {
        inner
            .iter()
            .for_each(|inner| drop((outer.lock(), inner.lock())))
    };
    let lock = RwLock::new(());
    let repeat = || {
        nest_each();
        drop((lock.read(), lock.read_expedited()));
    };
    repeat();
    thread_local!(static ALLOCATED: Cell<bool> = const { Cell::new(false) });
    with_hook(|| ALLOCATED.set(true), repeat);
    assert!(!ALLOCATED.get());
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
    with_hook(count, || {
        // Each of these allocates under one of the checks' own mutexes.
        let inner = Mutex::new(());
        let _holds = (other.lock(), inner.lock());
        drop((other.report(), inversions()));
    });
    assert!(*ALLOCATIONS.lock() > 0);
    assert_eq!(other.report().threads[0].acquisitions, 1);
}

/// Runs `work` on another thread, and stops that thread at each of its allocations to fork a child
/// which runs `child`.
#[cfg(not(fifo_rwlock_portable))]
fn fork_at_each_allocation(work: impl FnOnce() + Send, child: impl Fn()) {
    use std::panic::{AssertUnwindSafe, catch_unwind};
    use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
    use support::linux::child::fork;
    use support::threads::until;

    static STOPPED: AtomicBool = AtomicBool::new(false);
    fn stop() {
        STOPPED.store(true, SeqCst);
        until(|| !STOPPED.load(SeqCst));
    }

    let (done, mut forks) = (AtomicBool::new(false), 0);
    thread::scope(|scope| {
        scope.spawn(|| {
            with_hook(stop, work);
            done.store(true, SeqCst);
        });
        loop {
            until(|| STOPPED.load(SeqCst) || done.load(SeqCst));
            if done.load(SeqCst) {
                break;
            }
            let result = catch_unwind(AssertUnwindSafe(|| fork((), |()| child())));
            STOPPED.store(false, SeqCst);
            if result.is_err() {
                std::process::exit(1);
            }
            forks += 1;
        }
    });
    assert!(forks > 0);
}

/// One child starts while the set of reported nested reads is being changed.
#[cfg(all(feature = "tracing", not(fifo_rwlock_portable)))]
#[test]
fn a_fork_during_a_nested_read_leaves_the_child_able_to_make_one() {
    passes_in_child(|| {
        support::events::listen(drop);
        // Registers the events with `tracing`, which has locks of its own.
        let lock = RwLock::new(());
        drop((lock.read(), lock.read()));
        let read_twice = || drop((lock.read(), lock.read()));
        fork_at_each_allocation(read_twice, read_twice);
    });
}

/// Some children start while the order graph is being changed, and have to discard it.
#[cfg(not(fifo_rwlock_portable))]
#[test]
fn a_fork_during_a_new_order_leaves_the_child_able_to_find_an_inversion() {
    passes_in_child(|| {
        let [a, b, c, d] = [(); 4].map(|()| Mutex::new(()));
        drop((a.lock(), b.lock()));
        let invert_others = || {
            drop((c.lock(), d.lock()));
            drop((d.lock(), c.lock()));
        };
        fork_at_each_allocation(invert_others, || {
            let inherited = inversions().len();
            drop((a.lock(), b.lock()));
            drop((b.lock(), a.lock()));
            assert_eq!(inversions().len(), inherited + 1);
        });
    });
}
