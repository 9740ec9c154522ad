//! What a delegated call does on every family, whichever thread runs its section.

use super::runner;
use fifo_rwlock::Access::{Read, Upgradable, Write};
use fifo_rwlock::{Cancellation, Error, Mutex, MutexExt, Request, RwLock, RwLockExt};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::Rc;
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Barrier};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};
use support::family::AnyMutex;
use support::scene::{AnyLock, HOUR, Scene, patient_forms};
use support::stage::{join, sleeper};
use support::subject::Subject;
use support::watchdog::Watchdog;

support::for_each_family! {
    on { rwlock: all }
    each_call_of_a_lock_has_its_access_and_returns_its_result,
    sections_and_guards_share_one_queue,
}

support::for_each_family! {
    on { mutex: all }
    each_call_of_a_mutex_holds_it_and_returns_its_result,
}

support::for_each_family! {
    on { rwlock: all, mutex: all }
    sections_run_in_their_turn_among_guards,
    a_caller_with_nobody_behind_it_is_woken_for_its_turn,
    a_panic_releases_the_hold_and_reaches_the_caller,
    a_failed_request_drops_its_section_unrun_on_the_caller,
}

fn each_call_of_a_lock_has_its_access_and_returns_its_result<L: AnyLock>() {
    let (lock, poll) = (L::default(), Request::poll());
    let look = |value: &u64| format!("{value}, {}", lock.snapshot());
    let add = |value: &mut u64| {
        *value += 1;
        look(value)
    };
    assert_eq!(lock.write_delegated(add), "1, writing");
    assert_eq!(lock.read_delegated(look), "1, 1 reading");
    assert_eq!(lock.write_delegated_with(poll, add).unwrap(), "2, writing");
    assert_eq!(
        lock.read_delegated_with(poll, look).unwrap(),
        "2, 1 reading"
    );
    assert_eq!(lock.snapshot().to_string(), "free");
}

fn each_call_of_a_mutex_holds_it_and_returns_its_result<M: AnyMutex>() {
    let (mutex, poll) = (M::default(), Request::poll());
    let add = |value: &mut u64| {
        *value += 1;
        format!("{value}, {}", mutex.snapshot())
    };
    assert_eq!(mutex.lock_delegated(add), "1, writing");
    assert_eq!(mutex.lock_delegated_with(poll, add).unwrap(), "2, writing");
    assert_eq!(mutex.snapshot().to_string(), "free");
}

fn sections_and_guards_share_one_queue<L: AnyLock>() {
    let mut s = Scene::of(L::default());
    s.delegate("A", Write, Request::new()).take("B", Read);
    s.delegate("C", Read, Request::timeout(HOUR));
    s.take("D", Upgradable).delegate("E", Write, Request::new());
    s.delegate("F", Read, Request::new());
    s.delegate("G", Write, Request::new().expedited());
    assert_eq!(s.snapshot(), "writing | W! R R U W R");
    assert_eq!(s.release("A").holders(), "G");
    assert_eq!(s.release("G").holders(), "B C D");
    assert_eq!(s.snapshot(), "2 reading, upgradable | W R");
    assert_eq!(s.release("B").release("D").holders(), "C");
    assert_eq!(s.release("C").holders(), "E");
    assert_eq!(s.release("E").holders(), "F");
    assert_eq!(s.release("F").snapshot(), "free");
}

fn sections_run_in_their_turn_among_guards<L: Subject>() {
    const CALLS: usize = 24;
    let (lock, _watchdog) = (Arc::<L>::default(), Watchdog::new());
    let ((tell, told), gate) = (mpsc::channel(), lock.take(Write));
    let arrive = |turn| {
        let tell = tell.clone();
        let note = move || tell.send(turn).unwrap();
        let call = move |lock: &L| match turn % 4 {
            3 => drop((lock.take(Write), note())),
            _ => lock.delegate(Write, Request::new(), note).unwrap(),
        };
        sleeper(&lock, call).0
    };
    let threads = Vec::from_iter((0..CALLS).map(arrive));
    drop(gate);
    join(threads);
    assert_eq!(Vec::from_iter(told.try_iter()), Vec::from_iter(0..CALLS));
}

