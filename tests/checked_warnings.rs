//! The checked lock's WARN events, and its nested reads.

#![cfg(feature = "tracing")]

use fifo_rwlock::checked::{
    CheckedExt, Condvar, Inversion, Mutex, RawMutex, RawRwLock, RwLock, inversions,
};
use fifo_rwlock::{Error, MutexExt, Request, RwLockExt};
use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Barrier, Once};
use std::thread;
use std::time::Duration;
use support::events::{Event, listen};
use support::scene::HOUR;
use support::threads::until;
use support::watchdog::Watchdog;
use tracing::Level;

type Ear = Box<dyn Fn(Event)>;

/// Runs `work`, and passes the events of this thread to `ear` meanwhile.
fn hearing(ear: impl Fn(Event) + 'static, work: impl FnOnce()) {
    thread_local!(static EAR: RefCell<Option<Ear>> = const { RefCell::new(None) });
    static LISTENING: Once = Once::new();
    LISTENING.call_once(|| {
        listen(|event| EAR.with_borrow(|ear| ear.as_ref().map_or((), |ear| ear(event))))
    });
    EAR.set(Some(Box::new(ear)));
    work();
    EAR.set(None);
}

fn warnings(work: impl FnOnce()) -> Vec<Event> {
    let (tell, told) = std::sync::mpsc::channel();
    hearing(move |event| tell.send(event).unwrap(), work);
    told.iter().filter(|e| e.level == Level::WARN).collect()
}

fn named(name: &'static str) -> RwLock<u64> {
    RwLock::from_raw(RawRwLock::named(name), 0)
}

fn nested_reads(lock: &RwLock<u64>) -> u64 {
    let threads = lock.report().threads;
    threads.iter().map(|thread| thread.nested_reads).sum()
}

#[test]
fn a_refusal_is_warned_of_with_the_message_that_a_panic_carries() {
    let (_watchdog, a, b) = (Watchdog::new(), named("a"), named("b"));
    thread::scope(|scope| {
        let _b = b.write();
        let other = scope.spawn(|| drop((a.write(), b.write())));
        until(|| b.waiting() == 1);

        let refused = || {
            assert_eq!(
                a.read_with(Request::new()).err(),
                Some(Error::WouldDeadlock)
            )
        };
        let [event] = &warnings(refused)[..] else {
            panic!("one warning was expected")
        };
        assert_eq!((event.target, event.field("lock")), ("fifo_rwlock", "a"));
        let lines: Vec<_> = event.field("message").lines().collect();
        assert!(lines[0].starts_with("deadlock on lock `a`") && lines.len() == 3);
        assert!(
            event
                .field("inversion")
                .starts_with("lock-order inversion: lock `a`")
        );
        assert!(lines[2].contains(&format!("{:?}) holds write", other.thread().id())));

        let mut panic = None;
        let events = warnings(|| panic = catch_unwind(AssertUnwindSafe(|| a.read())).err());
        let panic: String = *panic.unwrap().downcast().unwrap();
        assert_eq!(events[0].field("message"), panic);
        assert_eq!(events[0].field("inversion"), "");
    });
}

#[test]
fn an_inversion_is_one_warning_with_the_message_that_is_listed() {
    let (a, b) = (named("a"), named("b"));
    let both_ways = || {
        drop((a.read(), b.read()));
        drop((b.read(), a.read()));
    };
    let [event] = &warnings(|| (0..3).for_each(|_| both_ways()))[..] else {
        panic!("one warning was expected")
    };
    assert_eq!((event.target, event.field("lock")), ("fifo_rwlock", "a"));
    let is_it = |listed: &Inversion| listed.to_string() == event.field("message");
    assert!(inversions().iter().any(is_it));
}

#[test]
fn each_inversion_of_a_refused_request_is_warned_of_once() {
    let [a, b, c] = ["a", "b", "c"].map(named);
    let _holds = (a.write(), b.write(), c.write());
    let events = warnings(|| assert!(a.write_with(Request::new()).is_err()));
    let [refusal, second] = &events[..] else {
        panic!("two warnings were expected")
    };
    assert!(refusal.field("inversion").contains("`a` before lock `c`"));
    assert!(second.field("message").contains("`a` before lock `b`"));
}

