//! A `SCHED_DEADLINE` thread gives up, again and again, behind a busy queue on two CPUs. If it lent
//! its deadline, this would hang the kernel. So only `tools/guest deadline` runs it.

#![cfg(all(target_os = "linux", not(fifo_rwlock_portable)))]

use fastrand::Rng;
use fifo_rwlock::{Cancellation, MutexExt, Request, RwLockExt, inherit};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread::{scope, sleep};
use std::time::{Duration, Instant};
use support::linux::realtime::{Scheduling, compute_until, in_the_guest_or_skip};

/// What the deadline thread asks for.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Read,
    Write,
    Cancellable,
    Condvar,
}

impl Kind {
    fn parse(name: &str) -> &'static [Self] {
        match name {
            "read" => &[Self::Read],
            "write" => &[Self::Write],
            "cancellable" => &[Self::Cancellable],
            "condvar" => &[Self::Condvar],
            "mixed" => &[Self::Read, Self::Write, Self::Cancellable, Self::Condvar],
            _ => panic!("`{name}` is not read, write, cancellable, condvar or mixed"),
        }
    }
}

#[derive(Default)]
struct Shared {
    lock: inherit::RwLock<()>,
    mutex: inherit::Mutex<()>,
    changed: inherit::Condvar,
    /// Whether the deadline thread is using the mutex. The others follow it.
    on_the_mutex: AtomicBool,
    /// That of the deadline thread's latest cancellable request.
    job: inherit::Mutex<Option<Cancellation>>,
    turns: AtomicU64,
    done: AtomicBool,
}

fn micros(random: &mut Rng, most: u64) -> Duration {
    Duration::from_nanos(random.u64(..most * 1000))
}

impl Shared {
    /// The work of each `SCHED_FIFO` thread.
    fn keep_the_queue_busy(&self, random: &mut Rng) {
        while !self.done.load(SeqCst) {
            let request = match random.u32(..4) {
                0 => Request::new(),
                _ => Request::timeout(micros(random, 150)),
            };
            let length = micros(random, 200);
            let section = || {
                compute_until(length, || false);
                self.turns.fetch_add(1, SeqCst);
            };
            if !self.on_the_mutex.load(SeqCst) {
                _ = self.lock.write_with(request).map(|_held| section());
            } else if let Ok(_held) = self.mutex.lock_with(request) {
                self.changed.notify_one();
                section();
            }
            drop(self.job.try_lock().and_then(|mut job| job.take()));
            sleep(micros(random, 60));
        }
    }

    /// One request of the deadline thread. Returns whether it got what it asked for.
    fn ask(&self, kind: Kind, timeout: Duration) -> bool {
        self.on_the_mutex.store(kind == Kind::Condvar, SeqCst);
        match kind {
            Kind::Read => self.lock.try_read_for(timeout).is_some(),
            Kind::Write => self.lock.try_write_for(timeout).is_some(),
            Kind::Cancellable => {
                let job = Cancellation::new();
                let request = Request::new().cancel_on(&job);
                *self.job.lock() = Some(job);
                self.lock.write_with(request).is_ok()
            }
            Kind::Condvar => (self.mutex.try_lock_for(timeout))
                .is_some_and(|mut held| !self.changed.wait_for(&mut held, timeout).timed_out()),
        }
    }
}

/// `FIFO_RWLOCK_SEEDS` is `RELAYS,REQUESTS,SEED,KIND`.
#[test]
#[ignore = "run tools/guest deadline"]
fn a_deadline_waiter_gives_up_behind_a_busy_queue() {
    if !in_the_guest_or_skip() {
        return;
    }
    let run = std::env::var("FIFO_RWLOCK_SEEDS").unwrap();
    let [relays, requests, seed, kind] = Vec::from_iter(run.split(','))[..] else {
        panic!("`{run}` is not RELAYS,REQUESTS,SEED,KIND");
    };
    let [relays, requests, seed] = [relays, requests, seed].map(|n| n.parse::<u64>().unwrap());
    let (kinds, shared) = (Kind::parse(kind), &Shared::default());
    inherit::start_relays(relays as usize).unwrap();
    let granted = scope(|scope| {
        for thread in 0..4 {
            scope.spawn(move || {
                Scheduling::fifo(10 + 5 * thread).apply();
                shared.keep_the_queue_busy(&mut Rng::with_seed(seed * 10 + u64::from(thread)));
            });
        }
        let deadline_thread = scope.spawn(|| {
            let (random, start) = (&mut Rng::with_seed(seed), Instant::now());
            let [budget, period] = [8, 10].map(Duration::from_millis);
            Scheduling::DEADLINE.try_apply_with(budget, period).unwrap();
            let mut granted = 0;
            for request in 0..requests {
                if request % 1000 == 0 {
                    let (turns, time) = (&shared.turns, start.elapsed());
                    println!("request {request}: {granted} granted, {turns:?} turns, {time:?}");
                }
                let kind = kinds[request as usize / 250 % kinds.len()];
                granted += u64::from(shared.ask(kind, micros(random, 150)));
                sleep(micros(random, 60));
            }
            granted
        });
        let granted = deadline_thread.join();
        shared.done.store(true, SeqCst);
        granted.unwrap()
    });
    assert!(0 < granted && granted < requests, "{granted} were granted");
    assert!(!shared.lock.is_locked() && !shared.mutex.is_locked());
}
