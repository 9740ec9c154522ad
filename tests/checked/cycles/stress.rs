//! Real races: every deadlock is refused once, and nothing else ever is.

use fastrand::Rng;
use fifo_rwlock::checked::{CheckedExt, Condvar, Mutex, RawRwLock, RwLock};
use fifo_rwlock::{Access, Error, MutexExt, Request, RwLockExt};
use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use std::{mem, thread};
use support::scene::{ACCESSES, Hold, Upgrade, ask};
use support::threads::until;
use support::watchdog::Watchdog;

const THREADS: u64 = 6;
const ROUNDS: usize = 1500;

type Locks = [RwLock<u64>; 4];

fn together(threads: u64, work: impl Fn(u64) + Sync) {
    let (_watchdog, work) = (Watchdog::new(), &work);
    thread::scope(|scope| {
        let spawn = |index| scope.spawn(move || work(index));
        // ThreadSanitizer sees a `join`, but not the wait at the end of a scope.
        for thread in (0..threads).map(spawn).collect::<Vec<_>>() {
            thread.join().unwrap();
        }
    });
}

/// Each thread holds its lock and asks for the next, all at once. Gives how many were refused.
pub fn refusals_in_a_ring(threads: usize) -> usize {
    let locks: Vec<_> = (0..threads).map(|_| Mutex::new(())).collect();
    let (holding, refused) = (Barrier::new(threads), AtomicUsize::new(0));
    together(threads as u64, |index| {
        let _mine = locks[index as usize].lock();
        holding.wait();
        let next = locks[(index as usize + 1) % threads].lock_with(Request::new());
        refused.fetch_add(next.is_err().into(), Relaxed);
    });
    refused.into_inner()
}

#[test]
fn exactly_one_is_refused_when_all_arrive_at_once() {
    for threads in (2..6).cycle().take(400).chain([300]) {
        assert_eq!(refusals_in_a_ring(threads), 1, "of {threads}");
    }
}

/// Asks for any access at any rank, and may then upgrade or downgrade it.
fn take<'a>(
    rng: &mut Rng,
    lock: &'a RwLock<u64>,
    form: Request,
) -> Result<Hold<'a, RawRwLock>, Error> {
    let request = [form, form, form.expedited()][rng.usize(..3)];
    let mut hold = ask(lock, ACCESSES[rng.usize(..5) % 3], request)?;
    if rng.bool() {
        thread::yield_now();
    }
    if form == Request::new() && rng.bool() {
        hold = match hold.access() {
            Access::Upgradable => hold.upgrade(Upgrade::For(Duration::MAX)),
            Access::Write => hold.downgrade(ACCESSES[rng.usize(..2)]),
            _ => return Ok(hold),
        }
    }
    Ok(hold)
}

fn take_some_in_order(rng: &mut Rng, locks: &Locks) {
    let mut holds = Vec::new();
    for lock in locks {
        if rng.bool() {
            let hold = take(rng, lock, Request::new()).expect("a false alarm");
            holds.push(match hold.access() {
                // A refusal of this one is a panic.
                Access::Upgradable if rng.bool() => hold.upgrade(Upgrade::Blocking),
                _ => hold,
            });
        }
    }
    rng.shuffle(&mut holds);
}

fn waits(locks: &Locks) -> u64 {
    let reports = locks.iter().map(CheckedExt::report);
    let threads = reports.flat_map(|report| report.threads);
    threads.map(|thread| thread.waits).sum()
}

#[test]
fn locks_taken_in_one_order_are_never_refused() {
    let locks = Locks::default();
    together(THREADS, |seed| {
        let mut rng = Rng::with_seed(seed);
        (0..ROUNDS).for_each(|_| take_some_in_order(&mut rng, &locks));
    });
    assert!(waits(&locks) > 0);
}

