//! Each call of each family makes the right entries.

use crate::{entry_of, named, recorded, row, start};
use fifo_rwlock::Access::{Read, Upgradable, Write};
use fifo_rwlock::lock_api::{RwLockUpgradableReadGuard as UpgradableGuard, RwLockWriteGuard};
use fifo_rwlock::{Cancellation, RawRwLock, ReentrantMutex, Request, RwLock, RwLockExt, record};
use fifo_rwlock::{MutexExt, reader, writer};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};
use support::family::{AnyMutex, Condvar, Mutex};
use support::scene::{AnyLock, FullRaw, HOUR, Scene, Upgrade, scene};
use support::stage::sleeper;
use support::subject::Subject;
use support::threads::until;

const BRIEF: Duration = Duration::from_micros(200);

/// Makes the calls, each on a line of its own, and requires one entry for each, with that line.
macro_rules! each_has_its_line {
    ($($call:stmt;)+) => {
        let first = line!() + 1;
        $($call)+
        let recording = record::capture();
        let places = recording.entries().iter().map(|entry| (entry.at.file(), entry.at.line()));
        let lines = (first..).take([$(stringify!($call)),+].len());
        assert_eq!(Vec::from_iter(places), Vec::from_iter(lines.map(|line| (file!(), line))));
    };
}

fn each_call_of_a_lock_has_its_line<L: AnyLock>() {
    fn calls<R: FullRaw>(lock: &fifo_rwlock::lock_api::RwLock<R, u64>, ext: &impl AnyLock) {
        let cancelled = Cancellation::new();
        cancelled.cancel();
        let too_late = Request::new().cancel_on(&cancelled);
        each_has_its_line! {
            drop(lock.read());
            drop(lock.try_write());
            drop(lock.try_read_for(HOUR));
            drop(ext.write_with(Request::timeout(HOUR)));
            drop(ext.read_expedited());
            drop(ext.read_with(too_late));
            ext.write_delegated(|_| ());
            drop(ext.read_delegated_with(too_late, |_| String::new()));
            let guard = lock.upgradable_read();
            let guard = UpgradableGuard::upgrade(guard);
            let guard = RwLockWriteGuard::downgrade_to_upgradable(guard);
            drop(UpgradableGuard::downgrade(guard));
        }
    }
    let _turn = start();
    calls::<L::Raw>(&Default::default(), &L::default());
    assert_eq!(recorded(), "R W R W R! R-Cancelled W R-Cancelled U W U R");
}

fn each_call_of_a_mutex_has_its_line<M: AnyMutex>() {
    let _turn = start();
    let mutex = Mutex::<M, u64>::new(0);
    each_has_its_line! {
        drop(mutex.lock());
        drop(mutex.try_lock());
        drop(mutex.try_lock_for(HOUR));
        drop(M::ext(&mutex).lock_with(Request::new().expedited()));
        M::ext(&mutex).lock_delegated(|_| ());
    }
    assert_eq!(recorded(), "W W W W! W");
}

#[test]
fn a_bracket_has_its_line() {
    let _turn = start();
    let (lock, mutex) = (named("a"), fifo_rwlock::Mutex::new(0));
    each_has_its_line! {
        reader!(_value = lock, {});
        writer!(_value = lock, {});
        writer!(_value = mutex, {});
        writer!(_value = mutex, Request::poll(), {}).unwrap();
    }
}

#[cfg(feature = "arc_lock")]
#[test]
fn a_guard_that_owns_its_lock_has_one_entry() {
    let _turn = start();
    let (lock, mutex) = (Arc::new(named("a")), Arc::new(fifo_rwlock::Mutex::new(0)));
    each_has_its_line! {
        drop(lock.write_arc());
        drop(lock.read_arc_with(Request::new()));
        drop(mutex.lock_arc_with(Request::new()));
    }
    assert_eq!(recorded(), "W R W");
}

#[test]
fn an_entry_names_its_lock_and_its_thread_and_has_the_true_times() {
    let _turn = start();
    let lock = named("pose");
    let before = Instant::now();
    let guard = lock.write();
    let during = Instant::now();
    drop(guard);
    let after = Instant::now();

    let recording = record::capture();
    let [entry] = recording.entries() else {
        panic!("{recording:?}")
    };
    let me = thread::current();
    // SAFETY: only the address is used.
    let address = std::ptr::from_ref(unsafe { lock.raw() }).addr();
    assert_eq!((entry.lock, entry.lock_id), (Some("pose"), address));
    assert_eq!(
        (entry.thread, entry.thread_name.as_deref()),
        (me.id(), me.name())
    );
    assert_eq!((entry.granted, entry.waited), (Some(entry.asked), false));
    assert!([before, entry.asked, during, entry.ended.unwrap(), after].is_sorted());
}