#[test]
fn a_subscriber_may_nest_checked_locks_while_it_hears_of_an_inversion() {
    let (_watchdog, (tell, told)) = (Watchdog::new(), std::sync::mpsc::channel());
    let subscriber = move |event: Event| {
        if event.level == Level::WARN {
            let (outer, inner) = (Mutex::new(()), Mutex::new(()));
            let _holds = (outer.lock(), inner.lock());
            tell.send(inversions()).unwrap();
        }
    };
    let (mutex, other) = (Mutex::new(0), named("held in a wait"));
    hearing(subscriber, || {
        let (mut guard, _other) = (mutex.lock(), other.read());
        Condvar::new().wait_for(&mut guard, Duration::ZERO);
    });
    assert!(format!("{:?}", told.recv()).contains("`held in a wait`"));
}

#[test]
fn a_nested_read_is_granted_counted_and_warned_of_once_for_each_place() {
    let first = line!();
    let nest = |lock: &RwLock<u64>| {
        let _outer = lock.read();
        drop(lock.read());
        drop(lock.try_upgradable_read_for(HOUR).unwrap());
    };
    let (lock, other) = (named("nested"), named("other"));
    let events = warnings(|| (0..3).for_each(|_| nest(&lock)));
    let line = |event: &Event, field| {
        let place = event.field(field).strip_prefix(file!()).unwrap();
        place.split(':').nth(1).unwrap().parse::<u32>().unwrap() - first
    };
    let places = events.iter().map(|e| (line(e, "outer"), line(e, "inner")));
    assert_eq!(places.collect::<Vec<_>>(), [(2, 3), (2, 4)]);
    assert_eq!(
        (events[0].field("lock"), nested_reads(&lock)),
        ("nested", 6)
    );

    let (outer, inner) = (events[1].field("outer"), events[1].field("inner"));
    let told = format!("6 nested (the latest at {inner}, inside {outer})");
    assert!(lock.report().to_string().ends_with(&told));

    thread::scope(|scope| drop(scope.spawn(|| assert!(warnings(|| nest(&other)).is_empty()))));
    assert_eq!(nested_reads(&other), 2);
}

#[test]
fn a_read_that_no_writer_could_deadlock_is_not_a_nested_one() {
    let lock = named("safe");
    let events = warnings(|| {
        drop((lock.read(), lock.read_expedited(), lock.try_read()));
        drop((lock.read(), format!("{lock:?}")));
        drop(lock.read());
        let mut guard = lock.upgradable_read();
        guard.with_upgraded(|_| ());
    });
    assert_eq!((events.len(), nested_reads(&lock)), (0, 0));
}

#[test]
fn an_untraced_lock_warns_of_nothing_and_leaves_the_place_to_be_warned_of() {
    let misuse = |lock: RwLock<u64>| {
        let _reading = (lock.read(), lock.read());
        assert!(lock.write_with(Request::new()).is_err());
    };
    let untraced = RwLock::from_raw(RawRwLock::untraced(), 0);
    assert_eq!(warnings(|| misuse(untraced)).len(), 0);
    assert_eq!(warnings(|| misuse(named("traced"))).len(), 2);
}

/// The subscriber holds a reader between its grant and its return, as pre-emption might.
#[test]
fn a_request_that_has_been_granted_is_behind_nobody() {
    let _watchdog = Watchdog::new();
    let (lock, mutex, pause) = (named("lock"), Mutex::new(0), Arc::new(Barrier::new(2)));
    thread::scope(|scope| {
        let writing = lock.write();
        scope.spawn(|| {
            let (_mutex, pause) = (mutex.lock(), Arc::clone(&pause));
            let stop = move |event: Event| {
                if event.field("message") == "waited" {
                    pause.wait();
                }
            };
            hearing(stop, || drop(lock.read()));
        });
        until(|| lock.waiting() == 1);
        let _reading = fifo_rwlock::checked::RwLockWriteGuard::downgrade(writing);
        scope.spawn(|| drop(lock.write_expedited()));
        until(|| lock.waiting() == 1);
        let me = support::threads::Task::current();
        scope.spawn(|| {
            let me = [me];
            until(|| mutex.waiting() == 1 && support::threads::all_asleep(&me));
            pause.wait();
        });
        drop(mutex.lock_with(Request::new()).expect("a false alarm"));
    });
}

