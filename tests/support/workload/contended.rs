//! One run of many threads on one lock.
//!
//! After a warm-up, a run times each whole operation, and then counts operations without reading
//! the clock, which would otherwise add to the time outside the lock.

use super::load::Load;
use super::sections::RunsSections;
use super::{Aligned, work};
use crate::contender::Value;
use crate::linux::realtime::{Scheduling, read_clock};
use hdrhistogram::Histogram;
use std::hint::black_box;
use std::sync::RwLock;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

const WARMING: u8 = 0;
const TIMING: u8 = 1;
const COUNTING: u8 = 2;
const OVER: u8 = 3;

#[derive(Clone, Copy)]
pub struct Window {
    pub warming: Duration,
    pub timing: Duration,
    pub counting: Duration,
    /// Whether an operation is timed only until its section starts.
    pub until_the_start: bool,
}

impl Window {
    pub const fn millis(warming: u64, timing: u64, counting: u64) -> Self {
        Self {
            warming: Duration::from_millis(warming),
            timing: Duration::from_millis(timing),
            counting: Duration::from_millis(counting),
            until_the_start: false,
        }
    }

    pub const fn until_the_start(self) -> Self {
        Self {
            until_the_start: true,
            ..self
        }
    }
}

#[derive(Clone, Copy)]
pub struct Sample {
    pub per_second: f64,
    /// p50, p99, p99.9 and the maximum of the timed operations, in microseconds.
    pub tail: [f64; 4],
    /// The process's CPU time for each operation, in microseconds.
    pub cpu: f64,
    /// The operations of the thread that did fewest, and of the one that did most, over the mean.
    pub shares: [f64; 2],
}

pub fn histogram() -> Histogram<u64> {
    Histogram::new_with_max(60_000_000_000, 2).unwrap()
}

/// From a histogram of nanoseconds.
pub fn tail(times: &Histogram<u64>) -> [f64; 4] {
    [0.5, 0.99, 0.999, 1.0].map(|quantile: f64| times.value_at_quantile(quantile) as f64 / 1e3)
}

#[inline]
pub fn operate<L: RunsSections>(lock: &L, writes: bool, seed: u64, steps: u32) -> u64 {
    operate_after(lock, writes, seed, steps, || ())
}

/// An operation whose section begins with `first`.
#[inline]
fn operate_after<L: RunsSections>(
    lock: &L,
    writes: bool,
    seed: u64,
    steps: u32,
    first: impl FnOnce() + Send,
) -> u64 {
    let compute = move |value: &Value| {
        first();
        work(seed ^ value.load(Relaxed), steps)
    };
    if !writes {
        return lock.run_read(compute);
    }
    lock.run_write(move |value| {
        let result = compute(value);
        value.store(result, Relaxed);
        result
    })
}

pub fn run<L: RunsSections>(load: Load, window: Window) -> Sample {
    let (lock, phase) = (Aligned::<L>::default(), Aligned(AtomicU8::new(WARMING)));
    let (lock, phase, gate) = (&lock.0, &phase.0, &RwLock::new(()));
    let (outside, inside) = load.section.steps();
    let worker = move |mut x: u64| -> (u64, Histogram<u64>) {
        let (mut count, mut times, mut random) = (0, histogram(), fastrand::Rng::with_seed(x));
        drop(gate.read());
        while let now @ ..OVER = phase.load(Relaxed) {
            x = work(x, outside);
            let writes: bool = random.u32(..100) < load.write_percent;
            let start: Option<Instant> = (now < COUNTING).then(Instant::now);
            let mut end = None;
            x = if window.until_the_start {
                operate_after(lock, writes, x, inside, || end = Some(Instant::now()))
            } else {
                operate(lock, writes, x, inside)
            };
            let ended_in: u8 = phase.load(Relaxed);
            count += u64::from(ended_in == COUNTING);
            if let Some(start) = start.filter(|_| ended_in > WARMING) {
                let end = end.unwrap_or_else(Instant::now);
                times.saturating_record((end - start).as_nanos() as u64);
            }
        }
        black_box(x);
        (count, times)
    };

    thread::scope(|scope| {
        let shut = gate.write();
        for _ in 0..load.busy {
            scope.spawn(|| {
                while phase.load(Relaxed) < OVER {
                    black_box(work(black_box(3), outside));
                }
            });
        }
        let small = || thread::Builder::new().stack_size(128 * 1024);
        let spawn = |seed: usize| {
            small()
                .spawn_scoped(scope, move || worker(seed as u64))
                .unwrap()
        };
        let workers: Vec<_> = (0..load.threads).map(spawn).collect();

        // The timekeeper has to wake on time among hundreds of runnable threads.
        let own = Scheduling::current();
        let raised: bool = Scheduling::fifo(1).try_apply().is_ok();
        drop(shut);
        thread::sleep(window.warming);
        phase.store(TIMING, Relaxed);
        thread::sleep(window.timing);
        let clocks = || (Instant::now(), read_clock(libc::CLOCK_PROCESS_CPUTIME_ID));
        let before = clocks();
        phase.store(COUNTING, Relaxed);
        thread::sleep(window.counting);
        phase.store(OVER, Relaxed);
        let after = clocks();
        if raised {
            own.apply();
        }

        let (mut counts, mut all) = (Vec::<u64>::new(), histogram());
        for (count, times) in workers.into_iter().map(|worker| worker.join().unwrap()) {
            counts.push(count);
            all += times;
        }
        counts.sort_unstable();
        let total: f64 = counts.iter().sum::<u64>().max(1) as f64;
        Sample {
            per_second: total / (after.0 - before.0).as_secs_f64(),
            tail: tail(&all),
            cpu: (after.1 - before.1).as_secs_f64() * 1e6 / total,
            shares: [0, counts.len() - 1].map(|i| counts[i] as f64 * counts.len() as f64 / total),
        }
    })
}
