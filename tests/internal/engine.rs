//! Tests that need a hand inside the engine.

use super::Inside;
use crate::engine::admission::{Claim, Rank};
use crate::engine::queue::{Terms, Token, WaitList};
use crate::{Access, Request, RwLock, RwLockExt};
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::SeqCst};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::Duration;
use support::linux;
use support::threads::{Task, until};

/// Rule 4. A signal handler keeps the earlier request away from the mutex, until the later one has
/// been through it.
#[test]
fn a_request_held_up_at_the_inner_mutex_keeps_its_place() {
    static LOCK: RwLock<()> = RwLock::new(());
    static ORDER: Mutex<Vec<Access>> = Mutex::new(Vec::new());
    static HELD_UP: AtomicBool = AtomicBool::new(false);
    extern "C" fn hold_up(_: libc::c_int) {
        HELD_UP.store(true, SeqCst);
        until(|| !HELD_UP.load(SeqCst));
    }
    fn arrive(access: Access) -> (JoinHandle<()>, Task) {
        let task = Arc::new(OnceLock::new());
        let mine = Arc::clone(&task);
        let thread = thread::spawn(move || {
            mine.get_or_init(Task::current);
            let note = || ORDER.lock().unwrap().push(access);
            match access {
                Access::Read => LOCK.read_with(Request::new()).map(|_hold| note()),
                _ => LOCK.write_with(Request::new()).map(|_hold| note()),
            }
            .unwrap();
        });
        until(|| task.get().and_then(Task::sleeps).is_some());
        (thread, task.get().unwrap().clone())
    }

    // The frozen tests, in this same process, have their own handler for SIGUSR1.
    linux::signals::handle(libc::SIGUSR2, hold_up);
    let reading = LOCK.read();
    let mutex = LOCK.engine().inner.lock();
    let (earlier, _) = arrive(Access::Write);
    linux::signals::send(&earlier, libc::SIGUSR2);
    until(|| HELD_UP.load(SeqCst));
    let (later, task) = arrive(Access::Read);
    let sleeps_at_the_mutex = task.sleeps();
    drop(mutex);
    until(|| task.sleeps() > sleeps_at_the_mutex || later.is_finished());

    assert_eq!(LOCK.snapshot().to_string(), "1 reading | W R");
    drop(reading);
    HELD_UP.store(false, SeqCst);
    [earlier, later]
        .into_iter()
        .for_each(|thread| thread.join().unwrap());
    assert_eq!(*ORDER.lock().unwrap(), [Access::Write, Access::Read]);
}

/// The inner mutex is held throughout, so a call that needed it would never end.
#[test]
fn without_waiters_no_call_needs_the_inner_mutex() {
    static LOCK: RwLock<()> = RwLock::new(());
    let _mutex = LOCK.engine().inner.lock();
    let user = thread::spawn(|| {
        drop((LOCK.read(), LOCK.upgradable_read(), LOCK.read()));
        assert!(LOCK.engine().try_uncontended(Claim::New(Access::Read)));
        LOCK.engine().release(Access::Read, None);
        let writing = LOCK.write();
        assert!(LOCK.try_read().is_none() && LOCK.waiting() == 0 && LOCK.snapshot().writer);
        drop(writing);
    });
    until(|| user.is_finished());
    user.join().unwrap();
}

#[cfg(not(fifo_rwlock_portable))]
#[test]
fn a_lone_holder_of_an_inheriting_lock_never_needs_the_inner_mutex() {
    use lock_api::{RwLockUpgradableReadGuard, RwLockWriteGuard};
    static LOCK: crate::inherit::RwLock<()> = crate::inherit::RwLock::new(());
    let _mutex = LOCK.engine().inner.lock();
    let user = thread::spawn(|| {
        drop(LOCK.read());
        drop(LOCK.write());
        let writing = RwLockUpgradableReadGuard::upgrade(LOCK.upgradable_read());
        drop(RwLockWriteGuard::downgrade(writing));
    });
    until(|| user.is_finished());
    user.join().unwrap();
}

#[cfg(not(fifo_rwlock_portable))]
#[test]
fn a_reader_beside_an_upgradable_hold_never_needs_the_inner_mutex() {
    static LOCK: crate::inherit::RwLock<()> = crate::inherit::RwLock::new(());
    let _upgradable = LOCK.upgradable_read();
    let _mutex = LOCK.engine().inner.lock();
    let reader = thread::spawn(|| drop(LOCK.read()));
    until(|| reader.is_finished());
    reader.join().unwrap();
}

