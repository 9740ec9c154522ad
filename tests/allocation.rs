//! No path but `snapshot` and `Cancellation::new` allocates, from a thread's first request on.

use fifo_rwlock::Access::{Read, Upgradable, Write};
use fifo_rwlock::{Cancellation, Error, MutexExt, Request};
use std::hint::black_box;
use std::sync::Arc;
use std::thread;
use support::family::AnyMutex;
use support::heap::{Counting, allocations};
use support::mutex_log::{BRIEF, MutexLog};
use support::scene::{ACCESSES, AnyLock, HOUR, Upgrade, ask};
use support::stage::{join, sleeper};
use support::subject::Subject;
use support::threads::until;
use support::watchdog::{Watchdog, Watched};

#[global_allocator]
static HEAP: Counting = Counting;

fn free(work: impl FnOnce()) {
    assert_eq!(allocations(work), 0);
}

#[test]
fn a_reentrant_mutex_never_allocates() {
    let mutex = fifo_rwlock::ReentrantMutex::new(());
    let first_use = move || free(|| drop((mutex.lock(), mutex.lock())));
    thread::spawn(first_use).join().unwrap();
}

fn never_allocates<L: AnyLock>() {
    // More than have wake-up bits or slots, and more than one batch of wake-ups holds.
    const READERS: usize = 120;
    let watched = Watched::of(L::default());
    let lock = &*watched;
    thread::scope(|scope| {
        let mut gate = None;
        assert_eq!(
            allocations(|| gate = ask(lock, Write, Request::new()).ok()),
            0
        );
        for _ in 0..READERS {
            scope.spawn(move || free(|| drop(ask(lock, Read, Request::new()).unwrap())));
        }
        until(|| lock.waiting() == READERS);
        for form in [Request::poll(), Request::timeout(BRIEF).expedited()] {
            let fail = move || {
                ACCESSES
                    .into_iter()
                    .for_each(|a| assert!(ask(lock, a, form).is_err()))
            };
            scope.spawn(move || free(fail)).join().unwrap();
        }
        scope.spawn(move || {
            free(|| {
                let hold = ask(lock, Upgradable, Request::timeout(HOUR)).unwrap();
                let hold = hold.upgrade(Upgrade::Blocking).downgrade(Upgradable);
                drop(hold.downgrade(Read));
            });
        });
        free(|| until(|| lock.waiting() == READERS + 1 && lock.take_peak_waiting() > 0));
        assert!(
            allocations(|| drop(lock.snapshot())) > 0,
            "the counter works"
        );
        let hand_off = || {
            let reading = gate.unwrap().downgrade(Read);
            until(|| lock.waiting() == 1);
            drop(reading);
        };
        assert_eq!(allocations(hand_off), 0);
    });
}

support::for_each_family! {
    on { rwlock: [plain, inherit] }
    never_allocates,
}

#[cfg(target_os = "linux")]
#[test]
fn the_ceiling_lock_never_allocates() {
    use support::linux::realtime::{Scheduling, on_one_cpu};
    on_one_cpu(|| {
        Scheduling::NORMAL.apply();
        never_allocates::<fifo_rwlock::ceiling::RwLock<u64, 5>>();
    });
}

#[cfg(all(target_os = "linux", not(fifo_rwlock_portable)))]
#[test]
fn taking_and_returning_a_relay_never_allocates() {
    support::linux::child::passes_in_child(|| {
        support::linux::relays::start(2);
        never_allocates::<fifo_rwlock::inherit::RwLock<u64>>();
    });
}

// The checked family does allocate.
support::for_each_family! {
    on { mutex: [plain, inherit] }
    a_mutex_and_its_condvar_never_allocate,
}