fn a_caller_with_nobody_behind_it_is_woken_for_its_turn<L: Subject>() {
    let (lock, _watchdog) = (Arc::<L>::default(), Watchdog::new());
    for &access in L::DELEGATED {
        for how in patient_forms() {
            let gate = lock.take(Write);
            let (caller, _) = sleeper(&lock, runner(access, how));
            drop(gate);
            assert_eq!(caller.thread().id(), caller.join().unwrap());
        }
    }
}

/// The batch is too large to be woken in one pass. No section ends until all have started.
#[test]
fn every_caller_in_a_large_batch_is_woken_for_its_turn() {
    const READERS: usize = 200;
    let (_watchdog, lock) = (Watchdog::new(), Arc::new(RwLock::new(0_u64)));
    let (held, all_reading) = (lock.write(), Arc::new(Barrier::new(READERS)));
    let arrive = |place| {
        let all_reading = Arc::clone(&all_reading);
        let read = move |lock: &RwLock<_>| match place {
            150 => drop((lock.read(), all_reading.wait())),
            _ => _ = lock.read_delegated(|_| all_reading.wait()),
        };
        sleeper(&lock, read).0
    };
    let readers = Vec::from_iter((0..READERS).map(arrive));
    drop(held);
    join(readers);
    assert!(!lock.is_locked());
}

fn a_panic_releases_the_hold_and_reaches_the_caller<L: Subject>() {
    let (lock, _watchdog) = (Arc::<L>::default(), Watchdog::new());
    for &access in L::DELEGATED {
        let payload_of_a_call = move |lock: &L| {
            let call =
                || lock.delegate::<()>(access, Request::new(), || resume_unwind(Box::new(7)));
            let payload = catch_unwind(AssertUnwindSafe(call)).unwrap_err();
            payload.downcast_ref::<i32>().copied()
        };
        assert_eq!(payload_of_a_call(&lock), Some(7));
        let gate = lock.ask(Write, Request::poll()).unwrap();
        let (caller, _) = sleeper(&lock, payload_of_a_call);
        drop(gate);
        assert_eq!(caller.join().unwrap(), Some(7));
        assert_eq!(lock.state().to_string(), "free");
    }
}

/// Tells which thread dropped it.
struct Witness(Sender<ThreadId>);

impl Drop for Witness {
    fn drop(&mut self) {
        self.0.send(thread::current().id()).unwrap();
    }
}

fn a_failed_request_drops_its_section_unrun_on_the_caller<L: Subject>() {
    let (lock, _watchdog) = (Arc::<L>::default(), Watchdog::new());
    let _writing = lock.take(Write);
    for &access in L::DELEGATED {
        let (job, brief) = (Cancellation::new(), Duration::from_millis(2));
        // The first of the cancellable requests waits, and the second is cancelled already.
        for (how, error) in [
            (Request::new().cancel_on(&job), Error::Cancelled),
            (Request::new().cancel_on(&job), Error::Cancelled),
            (Request::poll(), Error::WouldBlock),
            (Request::deadline(Instant::now()), Error::TimedOut),
            (Request::timeout(brief), Error::TimedOut),
            (Request::timeout(brief).expedited(), Error::TimedOut),
        ] {
            let (tell, told) = mpsc::channel();
            let witness = Witness(tell);
            let section = move || -> () { panic!("it ran, and had {:p}", &witness) };
            let (caller, _) = sleeper(&lock, move |lock| lock.delegate(access, how, section));
            job.cancel();
            let id = caller.thread().id();
            assert_eq!(caller.join().unwrap(), Err(error));
            assert_eq!(Vec::from_iter(told.try_iter()), [id]);
            assert_eq!(lock.state().to_string(), "writing");
        }
    }
}

/// No other thread can be waiting for a lock that is not `Sync`.
#[test]
fn a_value_need_not_be_send_or_sync() {
    let (lock, mutex) = (RwLock::new(Rc::new(1)), Mutex::new(Rc::new(2)));
    assert_eq!(lock.read_delegated(|value| **value), 1);
    assert_eq!(mutex.lock_delegated(|value| **value), 2);
}

#[test]
fn the_traits_still_work_as_dyn() {
    let lock: &dyn RwLockExt<u8, Raw = fifo_rwlock::RawRwLock> = &RwLock::new(1);
    let mutex: &dyn MutexExt<u8, Raw = fifo_rwlock::RawMutex> = &Mutex::new(2);
    assert_eq!(*lock.read_expedited() + *mutex.lock_expedited(), 3);
}