/// All 32 slots are used, by threads that also nest their reads, and leave in the order of arrival.
#[cfg(not(fifo_rwlock_portable))]
#[test]
fn readers_of_an_inheriting_lock_never_need_the_inner_mutex() {
    static LOCK: crate::inherit::RwLock<()> = crate::inherit::RwLock::new(());
    static TURN: AtomicI32 = AtomicI32::new(0);
    let _mutex = LOCK.engine().inner.lock();
    for round in [0, 64] {
        let read = move |place| {
            until(|| TURN.load(SeqCst) == round + place);
            let held = [(); 7].map(|()| LOCK.read());
            TURN.fetch_add(1, SeqCst);
            until(|| TURN.load(SeqCst) == round + 32 + place);
            assert_eq!(LOCK.engine().holders().readers(), 7 * (32 - place as usize));
            assert!(LOCK.try_write().is_none());
            drop(held);
            TURN.fetch_add(1, SeqCst);
        };
        let readers = Vec::from_iter((0..32).map(|place| thread::spawn(move || read(place))));
        until(|| readers.iter().all(JoinHandle::is_finished));
        support::stage::join(readers);
    }
    assert!(!LOCK.is_locked());
}

#[cfg(not(fifo_rwlock_portable))]
#[test]
fn one_write_after_overlapping_reads_reopens_the_fast_path() {
    let lock = crate::inherit::RwLock::new(());
    let reading = lock.read();
    thread::scope(|scope| drop(scope.spawn(|| drop(lock.read()))));
    drop(reading);
    let is_fast = || lock.engine().try_uncontended(Claim::New(Access::Write));
    assert!(!is_fast());
    drop(lock.write());
    assert!(is_fast());
}

/// Its slot is registered while it waits, and private again once it has been granted.
#[cfg(not(fifo_rwlock_portable))]
#[test]
fn a_reader_that_has_waited_releases_without_the_inner_mutex() {
    for readers in [1, 3] {
        let lock = crate::inherit::RwLock::new(());
        let (reading, released) = (AtomicI32::new(0), AtomicI32::new(0));
        let may_release = AtomicBool::new(false);
        thread::scope(|scope| {
            let writing = lock.write();
            for _ in 0..readers {
                scope.spawn(|| {
                    let held = lock.read();
                    reading.fetch_add(1, SeqCst);
                    until(|| may_release.load(SeqCst));
                    drop(held);
                    released.fetch_add(1, SeqCst);
                });
            }
            until(|| lock.waiting() == readers as usize);
            drop(writing);
            until(|| reading.load(SeqCst) == readers);
            let _mutex = lock.engine().inner.lock();
            may_release.store(true, SeqCst);
            until(|| released.load(SeqCst) == readers);
        });
        assert!(!lock.is_locked());
    }
}

/// With the inner mutex held, only the word can show a waiter.
#[test]
fn the_first_waiter_takes_its_place_in_the_word() {
    let requests: [fn(&RwLock<()>); 3] = [
        |lock| drop(lock.read()),
        |lock| drop(lock.write()),
        |lock| drop(lock.write_with(Request::timeout(support::scene::HOUR))),
    ];
    for request in requests {
        let lock = RwLock::new(());
        thread::scope(|scope| {
            let _writing = lock.write();
            let _mutex = lock.engine().inner.lock();
            scope.spawn(|| request(&lock));
            until(|| lock.waiting() == 1);
            assert!(lock.engine().state.load().is_open());
        });
    }
}

#[test]
fn the_fast_path_opens_again_however_the_queue_empties() {
    let lock = RwLock::new(());
    let is_open = || lock.engine().state.load().is_open();
    thread::scope(|scope| {
        let _reading = lock.read();
        scope.spawn(|| drop(lock.write()));
        until(|| !is_open());
    });
    assert!(is_open(), "after a grant");

    let _reading = lock.read();
    assert!(lock.try_write_for(Duration::from_millis(5)).is_none());
    assert!(is_open(), "after a timeout");

    lock.engine().state.record_arrival();
    assert!(lock.try_read().is_some() && is_open(), "after a poll");
}

/// Whether a read has waited, if others grant it before its own thread gets to the mutex.
fn waited_unawares(lock: &RwLock<()>, others: impl FnOnce()) -> bool {
    let terms = Terms {
        claim: Claim::New(Access::Read),
        rank: Rank::Ordinary,
        found_conflict: false,
        can_fail: false,
        thread: 0,
    };
    let engine = &crate::locks::raw_lock::RawLock::base(crate::locks::raw(lock)).engine;
    let token = Token::new();
    let waited = token.enqueue_with(terms, |entry| {
        engine.inbox.push(entry);
        engine.state.record_arrival();
        others();
        until(|| token.is_granted());
        token.waited.get()
    });
    engine.release(Access::Read, None);
    waited
}

#[test]
fn a_request_has_waited_if_it_stood_behind_a_waiter_even_if_it_never_ran_meanwhile() {
    let lock = &RwLock::new(());
    assert!(!waited_unawares(lock, || lock
        .engine()
        .with_pass(None, |_| ())));
    thread::scope(|scope| {
        let reading = lock.read();
        scope.spawn(|| drop(lock.write()));
        until(|| lock.engine().inner.lock().list.len() == 1);
        assert!(waited_unawares(lock, || drop(reading)), "granted after it");
    });
    let task = OnceLock::new();
    thread::scope(|scope| {
        let held = lock.upgradable_read();
        scope.spawn(|| drop((task.get_or_init(Task::current), lock.upgradable_read())));
        until(|| lock.waiting() == 1 && task.get().and_then(Task::sleeps).is_some());
        assert!(waited_unawares(lock, || drop(held)), "granted with it");
    });
}