fn a_mutex_and_its_condvar_never_allocate<M: AnyMutex>() {
    const WAITERS: usize = 80;
    assert_eq!(
        allocations(|| drop(black_box(Box::new(0)))),
        1,
        "the counter works"
    );
    let mutex = MutexLog::<M>::default();
    for _ in 0..WAITERS / 2 {
        mutex.enter(|log, changed| free(|| changed.wait(log)));
        mutex.enter(|log, changed| free(|| assert!(!changed.wait_for(log, HOUR).timed_out())));
    }
    let job = fifo_rwlock::Cancellation::new();
    let request = Request::new().cancel_on(&job);
    mutex.enter(move |log, changed| {
        let changed = M::condvar_ext(changed);
        free(|| assert!(fifo_rwlock::CondvarExt::wait_with(changed, log, request).is_err()));
    });
    free(|| job.cancel());
    mutex.stage.take_last().join().unwrap();
    let mut log = mutex.log.lock();
    free(|| assert!(mutex.changed.wait_for(&mut log, BRIEF).timed_out()));
    free(|| assert!(mutex.changed.notify_one()));
    mutex.queue(|log| free(|| drop(log.lock())));
    mutex.queue(|log| free(|| drop(M::ext(log).lock_expedited())));
    mutex.start(|log, _| free(|| assert!(M::ext(log).lock_with(Request::timeout(BRIEF)).is_err())));
    mutex.stage.take_last().join().unwrap();
    free(|| assert_eq!(mutex.changed.notify_all(), WAITERS - 1));
    free(|| drop(log));
    mutex.order();
}

support::for_each_family! {
    on { rwlock: [plain, inherit, ceiling], mutex: [plain, inherit] }
    a_delegated_call_never_allocates,
    a_cancellable_request_and_cancelling_never_allocate,
}

/// The section is too large to fit in any pointer.
fn delegate_freely(lock: &impl Subject, how: Request) -> Result<(), Error> {
    let (large, mut result) = ([1u8; 500], Ok(()));
    free(|| result = lock.delegate(Write, how, move || _ = black_box(large)));
    result
}

fn a_delegated_call_never_allocates<L: Subject>() {
    let (lock, _watchdog) = (Arc::<L>::default(), Watchdog::new());
    delegate_freely(&*lock, Request::new()).unwrap();
    let gate = lock.take(Write);
    let arrive = |how| sleeper(&lock, move |lock| delegate_freely(lock, how)).0;
    let patient = [Request::new(), Request::timeout(HOUR).expedited()].map(arrive);
    for how in [Request::poll(), Request::timeout(BRIEF)] {
        arrive(how).join().unwrap().unwrap_err();
    }
    drop(gate);
    assert_eq!(patient.map(|caller| caller.join().unwrap()), [Ok(()); 2]);
}

#[cfg(target_os = "linux")]
#[test]
fn running_another_threads_section_never_allocates() {
    let (lock, _watchdog) = (Arc::<fifo_rwlock::RwLock<u64>>::default(), Watchdog::new());
    let call = |lock: &_| delegate_freely(lock, Request::new()).unwrap();
    let caller = support::linux::pause::Paused::granted(&lock, call);
    call(&lock);
    caller.finish();
}

fn a_cancellable_request_and_cancelling_never_allocate<L: Subject>() {
    let (lock, _watchdog) = (Arc::<L>::default(), Watchdog::new());
    let (job, _writing) = (Cancellation::new(), lock.take(Write));
    let how = Request::new().cancel_on(&job);
    let by_guard = move |lock: &L| free(|| assert!(lock.ask(Write, how).is_err()));
    let delegated = move |lock: &L| assert!(delegate_freely(lock, how).is_err());
    let arrive = |_| [sleeper(&lock, by_guard).0, sleeper(&lock, delegated).0];
    let waiters = Vec::from_iter((0..4).flat_map(arrive));
    free(|| job.cancel());
    join(waiters);
    by_guard(&lock);
    free(|| drop(job));
}

/// Another test's `Cancellation` may take the memory that this one has just given back.
#[test]
fn a_million_cancellations_in_turn_take_constant_memory() {
    let in_turn = || (0..1_000_000).for_each(|_| drop(black_box(Cancellation::new())));
    assert!(allocations(in_turn) < 10);
}