fn a_request_is_shown_as_it_waits_holds_or_fails<L: Subject>() {
    let _turn = start();
    let lock = Arc::<L>::default();
    let writing = lock.take(Write);
    let ask = |request| sleeper(&lock, move |lock| lock.ask(Write, request).is_ok()).0;
    let cancellation = Cancellation::new();
    assert!(!ask(Request::poll()).join().unwrap());
    assert!(!ask(Request::timeout(10 * BRIEF)).join().unwrap());
    let waiters = [
        Request::new().cancel_on(&cancellation),
        Request::new().expedited(),
    ]
    .map(ask);
    assert_eq!(recorded(), "W+ W-WouldBlock W-TimedOut W? W!?");

    let [cancelled, expedited] = waiters;
    cancellation.cancel();
    assert!(!cancelled.join().unwrap());
    drop(writing);
    assert!(expedited.join().unwrap());
    let recording = record::capture();
    let entries = recording.entries();
    assert_eq!(row(entries), "W W-WouldBlock W-TimedOut W-Cancelled W!");
    assert!(entries[0].ended <= entries[4].granted);
    assert!(entries[2].ended.unwrap() - entries[2].asked >= 10 * BRIEF);
    let waited = [0, 1, 3, 4].map(|index| entries[index].waited);
    assert_eq!(waited, [false, false, true, true]);
}

fn a_read_that_joins_others_has_not_waited<L: AnyLock>() {
    let _turn = start();
    let mut scene = Scene::of(L::default());
    scene.take("A", Read).take("B", Read).take("C", Upgradable);
    scene.delegate("D", Read, Request::new());
    let recording = record::capture();
    assert_eq!(row(recording.entries()), "R+ R+ U+ R+");
    assert!(recording.entries().iter().all(|entry| !entry.waited));
}

fn an_upgrade_ends_its_read_only_when_it_is_granted<L: AnyLock>() {
    let _turn = start();
    let mut scene = Scene::of(L::default());
    scene
        .take("A", Read)
        .take("B", Upgradable)
        .upgrade("B", Upgrade::Poll);
    scene.upgrade("B", Upgrade::Blocking);
    assert_eq!(recorded(), "R+ U+ W-WouldBlock W?");
    scene.release("A").downgrade("B", Read);
    let recording = record::capture();
    assert_eq!(row(recording.entries()), "R U W-WouldBlock W R+");
    let [_, upgradable, _, write, read] = recording.entries() else {
        unreachable!()
    };
    assert_eq!(
        (upgradable.ended, write.ended),
        (write.granted, read.granted)
    );
    assert!(write.upgrade && !read.upgrade);
}

fn a_condvar_wait_ends_one_entry_and_starts_another<M: AnyMutex>() {
    let _turn = start();
    let (mutex, condvar) = (Mutex::<M, bool>::new(false), Condvar::<M>::new());
    thread::scope(|scope| {
        scope.spawn(|| condvar.wait_while(&mut mutex.lock(), |is_set| !*is_set));
        until(|| recorded() == "W");
        let mut is_set = mutex.lock();
        *is_set = true;
        condvar.notify_one();
    });
    let recording = record::capture();
    assert_eq!(row(recording.entries()), "W W W");
    let [before, notifier, after] = recording.entries() else {
        unreachable!()
    };
    assert_eq!((after.thread, after.at), (before.thread, before.at));
    assert!(before.ended <= notifier.granted && notifier.ended <= after.granted);
    assert!(after.waited, "it was queued behind the notifier");
}

fn a_condvar_wait_from_before_the_start_has_its_next_hold_recorded<M: AnyMutex>() {
    let _turn = start();
    record::stop();
    let mutex = support::mutex_log::MutexLog::<M>::default();
    mutex.wait("A");
    record::start();
    assert!(mutex.changed.notify_one());
    mutex.stage.join();
    assert_eq!(recorded(), "W");
}

fn a_condvar_wait_that_has_timed_out_is_shown_waiting_for_its_mutex<M: AnyMutex>() {
    let _turn = start();
    let (mutex, condvar) = (Mutex::<M, u64>::new(0), Condvar::<M>::new());
    thread::scope(|scope| {
        let mut guard = mutex.lock();
        scope.spawn(|| {
            let _guard = mutex.lock();
            until(|| recorded() == "W W+ W?");
        });
        until(|| M::ext(&mutex).waiting() == 1);
        assert!(condvar.wait_for(&mut guard, BRIEF).timed_out());
    });
    assert_eq!(recorded(), "W W W");
}

support::for_each_family! {
    on { rwlock: all }
    each_call_of_a_lock_has_its_line,
    a_read_that_joins_others_has_not_waited,
    an_upgrade_ends_its_read_only_when_it_is_granted,
}

support::for_each_family! {
    on { mutex: all }
    each_call_of_a_mutex_has_its_line,
    a_condvar_wait_ends_one_entry_and_starts_another,
    a_condvar_wait_from_before_the_start_has_its_next_hold_recorded,
    a_condvar_wait_that_has_timed_out_is_shown_waiting_for_its_mutex,
}

support::for_each_family! {
    on { rwlock: all, mutex: [plain] }
    a_request_is_shown_as_it_waits_holds_or_fails,
}