#[test]
fn timed_back_off_against_the_order_is_never_refused() {
    let (locks, timeouts) = (Locks::default(), AtomicUsize::new(0));
    together(THREADS, |seed| {
        let mut rng = Rng::with_seed(seed);
        for _ in 0..ROUNDS / 3 {
            take_some_in_order(&mut rng, &locks);
            let later = rng.usize(1..locks.len());
            let _later = take(&mut rng, &locks[later], Request::new()).expect("a false alarm");
            let brief = Request::timeout(Duration::from_micros(rng.u64(..300)));
            let earlier = &locks[rng.usize(..later)];
            if let Err(error) = take(&mut rng, earlier, brief) {
                assert_eq!(error, Error::TimedOut);
                timeouts.fetch_add(1, Relaxed);
            }
        }
    });
    assert!(timeouts.into_inner() > 0);
}

#[test]
fn threads_that_come_and_go_are_never_refused() {
    let locks = Locks::default();
    together(THREADS, |seed| {
        let mut rng = Rng::with_seed(seed);
        for _ in 0..ROUNDS / 5 {
            let life = || (0..3).for_each(|_| take_some_in_order(&mut rng, &locks));
            thread::scope(|scope| scope.spawn(life).join().unwrap());
        }
    });
    assert!(waits(&locks) > 0);
}

#[test]
fn guards_leaked_on_locks_whose_memory_is_reused_are_not_held_against_anyone() {
    // ThreadSanitizer does not see the contended paths of std's lock.
    let (place, turn) = (fifo_rwlock::RwLock::new(Locks::default()), Barrier::new(4));
    together(4, |seed| {
        let mut rng = Rng::with_seed(seed);
        for _ in 0..ROUNDS / 15 {
            (0..10).for_each(|_| take_some_in_order(&mut rng, &place.read()));
            turn.wait();
            mem::forget(place.read()[seed as usize].write());
            if turn.wait().is_leader() {
                *place.write() = Locks::default();
            }
            turn.wait();
        }
    });
}

#[test]
fn a_leaked_guard_moves_with_its_lock() {
    let _watchdog = Watchdog::new();
    let (lock, other) = (RwLock::new(0), RwLock::new(0));
    mem::forget(lock.write());
    let moved = Box::new(lock);
    thread::scope(|scope| {
        let waiter = scope.spawn(|| drop((other.write(), moved.write())));
        until(|| moved.waiting() == 1);
        let refusal = other.write_with(Request::new()).err();
        // SAFETY: this thread leaked the guard above.
        unsafe { moved.force_unlock_write(fifo_rwlock::lock_api::GuardNoSend::new()) };
        assert_eq!(refusal, Some(Error::WouldDeadlock));
        waiter.join().unwrap();
    });
}

#[test]
fn monitors_under_an_outer_lock_are_never_refused() {
    let (outer, turn, changed) = (RwLock::new(0), Mutex::new(0), Condvar::new());
    let locks = Locks::default();
    together(THREADS, |me| {
        let (mut rng, _outer) = (Rng::with_seed(me), outer.read());
        for _ in 0..ROUNDS / 5 {
            let mut turn = turn.lock();
            while *turn % THREADS != me {
                changed.wait_for(&mut turn, Duration::from_micros(rng.u64(..2000)));
            }
            *turn += 1;
            changed.notify_all();
            take_some_in_order(&mut rng, &locks);
            drop(turn);
            take_some_in_order(&mut rng, &locks);
        }
    });
}

#[test]
fn locks_taken_in_any_order_never_hang() {
    let (locks, refused) = (Locks::default(), AtomicUsize::new(0));
    together(THREADS, |seed| {
        let mut rng = Rng::with_seed(seed);
        for _ in 0..ROUNDS {
            let any = |_| {
                let lock = &locks[rng.usize(..locks.len())];
                take(&mut rng, lock, Request::new())
            };
            let holds: Result<Vec<_>, _> = (0..3).map(any).collect();
            refused.fetch_add(holds.is_err().into(), Relaxed);
        }
    });
    assert!(refused.into_inner() > 0);
}
