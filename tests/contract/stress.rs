//! Many threads making every kind of request at random, with exclusion checked inside.
//!
//! `FIFO_RWLOCK_STRESS_SECONDS` lengthens each run, and a filter chooses the lock: `plain`,
//! `checked`, `inherit`, or with `--ignored`, `ceiling`.
//!
//! ```text
//! FIFO_RWLOCK_STRESS_SECONDS=600 cargo test --release --test stress inherit -- --nocapture
//! ```

use fifo_rwlock::{Access, Cancellation, Error, Request, RwLockExt};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};
use std::{env, thread};
use support::scene::{ACCESSES, AnyLock, Hold, Upgrade, ask};
use support::threads::{PATIENCE, until};
use support::watchdog::{Watchdog, Watched};

// `.ci/sanitize address` runs the rules too. It is spared building the rest of `contract`.
#[cfg(fifo_rwlock_asan)]
mod limits;
#[cfg(fifo_rwlock_asan)]
support::for_each_family!(include rules on [plain, inherit]);

trait Slots: AnyLock {
    /// How many threads can hold the lock at once.
    const SLOTS: usize = usize::MAX;
}

impl Slots for fifo_rwlock::RwLock<u64> {}
impl Slots for fifo_rwlock::checked::RwLock<u64> {}
#[cfg(target_os = "linux")]
impl Slots for support::family::ceiling::RwLock<u64> {}
#[cfg(target_os = "linux")]
impl<const SLOTS: usize> Slots for support::scene::WithSlots<SLOTS> {
    const SLOTS: usize = SLOTS;
}

/// The counters are relaxed, so that they give the lock no ordering that it lacks.
#[derive(Default)]
struct Subject<L> {
    lock: L,
    slots: usize,
    inside: [AtomicUsize; 3],
    holders: AtomicUsize,
    writes: AtomicU64,
    /// What the cancellable requests name. Any thread may end it, and put a new one in its place.
    job: Mutex<Cancellation>,
    /// How many sections ran on another thread than their caller.
    helped: AtomicU64,
    cancelled: AtomicU64,
}