#[cfg(target_os = "linux")]
#[test]
fn a_section_that_a_helper_runs_is_its_callers_entry() {
    let _turn = start();
    let lock = Arc::new(named("log"));
    let section = |_: &mut u64| (thread::current().id(), Instant::now(), recorded());
    let caller =
        support::linux::pause::Paused::granted(&lock, move |lock| lock.write_delegated(section));
    lock.write_delegated(|_| ());
    let (caller_id, while_it_sleeps) = (caller.id(), record::capture());
    let (ran_on, ran_at, during) = caller.finish();

    assert_eq!((ran_on, &*during), (thread::current().id(), "W W+ W?"));
    assert_eq!(row(while_it_sleeps.entries()), "W W W");
    assert_eq!(record::capture().entries(), while_it_sleeps.entries());
    assert_eq!(record::capture().sites(), while_it_sleeps.sites());
    let [_, helped, helper] = while_it_sleeps.entries() else {
        unreachable!()
    };
    assert_eq!((helped.thread, helped.waited), (caller_id, true));
    assert!([helped.granted, Some(ran_at), helped.ended, helper.granted].is_sorted());
}

#[test]
fn a_condvar_wait_with_a_request_is_recorded_only_if_it_releases() {
    use fifo_rwlock::CondvarExt;

    let _turn = start();
    let (mutex, condvar) = (fifo_rwlock::Mutex::new(0), fifo_rwlock::Condvar::new());
    let mut guard = mutex.lock();
    for request in [Request::poll(), Request::timeout(BRIEF).expedited()] {
        condvar.wait_with(&mut guard, request).unwrap_err();
    }
    assert_eq!(recorded(), "W W!+");
}

#[test]
fn a_reentrant_mutex_has_an_entry_for_its_outermost_hold() {
    let _turn = start();
    let mutex = ReentrantMutex::new(0);
    let outer = mutex.lock();
    drop(mutex.lock());
    assert_eq!(recorded(), "W+");
    drop(outer);
    assert_eq!(recorded(), "W");
}

#[test]
fn holds_end_in_any_order_and_nested_reads_end_latest_first() {
    let _turn = start();
    let (a, b) = (named("a"), named("b"));
    let (first, _other, second) = (a.read(), b.read(), a.read());
    drop(second);
    assert_eq!(recorded(), "R+ R+ R");
    drop(first);
    assert_eq!(recorded(), "R R+ R");
}

#[test]
fn a_request_that_checked_refuses_has_its_error() {
    let _turn = start();
    let lock = fifo_rwlock::checked::RwLock::new(0);
    let _writing = lock.write();
    lock.read_with(Request::new()).unwrap_err();
    assert_eq!(recorded(), "W+ R-WouldDeadlock");
}

#[cfg(target_os = "linux")]
#[test]
fn a_request_that_a_ceiling_refuses_has_its_error() {
    support::linux::child::passes_in_child(|| {
        let _turn = start();
        support::linux::realtime::drop_privileges();
        let lock = fifo_rwlock::ceiling::RwLock::<u64, 10>::new(0);
        lock.write_with(Request::new()).unwrap_err();
        assert_eq!(recorded(), "W-PriorityDenied");
    });
}

#[test]
fn an_untraced_lock_is_left_out() {
    let _turn = start();
    let lock = named("traced");
    let _writing = lock.write();
    let mut scene = Scene::of(RwLock::from_raw(RawRwLock::untraced(), 0));
    scene
        .take("A", Write)
        .take("B", Upgradable)
        .downgrade("A", Read);
    scene.release("A").upgrade("B", Upgrade::Blocking);
    assert_eq!(recorded(), "W+");
}

#[cfg(all(target_os = "linux", feature = "tracing"))]
#[test]
fn a_lock_that_a_subscriber_takes_is_still_recorded() {
    static LINES: RwLock<u64> = RwLock::from_raw(RawRwLock::named("lines"), 0);
    support::linux::child::passes_in_child(|| {
        let _turn = start();
        let counting = || {
            *LINES.write() += 1;
            std::io::sink()
        };
        let subscriber = tracing_subscriber::fmt().with_max_level(tracing::Level::TRACE);
        subscriber.with_writer(counting).init();
        drop(named("pose").read());
        assert_eq!(recorded(), "R W W");
    });
}

#[test]
fn stop_keeps_the_recording_and_lets_its_entries_end() {
    let _turn = start();
    let mut scene = scene();
    scene.take("A", Upgradable).take("B", Write);
    record::stop();
    scene.take("C", Read).upgrade("A", Upgrade::Blocking);
    assert_eq!(recorded(), "U W?");
    scene
        .release("A")
        .downgrade("B", Read)
        .release("B")
        .release("C");
    assert_eq!(recorded(), "U W");
}

#[test]
fn start_forgets_even_what_is_in_progress() {
    let _turn = start();
    let mut scene = scene();
    scene
        .take("A", Read)
        .release("A")
        .take("A", Write)
        .take("B", Write);
    record::start();
    assert_eq!(recorded(), "");
    scene.take("C", Read).release("A").release("B");
    let recording = record::capture();
    assert_eq!(recording.entries(), [entry_of(&recording, "C").clone()]);
    let [site] = recording.sites() else {
        panic!("{recording}")
    };
    assert_eq!((site.access, site.requests), (Read, 1));
}
