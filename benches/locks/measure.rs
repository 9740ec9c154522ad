//! The cases, as criterion groups.

use criterion::{Criterion, SamplingMode, Throughput};
use std::time::Duration;
use support::workload::contended::Window;
use support::workload::load::Load;
use support::workload::{CLASSICS, FIELD, THREADS, WRITE_PERCENTS};

fn uncontended(criterion: &mut Criterion) {
    for (name, writes) in [("uncontended read", false), ("uncontended write", true)] {
        let mut group = criterion.benchmark_group(name);
        for lock in FIELD.into_iter().chain(CLASSICS) {
            group.bench_function(lock.name, |b| {
                b.iter_custom(|n: u64| (lock.uncontended)(writes, n))
            });
        }
    }
}

fn contended(criterion: &mut Criterion) {
    let timed: bool = support::workload::is_timed();
    let window: Window = if timed {
        Window::millis(30, 0, 100)
    } else {
        Window::millis(0, 0, 1)
    };
    let threads: &[usize] = if timed { &THREADS } else { &[8] };
    let loads = threads
        .iter()
        .flat_map(|&threads| WRITE_PERCENTS.map(|w| Load::of(threads, w)));
    for load in loads.flat_map(|load: Load| [load, load.short(), load.long()]) {
        let mut group = criterion.benchmark_group(load.to_string());
        group
            .throughput(Throughput::Elements(1))
            .sampling_mode(SamplingMode::Flat)
            .sample_size(10);
        for lock in FIELD.into_iter().chain(CLASSICS) {
            // Threads need a steady state, so a sample is one window, scaled to the count asked.
            let time = |n: u64| n as f64 / (lock.contended)(load, window).per_second;
            group.bench_function(lock.name, |b| {
                b.iter_custom(|n| Duration::from_secs_f64(time(n)))
            });
        }
    }
}

pub fn main() {
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(100))
        .measurement_time(Duration::from_secs(2))
        .configure_from_args();
    uncontended(&mut criterion);
    contended(&mut criterion);
    criterion.final_summary();
}
