//! Loads that are all reads, or nearly: `inherit` against std, beside the plain lock and
//! `pthread_rwlock_t`.

use crate::runner::Runner;
use crate::target::Bound::{AtLeast, Free};
use crate::target::{Case, Target, Trial, nanoseconds, thousands, throughput};
use std::hint::black_box;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};
use support::contender::{Contender, Ours, OursInheriting};
use support::linux::realtime::{Scheduling, cpus, pin};
use support::peers::{Pthread, Std};
use support::workload::load::{Load, Section};
use support::workload::table::{figure, row, show as show_table};
use support::workload::{Entrant, entrant, is_timed, median, work};

const INHERIT: Entrant = entrant::<OursInheriting>();
const STD: Entrant = entrant::<Std>();

/// Each with the least share of std's throughput that `inherit` should have.
const LOADS: [(Load, Option<f64>); 6] = [
    (Load::of(2, 0), Some(0.9)),
    (Load::of(8, 0), Some(0.9)),
    (Load::of(24, 0), Some(0.9)),
    (Load::of(2, 0).short(), Some(0.8)),
    (Load::of(2, 1), Some(0.85)),
    (Load::of(8, 1), None),
];

pub fn targets() -> Vec<Target> {
    let against_std = |(load, least): (Load, Option<f64>)| {
        throughput(&[INHERIT, STD], load, least.map_or(Free, AtLeast))
    };
    let after_reads = [
        ("the first write", true, 1),
        ("later writes", true, 200_000),
        ("one thread's reads", false, 200_000),
    ];
    let after_reads = after_reads.map(|(what, writes, count)| {
        let trials = [
            Trial::new(INHERIT.name, move || after_overlapping_reads(writes, count)),
            Trial::new("on a new lock", move || nanoseconds(INHERIT, writes)),
        ];
        Target::new(format!("after overlapping reads, {what}, ns"), trials, Free)
    });
    let all = LOADS.map(against_std).into_iter().chain(after_reads);
    all.map(|target| target.picked_by([Case::Readers]))
        .collect()
}

/// The mean nanoseconds of the first `count` writes or reads on locks that two threads have read at once.
fn after_overlapping_reads(writes: bool, count: usize) -> f64 {
    let count = if is_timed() { count } else { 1 };
    let locks = Vec::from_iter((0..100usize.div_ceil(count)).map(|_| OursInheriting::default()));
    for lock in &locks {
        lock.reading(|_| thread::scope(|scope| drop(scope.spawn(|| lock.reading(|_| ())))));
        // This brings the slots to this CPU's cache.
        lock.reading(|_| ());
    }
    let start = Instant::now();
    for lock in &locks {
        match writes {
            true => (0..count).for_each(|_| black_box(lock).writing(|_| ())),
            false => (0..count).for_each(|_| black_box(lock).reading(|_| ())),
        }
    }
    start.elapsed().as_secs_f64() * 1e9 / (count * locks.len()) as f64
}

/// Thousands of reads in a second by two `SCHED_FIFO` threads, each on its own CPU. They run for
/// some 10 ms, and the CPUs then rest.
fn two_real_time_readers<L: Contender>() -> f64 {
    let (lock, gate, count) = (
        L::default(),
        Barrier::new(2),
        if is_timed() { 30_000 } else { 1 },
    );
    let (outside, inside) = Section::Usual.steps();
    let read = |cpu| {
        pin(cpu);
        Scheduling::fifo(1).apply();
        gate.wait();
        let start = Instant::now();
        black_box((0..count).fold(3, |x, _| {
            let x = work(x, outside);
            lock.reading(|_| work(x, inside))
        }));
        f64::from(count) / start.elapsed().as_secs_f64() / 1e3
    };
    thread::sleep(Duration::from_millis(20));
    let (read, cpus) = (&read, cpus());
    thread::scope(|scope| {
        let threads = [cpus[0], cpus[1]].map(|cpu| scope.spawn(move || read(cpu)));
        threads.into_iter().map(|it| it.join().unwrap()).sum()
    })
}

pub fn show(runner: &Runner) {
    let locks = [STD, INHERIT, entrant::<Ours>(), entrant::<Pthread>()];
    let over_std = |name: String, results: Vec<Vec<f64>>| {
        let ratios = |own: &Vec<f64>| median(own.iter().zip(&results[0]).map(|(a, b)| a / b));
        row(name, results[1..].iter().map(ratios).map(figure))
    };
    let mut rows = vec![row("", locks[1..].iter().map(|lock| lock.name))];
    for (load, _) in LOADS {
        let rounds = runner.interleave(&load.to_string(), &locks, 7, |&it| thousands(it, load));
        rows.push(over_std(load.to_string(), rounds.results));
    }
    if cpus().len() > 1
        && thread::spawn(|| Scheduling::fifo(1).or_skip())
            .join()
            .unwrap()
    {
        let pairs: [fn() -> f64; 4] = [
            two_real_time_readers::<Std>,
            two_real_time_readers::<OursInheriting>,
            two_real_time_readers::<Ours>,
            two_real_time_readers::<Pthread>,
        ];
        let rounds = runner.interleave("SCHED_FIFO", &pairs, 21, |measure| measure());
        rows.push(over_std("2/0, SCHED_FIFO".into(), rounds.results));
    }
    show_table("Readers: throughput over std's", &rows);
}