/// The value, as a holder has it.
enum Value<'a> {
    Shared(Access, &'a u64),
    Exclusive(&'a mut u64),
}

impl<L: AnyLock> Subject<L> {
    fn under(&self, hold: &mut Hold<'_, L::Raw>, random: &mut fastrand::Rng) {
        let value = match hold {
            Hold::Read(guard) => Value::Shared(Access::Read, guard),
            Hold::Upgradable(guard) => Value::Shared(Access::Upgradable, guard),
            Hold::Write(guard) => Value::Exclusive(guard),
        };
        self.section(value, random);
    }

    fn section(&self, value: Value<'_>, random: &mut fastrand::Rng) {
        let mine = &self.inside[match value {
            Value::Shared(access, _) => access,
            Value::Exclusive(_) => Access::Write,
        } as usize];
        mine.fetch_add(1, Relaxed);
        assert!(self.holders.fetch_add(1, Relaxed) < self.slots);
        if random.u8(..32) == 0 {
            thread::yield_now();
        }
        let [readers, upgradable, writers] = self.inside.each_ref().map(|n| n.load(Relaxed));
        let value = match value {
            Value::Shared(_, value) => {
                assert!(upgradable <= 1 && writers == 0);
                *value
            }
            Value::Exclusive(value) => {
                assert_eq!((readers, upgradable, writers), (0, 0, 1));
                *value += 1;
                self.writes.fetch_add(1, Relaxed);
                *value
            }
        };
        assert_eq!(value, self.writes.load(Relaxed));
        self.holders.fetch_sub(1, Relaxed);
        mine.fetch_sub(1, Relaxed);
        // The release comes next, so this races a grant.
        self.sometimes_cancel(random);
    }

    /// It cancels by `cancel` or by a drop. A busy `job` is left alone, so that it orders few threads.
    fn sometimes_cancel(&self, random: &mut fastrand::Rng) {
        if random.u8(..64) == 0
            && let Ok(mut current) = self.job.try_lock()
        {
            let job = std::mem::take(&mut *current);
            drop(current);
            if random.bool() {
                job.cancel();
            }
        }
    }

    /// A request with no limit never fails, and one that was cancelled stays cancelled.
    fn check_failure(&self, request: Request, error: Error) {
        assert!(request != Request::new() && request != Request::new().expedited());
        if error == Error::Cancelled {
            let on_a_free_lock = fifo_rwlock::RwLock::new(()).write_with(request).err();
            assert_eq!(on_a_free_lock, Some(error));
            self.cancelled.fetch_add(1, Relaxed);
        }
    }

    /// A delegated section, which may make a request on one of `inner`, and may panic.
    fn delegate(&self, request: Request, inner: &[Self], random: &mut fastrand::Rng) -> u64 {
        let (writes, panics) = (random.bool(), random.u8(..16) == 0);
        let (caller, mut runs, mut operations) = (thread::current().id(), 0, 1);
        let mut section = |value: Value<'_>| {
            runs += 1;
            self.helped
                .fetch_add((thread::current().id() != caller).into(), Relaxed);
            self.section(value, random);
            if !inner.is_empty() && random.u8(..4) == 0 {
                operations += inner[0].operate(&inner[1..], random);
            }
            if panics {
                resume_unwind(Box::new(caller));
            }
            caller
        };
        let outcome = catch_unwind(AssertUnwindSafe(|| match writes {
            true => (self.lock).write_delegated_with(request, |n| section(Value::Exclusive(n))),
            false => (self.lock)
                .read_delegated_with(request, |n| section(Value::Shared(Access::Read, n))),
        }));
        match outcome {
            Ok(Ok(result)) => assert_eq!((result, runs, panics), (caller, 1, false)),
            Ok(Err(error)) => {
                assert_eq!(runs, 0);
                self.check_failure(request, error);
            }
            Err(payload) => assert_eq!((payload.downcast_ref(), runs), (Some(&caller), 1)),
        }
        operations
    }

    /// One request, and maybe upgrades, downgrades, nested reads and a request on one of `inner`.
    fn operate(&self, inner: &[Self], random: &mut fastrand::Rng) -> u64 {
        let brief = Duration::from_micros(if random.bool() {
            random.u64(..20)
        } else {
            random.u64(..2000)
        });
        let mut request = match random.u8(..6) {
            0 => Request::poll(),
            1 => Request::timeout(brief),
            2 => Request::deadline(Instant::now() + brief),
            _ => Request::new(),
        };
        if random.u8(..8) == 0 {
            request = request.expedited();
            self.check_view();
        }
        if random.u8(..4) == 0
            && let Ok(job) = self.job.try_lock()
        {
            request = request.cancel_on(&job);
        }
        self.sometimes_cancel(random);
        if random.u8(..3) == 0 {
            return self.delegate(request, inner, random);
        }
        let mut operations = 1;
        let hold = ask(&self.lock, ACCESSES[random.usize(..3)], request);
        let Ok(mut hold) = hold.inspect_err(|&error| self.check_failure(request, error)) else {
            return operations;
        };
        loop {
            self.under(&mut hold, random);
            hold = match (hold.access(), random.u8(..8)) {
                (Access::Upgradable, 0) => hold.upgrade(Upgrade::Blocking),
                (Access::Upgradable, 1) => hold.upgrade(Upgrade::Poll),
                (Access::Upgradable, 2) => hold.upgrade(Upgrade::For(brief)),
                (Access::Upgradable | Access::Write, 3) => hold.downgrade(Access::Read),
                (Access::Write, 4) => hold.downgrade(Access::Upgradable),
                (_, 5) if !inner.is_empty() => {
                    return operations + inner[0].operate(&inner[1..], random);
                }
                (Access::Read | Access::Upgradable, 6) if random.u8(..4) == 0 => {
                    // Behind a writer it waits for itself, until the time is up.
                    let limit = Request::timeout(Duration::from_micros(random.u64(..50)));
                    if let Ok(mut nested) = ask(&self.lock, Access::Read, limit) {
                        self.under(&mut nested, random);
                    }
                    hold
                }
                _ => return operations,
            };
            operations += 1;
        }
    }

    /// Rules 1, 3 and 5 hold in every snapshot.
    fn check_view(&self) {
        let view = self.lock.snapshot();
        assert!(
            !view.writer || (view.readers == 0 && !view.upgradable),
            "{view}"
        );
        assert!(
            view.queue
                .is_sorted_by_key(|w| (!w.upgrade, !w.expedited, w.ticket)),
            "{view}"
        );
        let head_must_wait = view.queue.first().is_none_or(|head| match head.access {
            Access::Read => view.writer,
            Access::Upgradable => view.writer || view.upgradable,
            _ => view.writer || view.readers > 0 || (view.upgradable && !head.upgrade),
        });
        let may_be_full = view.readers + usize::from(view.upgradable) >= self.slots;
        let has_no_slot = may_be_full && view.queue.first().is_some_and(|head| !head.upgrade);
        assert!(head_must_wait || has_no_slot, "{view}");
    }
}

