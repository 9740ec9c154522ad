// The reentrant mutex: its owner passes the queue, and every other thread keeps its place.

use family::{RawMutex, RawThreadId, ReentrantMutex, ReentrantMutexGuard};
use std::cell::RefCell;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use support::threads::until;
use support::watchdog::Watchdog;

const BRIEF: Duration = Duration::from_millis(5);

type Log = ReentrantMutex<RefCell<String>>;

/// Starts a thread that adds `name` to the log, which is held, and lets it take its place.
fn queue(log: &Arc<Log>, name: char) -> JoinHandle<()> {
    // SAFETY: the raw mutex is only printed. Its snapshot has a `W` for each waiter.
    let waiting = || format!("{:?}", unsafe { log.raw() }).matches(" W").count();
    let (before, shared) = (waiting(), Arc::clone(log));
    let thread = thread::spawn(move || shared.lock().borrow_mut().push(name));
    until(|| waiting() > before);
    thread
}

#[test]
fn the_owner_passes_the_waiters_who_follow_its_last_guard_in_order() {
    let _watchdog = Watchdog::new();
    let log = Arc::<Log>::default();
    let first = log.lock();
    let waiters = ['A', 'B', 'C'].map(|name| queue(&log, name));
    log.lock().borrow_mut().push('1');
    log.try_lock().unwrap().borrow_mut().push('2');
    log.try_lock_for(BRIEF).unwrap().borrow_mut().push('3');
    let last = log.try_lock_until(Instant::now()).unwrap();
    drop(first);
    assert!(log.is_owned_by_current_thread());
    last.borrow_mut().push('4');
    drop(last);
    assert_eq!(*log.lock().borrow(), "1234ABC");
    for waiter in waiters {
        waiter.join().unwrap();
    }
}

#[test]
fn another_thread_cannot_enter() {
    let _watchdog = Watchdog::new();
    let log = Log::default();
    let _holding = log.lock();
    thread::scope(|scope| {
        scope.spawn(|| {
            assert!(log.is_locked() && !log.is_owned_by_current_thread());
            assert!(log.try_lock().is_none());
            let start = Instant::now();
            assert!(log.try_lock_for(BRIEF).is_none());
            assert!(start.elapsed() >= BRIEF);
        });
    });
}

#[test]
fn bump_gives_way_only_from_the_outermost_hold() {
    let _watchdog = Watchdog::new();
    let log = Arc::<Log>::default();
    let (mut outer, mut inner) = (log.lock(), log.lock());
    let waiter = queue(&log, 'A');
    ReentrantMutexGuard::bump(&mut inner);
    assert_eq!(*inner.borrow(), "");
    drop(inner);
    ReentrantMutexGuard::bump(&mut outer);
    assert_eq!(*outer.borrow(), "A");
    waiter.join().unwrap();
}

#[test]
fn a_panic_releases_every_hold() {
    let _watchdog = Watchdog::new();
    let log = Log::default();
    thread::scope(|scope| {
        let panicking = scope.spawn(|| {
            let _holds = (log.lock(), log.lock());
            panic!("on purpose");
        });
        assert!(panicking.join().is_err());
    });
    assert!(!log.is_locked());
}

#[test]
fn it_works_in_a_thread_local_destructor() {
    struct AtExit(Box<dyn Fn()>);

    impl Drop for AtExit {
        fn drop(&mut self) {
            self.0();
        }
    }

    thread_local!(static AT_EXIT: RefCell<Option<AtExit>> = const { RefCell::new(None) });
    let _watchdog = Watchdog::new();
    let log = Arc::<Log>::default();
    let shared = Arc::clone(&log);
    let exiting = thread::spawn(move || {
        let late = Arc::clone(&shared);
        AT_EXIT.set(Some(AtExit(Box::new(move || {
            let _outer = late.lock();
            late.lock().borrow_mut().push('B');
        }))));
        // The thread-locals that this first lock creates are destroyed before `AT_EXIT`.
        shared.lock().borrow_mut().push('A');
    });
    exiting.join().unwrap();
    assert_eq!(*log.lock().borrow(), "AB");
}

#[test]
fn it_takes_a_named_raw_mutex_of_its_family() {
    let mutex = ReentrantMutex::from_raw(RawMutex::named("log"), RawThreadId, ());
    let _holds = (mutex.lock(), mutex.lock());
    // SAFETY: the raw mutex is only printed.
    let raw = unsafe { mutex.raw() };
    assert_eq!(format!("{raw:?}"), "RawMutex(log: writing)");
}
