//! How soon a cancelled waiter returns, and what a `Request` costs a call that names no cancellation.

use crate::target::Bound::{AtLeast, AtMost};
use crate::target::{Case, Target, Trial, limit, throughput, uncontended};
use fifo_rwlock::{Cancellation, Error, Request, RwLockExt, inherit};
use std::hint::black_box;
use std::sync::OnceLock;
use std::thread::{self, Thread};
use std::time::{Duration, Instant};
use support::contender::{Contender, Ours, OursInheriting, Value};
use support::linux::realtime::{compute_until, cpus, pin};
use support::workload::load::Load;
use support::workload::{OURS, entrant, is_timed};

/// In memory already: copying a request that has just been written stalls the CPU for 10 ns.
static ORDINARY: Request = Request::new();

/// The plain lock, through `read_with` and `write_with`, with a request that the compiler cannot see.
#[derive(Default)]
struct WithRequest(Ours);

impl Contender for WithRequest {
    const NAME: &'static str = "with a Request";

    #[inline]
    fn reading<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
        section(&self.0.read_with(*black_box(&ORDINARY)).unwrap())
    }

    #[inline]
    fn writing<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
        section(&self.0.write_with(*black_box(&ORDINARY)).unwrap())
    }
}

pub fn targets() -> Vec<Target> {
    let trials = [
        Trial::new(OURS.name, || percentile(50, 100, cancel::<Ours>)),
        Trial::new("thread::unpark", || percentile(50, 100, unpark)),
    ];
    let with_relays = Trial::new(OursInheriting::NAME, || {
        inherit::start_relays(2).expect("cannot start the relays");
        percentile(99, 1000, cancel::<OursInheriting>)
    });
    let locks = &[entrant::<WithRequest>(), OURS];
    let targets = [
        Target::new("from cancel to the return, p50, µs", trials, AtMost(1.5)).rounds(7),
        limit("the same with relays, p99, µs", with_relays, 1500.0),
        uncontended(locks, false, AtMost(1.1)),
        uncontended(locks, true, AtMost(1.1)),
        throughput(locks, Load::of(2, 100).short(), AtLeast(0.9)),
        throughput(locks, Load::of(8, 100), AtLeast(0.9)),
    ];
    targets
        .map(|target| target.picked_by([Case::Cancel]))
        .into()
}

fn percentile(percent: usize, tries: usize, once: fn() -> Duration) -> f64 {
    let tries = if is_timed() { tries } else { 1 };
    let mut times = Vec::from_iter((0..tries).map(|_| once()));
    times.sort_unstable();
    times[tries * percent / 100].as_secs_f64() * 1e6
}

/// The cancelling thread is also the holder. It keeps running, which is the hard case for `inherit`.
fn cancel<L: RwLockExt<Value> + Default + Sync>() -> Duration {
    let (lock, cancellation) = (L::default(), Cancellation::new());
    let request = Request::new().cancel_on(&cancellation);
    time_wake_up(
        || lock.write_with(Request::new()).unwrap(),
        || assert_eq!(lock.write_with(request).err(), Some(Error::Cancelled)),
        |_| cancellation.cancel(),
    )
}

fn unpark() -> Duration {
    time_wake_up(|| (), thread::park, Thread::unpark)
}

/// The time from the call of `wake` on one CPU until `wait` returns on another. The waking thread
/// keeps what `hold` returns, and computes throughout.
fn time_wake_up<H>(
    hold: impl FnOnce() -> H + Send,
    wait: impl FnOnce() + Send,
    wake: impl FnOnce(&Thread) + Send,
) -> Duration {
    let (cpus, returned) = (&cpus(), &OnceLock::new());
    thread::scope(|scope| {
        let waker = scope.spawn(move || {
            let _hold = hold();
            let waiter = scope.spawn(move || {
                pin(cpus[cpus.len() - 1]);
                wait();
                returned.set(Instant::now())
            });
            // The waiter is asleep by now, if it has had a CPU.
            thread::sleep(Duration::from_micros(300));
            pin(cpus[0]);
            // A waiter of `inherit` looks once a millisecond, so every phase of that is tried.
            compute_until(Duration::from_micros(fastrand::u64(200..1200)), || false);
            let start = Instant::now();
            wake(waiter.thread());
            compute_until(Duration::from_millis(50), || returned.get().is_some());
            returned.wait().duration_since(start)
        });
        waker.join().unwrap()
    })
}