/// ThreadSanitizer sees a join, but not the end of a scope, which is inside std.
fn join(threads: Vec<thread::ScopedJoinHandle<'_, ()>>) {
    threads
        .into_iter()
        .for_each(|thread| thread.join().unwrap());
}

/// Keeps `threads` threads at work. Each exits after `lifetime` requests, and another starts.
fn stress<L: Slots>(threads: u64, locks: usize, lifetime: usize) {
    let seconds = env::var("FIFO_RWLOCK_STRESS_SECONDS").map_or(1, |text| {
        text.parse()
            .expect("FIFO_RWLOCK_STRESS_SECONDS must be a whole number")
    });
    let length = Duration::from_secs(seconds);
    let subject = |_| Subject {
        slots: L::SLOTS,
        ..Subject::default()
    };
    let subjects: Arc<[Subject<L>]> = (0..locks).map(subject).collect();
    let seen = subjects.clone();
    let _watchdog = Watchdog::start(length + PATIENCE, move || {
        seen.iter()
            .map(|subject| format!("[{}]", subject.lock.snapshot()))
            .collect()
    });
    let (end, operations) = (Instant::now() + length, AtomicU64::new(0));
    let life = |seed: u64| {
        let mut random = fastrand::Rng::with_seed(seed);
        for _ in (0..lifetime).take_while(|_| Instant::now() < end) {
            let (outer, inner) = subjects[random.usize(..locks)..].split_first().unwrap();
            operations.fetch_add(outer.operate(inner, &mut random), Relaxed);
        }
    };
    thread::scope(|scope| {
        let keep_one_running = |slot| {
            scope.spawn(move || {
                for generation in (0..).take_while(|_| Instant::now() < end) {
                    join([scope.spawn(move || life(generation * threads + slot))].into());
                }
            })
        };
        join((0..threads).map(keep_one_running).collect());
    });
    for subject in &*subjects {
        assert_eq!(subject.lock.snapshot().to_string(), "free");
        let value = *subject.lock.write_with(Request::poll()).unwrap();
        assert!(value > 0 && value == subject.writes.load(Relaxed));
    }
    let test = thread::current().name().unwrap_or_default().to_owned();
    let helped: u64 = subjects.iter().map(|s| s.helped.load(Relaxed)).sum();
    let cancelled: u64 = subjects.iter().map(|s| s.cancelled.load(Relaxed)).sum();
    println!(
        "{test}: {operations:?} operations in {length:?}, {helped} helped, {cancelled} cancelled"
    );
}