#[test]
fn a_subscriber_that_waits_for_the_hold_of_its_event_is_told_so() {
    static LOCK: RwLock<u64> = RwLock::new(0);
    let (tell, told) = std::sync::mpsc::channel();
    let meddle = move |_| {
        tell.send(catch_unwind(AssertUnwindSafe(|| drop(LOCK.read()))))
            .unwrap()
    };
    hearing(meddle, || drop(LOCK.write()));
    let panic: String = *told.recv().unwrap().unwrap_err().downcast().unwrap();
    assert!(panic.contains("in a tracing subscriber"), "{panic}");
}

/// During the event called `message` of `work`, this thread holds `traced` and its subscriber asks
/// for `log`. Another thread holds `log` and is waiting for `traced`, so the subscriber is refused.
fn cycle_through_the_subscriber(message: &'static str, skip: usize, work: fn(&Mutex<u64>)) {
    let _watchdog = Watchdog::new();
    let traced = Arc::new(Mutex::new(0));
    let log = Arc::new(Mutex::from_raw(RawMutex::untraced(), ()));
    let (tell, told) = std::sync::mpsc::channel();
    let (seen, lock) = (Cell::new(0), Arc::clone(&traced));
    let subscriber = move |event: Event| {
        if event.field("message") == message && seen.replace(seen.get() + 1) == skip {
            let (their_log, their_lock) = (Arc::clone(&log), Arc::clone(&lock));
            let other = thread::spawn(move || drop((their_log.lock(), their_lock.lock())));
            until(|| lock.waiting() == 1);
            let refusal = log.lock_with(Request::new()).err();
            tell.send((refusal, other)).unwrap();
        }
    };
    hearing(subscriber, || work(&traced));
    let (refusal, other) = told.recv().unwrap();
    assert_eq!(refusal, Some(Error::WouldDeadlock));
    other.join().unwrap();
}

#[test]
fn a_cycle_through_a_subscriber_is_refused_during_an_acquisition() {
    cycle_through_the_subscriber("acquired", 0, |mutex| drop(mutex.lock()));
}

#[test]
fn a_cycle_through_a_subscriber_is_refused_during_a_release() {
    cycle_through_the_subscriber("released", 0, |mutex| drop(mutex.lock()));
}

fn wait_briefly(mutex: &Mutex<u64>) {
    Condvar::new().wait_for(&mut mutex.lock(), Duration::from_millis(1));
}

#[test]
fn a_cycle_through_a_subscriber_is_refused_as_a_condvar_wait_begins() {
    cycle_through_the_subscriber("released", 0, wait_briefly);
}

#[test]
fn a_cycle_through_a_subscriber_is_refused_as_a_condvar_wait_ends() {
    cycle_through_the_subscriber("acquired", 1, wait_briefly);
}

#[test]
fn a_subscriber_is_refused_the_lock_of_its_event_though_another_thread_took_the_hold() {
    static LOCK: RwLock<u64> = RwLock::new(0);
    let (_watchdog, (tell, told)) = (Watchdog::new(), std::sync::mpsc::channel());
    let leak = thread::spawn(|| std::mem::forget(LOCK.read()));
    leak.join().unwrap();
    let meddle = move |_| tell.send(LOCK.write_with(Request::new()).err()).unwrap();
    // SAFETY: the read is held and has no guard, and this lock lets any thread release.
    let release = || unsafe { LOCK.force_unlock_read(fifo_rwlock::lock_api::GuardNoSend::new()) };
    hearing(meddle, release);
    assert_eq!(told.recv(), Ok(Some(Error::WouldDeadlock)));
}
