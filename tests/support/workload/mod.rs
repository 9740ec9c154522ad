//! What the benchmarks measure, the same way for every lock.

pub mod contended;
pub mod distance;
pub mod load;
pub mod sections;
pub mod table;

use crate::classic::Classic;
use crate::classic::monitors::{TakeANumber, TwoConditions};
use crate::classic::plain_monitor::PlainMonitor;
use crate::classic::switches::{LightSwitch, Turnstile, WriterPriority};
use crate::contender::Ours;
use crate::linux::inheriting::InheritingMutex;
use crate::linux::realtime::read_clock;
use crate::peers::{ParkingLot, ParkingLotFair, Pthread, Std, Tokio};
use crate::ticket::Ticket;
use contended::{Sample, Window};
use load::Load;
use sections::{Delegated, RunsSections};
use std::hint::black_box;
use std::sync::LazyLock;
use std::thread;
use std::time::{Duration, Instant};

/// A lock, with its type erased only outside the measured loops.
#[derive(Clone, Copy)]
pub struct Entrant {
    pub name: &'static str,
    pub uncontended: fn(writes: bool, iterations: u64) -> Duration,
    pub contended: fn(Load, Window) -> Sample,
    pub idle_cpu: fn(wait: Duration) -> Duration,
}

pub const fn entrant<L: RunsSections>() -> Entrant {
    Entrant {
        name: L::LABEL,
        uncontended: uncontended::<L>,
        contended: contended::run::<L>,
        idle_cpu: idle_cpu::<L>,
    }
}

pub const OURS: Entrant = entrant::<Ours>();
pub const DELEGATED: Entrant = entrant::<Delegated>();
pub const STD: Entrant = entrant::<Std>();
pub const PARKING_LOT: Entrant = entrant::<ParkingLot>();
pub const TOKIO: Entrant = entrant::<Tokio>();
pub const MONITOR: Entrant = entrant::<Classic<PlainMonitor>>();
pub const INHERITING_MUTEX: Entrant = entrant::<InheritingMutex>();
/// Only for a load that `is_a_pair`.
pub const TICKET: Entrant = entrant::<Ticket>();

pub const FIELD: [Entrant; 8] = [
    OURS,
    DELEGATED,
    STD,
    PARKING_LOT,
    entrant::<ParkingLotFair>(),
    entrant::<Pthread>(),
    TOKIO,
    MONITOR,
];

pub const CLASSICS: [Entrant; 5] = [
    entrant::<Classic<LightSwitch>>(),
    entrant::<Classic<Turnstile>>(),
    entrant::<Classic<WriterPriority>>(),
    entrant::<Classic<TwoConditions>>(),
    entrant::<Classic<TakeANumber>>(),
];

pub const THREADS: [usize; 8] = [2, 4, 8, 16, 24, 32, 64, 512];
pub const WRITE_PERCENTS: [u32; 5] = [0, 1, 10, 50, 100];

/// `cargo bench` passes `--bench`. Under `cargo test` everything runs once, briefly, and the
/// figures mean nothing.
pub fn is_timed() -> bool {
    std::env::args().any(|argument: String| argument == "--bench")
}

/// Gives every lock the same start in the cache, and no neighbours.
#[derive(Default)]
#[repr(align(128))]
pub struct Aligned<T>(pub T);

/// Dependent multiply-adds, which the compiler cannot shorten.
#[inline(never)]
pub fn work(seed: u64, steps: u32) -> u64 {
    (0..steps).fold(seed, |x: u64, _| x.wrapping_mul(x).wrapping_add(12345))
}

/// How many steps of `work` take `time` on this machine.
pub fn steps_in(time: Duration) -> u32 {
    const STEPS: u32 = 100_000;
    static TIME: LazyLock<Duration> = LazyLock::new(|| {
        let once = |_| -> Duration {
            let start = Instant::now();
            black_box(work(black_box(3), STEPS));
            start.elapsed()
        };
        (0..50).map(once).min().unwrap()
    });
    (time.div_duration_f64(*TIME) * f64::from(STEPS)) as u32
}

fn uncontended<L: RunsSections>(writes: bool, iterations: u64) -> Duration {
    let lock: Aligned<L> = Aligned::default();
    let lock: &L = black_box(&lock.0);
    let start = Instant::now();
    if writes {
        (0..iterations).for_each(|_| lock.run_write(|_| black_box(())));
    } else {
        (0..iterations).for_each(|_| lock.run_read(|_| black_box(())));
    }
    start.elapsed()
}

/// The CPU time that a writer uses while it is kept waiting for `wait`.
fn idle_cpu<L: RunsSections>(wait: Duration) -> Duration {
    let lock = L::default();
    let waiter = || -> Duration {
        let before: Duration = read_clock(libc::CLOCK_THREAD_CPUTIME_ID);
        lock.run_write(|_| ());
        read_clock(libc::CLOCK_THREAD_CPUTIME_ID) - before
    };
    thread::scope(|scope| {
        let waiter = lock.run_write(|_| {
            let waiter = scope.spawn(waiter);
            thread::sleep(wait);
            waiter
        });
        waiter.join().unwrap()
    })
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