/// A waiter that owns its lock frees it as soon as it returns, while `cancel` may still be running.
/// Its return is caused by the cancellation, or by a timeout at about the same moment.
fn a_lock_may_be_freed_as_soon_as_its_cancelled_waiter_returns<L: AnyLock>() {
    let ((give, given), (tell, told)) = (mpsc::channel::<(Arc<L>, Request)>(), mpsc::channel());
    let waiter = thread::spawn(move || {
        for (round, (lock, request)) in given.into_iter().enumerate() {
            let error = match round % 2 {
                0 => lock.write_with(request).err(),
                _ => lock.write_delegated_with(request, |_| ()).err(),
            };
            drop(lock);
            tell.send(error).unwrap();
        }
    });
    let (mut random, _watchdog) = (fastrand::Rng::with_seed(1), Watchdog::new());
    for _ in 0..300 {
        let (lock, job) = (Arc::<L>::default(), Cancellation::new());
        std::mem::forget(lock.write_with(Request::new()).unwrap());
        let moment = Instant::now() + Duration::from_micros(random.u64(..300));
        let is_timed = random.bool();
        let request = if is_timed {
            Request::deadline(moment)
        } else {
            Request::new()
        };
        give.send((lock, request.cancel_on(&job))).unwrap();
        // A timer fires a little late.
        let moment = moment + Duration::from_micros(random.u64(..100));
        while Instant::now() < moment {}
        job.cancel();
        let error = told.recv().unwrap();
        assert!(error == Some(Error::Cancelled) || (is_timed && error == Some(Error::TimedOut)));
    }
    drop(give);
    waiter.join().unwrap();
}

// A ceiling lock's leaked guard would leave its thread at a real-time priority.
support::for_each_family! {
    on { rwlock: [plain, checked, inherit] }
    a_lock_may_be_freed_as_soon_as_its_cancelled_waiter_returns,
}

/// Queues `count` threads one by one behind a writer, and lets them go.
fn queue_up<L: AnyLock>(count: u64, waiter: impl Fn(&L, u64) + Sync) {
    let (lock, waiter) = (&Watched::of(L::default()), &waiter);
    thread::scope(|scope| {
        let gate = lock.write_with(Request::new()).unwrap();
        let arrive = |turn| {
            let thread = thread::Builder::new().stack_size(128 * 1024);
            let thread = thread.spawn_scoped(scope, move || waiter(lock, turn));
            until(|| lock.waiting() as u64 == turn + 1);
            thread.unwrap()
        };
        let waiters = (0..count).map(arrive).collect();
        drop(gate);
        join(waiters);
    });
    assert_eq!(lock.take_peak_waiting() as u64, count);
}

fn two_thousand_waiters_are_granted_in_order<L: AnyLock>() {
    queue_up::<L>(2000, |lock, turn| match turn % 4 {
        0 | 1 => {
            let mut writes = lock.write_with(Request::new()).unwrap();
            assert_eq!(*writes, turn / 4 * 2 + turn % 4);
            *writes += 1;
        }
        _ => assert_eq!(*lock.read_with(Request::new()).unwrap(), turn / 4 * 2 + 2),
    });
}

/// The plain lock has 32 wake-up bits, and sends 64 wakes at a time.
fn a_large_batch_of_readers_holds_together<L: Slots>() {
    let count = L::SLOTS.min(200);
    let together = std::sync::Barrier::new(count);
    queue_up::<L>(count as u64, |lock, _| {
        let _reading = lock.read_with(Request::new()).unwrap();
        together.wait();
    });
}

fn soak_of_80_threads<L: Slots>() {
    stress::<L>(80, 1, usize::MAX);
}

fn threads_come_and_go_on_several_locks<L: Slots>() {
    stress::<L>(12, 3, 50);
}

fn three_threads_race_at_the_edge_of_the_fast_path<L: Slots>() {
    stress::<L>(3, 1, usize::MAX);
}

support::for_each_family! {
    on {
        rwlock: [
            plain,
            checked,
            inherit,
            inherit_with_two_slots,
            #[ignore = "keeps every CPU busy at a real-time priority"]
            ceiling,
        ]
    }
    soak_of_80_threads,
    threads_come_and_go_on_several_locks,
    three_threads_race_at_the_edge_of_the_fast_path,
    two_thousand_waiters_are_granted_in_order,
    a_large_batch_of_readers_holds_together,
}

/// Too few for all the timed requests. They last as long as their process, so it is a new one.
#[cfg(all(target_os = "linux", not(fifo_rwlock_portable)))]
#[test]
fn inherit_with_relays() {
    support::linux::child::passes_in_child(|| {
        support::linux::relays::start(3);
        stress::<fifo_rwlock::inherit::RwLock<u64>>(12, 3, 50);
        stress::<support::scene::WithSlots<2>>(4, 1, usize::MAX);
    });
}