#[test]
fn a_newcomer_does_not_hide_the_wait_of_a_request_that_is_granted_with_it() {
    let lock = &RwLock::new(());
    std::mem::forget(lock.write());
    let release = || lock.engine().release(Access::Write, None);
    assert!(waited_unawares(lock, || {
        lock.engine().with_pass(None, |_| ());
        thread::scope(|scope| drop(scope.spawn(|| assert!(waited_unawares(lock, release)))));
    }));
}

#[test]
fn the_order_holds_as_the_tickets_wrap() {
    let lock = RwLock::new(Vec::new());
    lock.engine().inner.lock().list.skip_to_ticket(u64::MAX - 1);
    thread::scope(|scope| {
        let (_gate, lock) = (lock.read(), &lock);
        for turn in 0..4 {
            scope.spawn(move || lock.write().push(turn));
            until(|| lock.waiting() == turn + 1);
        }
        let tickets: Vec<u64> = lock.snapshot().queue.iter().map(|w| w.ticket).collect();
        assert_eq!(tickets, [u64::MAX - 1, u64::MAX, 0, 1]);
    });
    assert_eq!(lock.into_inner(), [0, 1, 2, 3]);
}

#[cfg(not(fifo_rwlock_portable))]
#[test]
fn a_medium_thread_cannot_keep_a_low_one_inside_the_inner_mutex() {
    use linux::realtime::{Scheduling, apart, compute_until, direct};

    let lock = RwLock::new(());
    let [inside, computing, asking, served] = [(); 4].map(|()| AtomicBool::new(false));
    let scenario = || {
        thread::scope(|scope| {
            scope.spawn(|| {
                Scheduling::fifo(10).apply();
                let _mutex = lock.engine().inner.lock();
                inside.store(true, SeqCst);
                compute_until(Duration::from_secs(5), || asking.load(SeqCst));
            });
            until(|| inside.load(SeqCst));
            let medium = scope.spawn(|| {
                Scheduling::fifo(20).apply();
                computing.store(true, SeqCst);
                compute_until(Duration::from_secs(2), || served.load(SeqCst))
            });
            until(|| computing.load(SeqCst));
            scope.spawn(|| {
                Scheduling::fifo(30).apply();
                asking.store(true, SeqCst);
                assert_eq!(
                    linux::seccomp::count_yields(|| drop(lock.engine().inner.lock())),
                    0
                );
                served.store(true, SeqCst);
            });
            assert!(
                medium.join().unwrap(),
                "the high thread waited for the medium one"
            );
        });
    };
    apart(|| direct(scenario));
}

#[cfg(not(fifo_rwlock_portable))]
#[test]
fn a_pinned_thread_is_on_its_cpu() {
    let visit = || {
        for cpu in linux::realtime::cpus() {
            linux::realtime::pin(cpu);
            assert_eq!(crate::sys::scheduler::current_cpu() as usize, cpu);
        }
    };
    thread::spawn(visit).join().unwrap();
}

/// Only the guest may let such a thread wait, so no other test here shows that it is recognised.
#[cfg(not(fifo_rwlock_portable))]
#[test]
fn a_deadline_thread_knows_its_class() {
    use linux::realtime::Scheduling;
    if Scheduling::DEADLINE.or_skip() {
        linux::child::passes_in_child(|| {
            Scheduling::DEADLINE.apply();
            assert!(crate::sys::scheduler::class() == crate::sys::Class::Deadline);
        });
    }
}

/// Under ThreadSanitizer, which cannot see the kernel's barriers, this checks the mutex's own.
#[test]
fn a_mutex_that_the_kernel_hands_over_orders_its_data() {
    let mutex = crate::sys::Mutex::new(0);
    let id = AtomicI32::new(0);
    thread::scope(|scope| {
        let mut held = mutex.lock();
        let contender = scope.spawn(|| {
            // SAFETY: the call has no arguments.
            id.store(unsafe { libc::gettid() }, SeqCst);
            *mutex.lock() *= 2;
        });
        until(|| Task::of(id.load(SeqCst)).sleeps().is_some());
        *held = 21;
        drop(held);
        contender.join().unwrap();
    });
    assert_eq!(*mutex.lock(), 42);
}

#[test]
fn tickets_go_on_rising_when_the_waiters_are_forgotten() {
    let mut list = WaitList::<()>::new();
    let mut next = || {
        list.forget_all();
        list.number_pending();
        list.pending_ticket()
    };
    assert!(next() < next());
}
