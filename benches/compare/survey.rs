//! Every lock under every load, with few rounds: the broad picture.

use crate::runner::Runner;
use std::collections::BTreeMap;
use support::workload::contended::{Load, Sample, Window};
use support::workload::table::{figure, row, show};
use support::workload::{CLASSICS, Entrant, FIELD, OURS, THREADS, WRITE_PERCENTS, median};

const ROUNDS: usize = 5;
const WINDOW: Window = Window::millis(10, 60, 60);

pub struct Survey {
    samples: BTreeMap<(Load, &'static str), Vec<Sample>>,
}

fn short_loads() -> Vec<Load> {
    THREADS
        .into_iter()
        .flat_map(|t| WRITE_PERCENTS.map(|w| Load::of(t, w)))
        .collect()
}

fn long_loads() -> Vec<Load> {
    THREADS
        .map(|threads: usize| Load::of(threads, 100).long())
        .into_iter()
        .chain([Load::of(8, 10).long()])
        .collect()
}

const CLASSIC_LOADS: [Load; 4] = [
    Load::of(2, 10),
    Load::of(8, 10),
    Load::of(8, 100),
    Load::of(64, 100),
];

impl Survey {
    pub fn take(runner: &Runner) -> Self {
        let mut samples = BTreeMap::new();
        for load in [short_loads(), long_loads()].concat() {
            let classics: &[Entrant] = if CLASSIC_LOADS.contains(&load) {
                &CLASSICS
            } else {
                &[]
            };
            let locks: Vec<Entrant> = [&FIELD, classics].concat();
            let results = runner.contended(load, &locks, ROUNDS, WINDOW);
            samples.extend(locks.iter().map(|lock| (load, lock.name)).zip(results));
        }
        Self { samples }
    }

    pub fn median(&self, load: Load, lock: Entrant, of: impl Fn(&Sample) -> f64) -> f64 {
        median(self.samples[&(load, lock.name)].iter().map(of))
    }

    pub fn show(&self) {
        let all: Vec<Load> = [short_loads(), long_loads()].concat();
        let thousands = |sample: &Sample| sample.per_second / 1e3;
        self.table(
            "Thousands of operations a second (threads/percent writes)",
            &all,
            &FIELD,
            thousands,
        );
        let some = [(2, 100), (8, 10), (8, 100), (64, 10), (64, 100), (512, 100)]
            .map(|(t, w)| Load::of(t, w));
        for (index, name) in ["p50", "p99", "p99.9", "maximum"].into_iter().enumerate() {
            let title = format!("A whole operation in µs: {name}");
            self.table(&title, &some, &FIELD, |sample| sample.tail[index]);
        }
        let burning: Vec<Load> = [&some[..], &[Load::of(8, 100).long()]].concat();
        self.table(
            "CPU time for each operation in µs, its work included",
            &burning,
            &FIELD,
            |s| s.cpu,
        );
        self.table(
            "Spread: fewest operations of a thread ÷ most",
            &some,
            &FIELD,
            |s| s.spread,
        );
        let classics: Vec<Entrant> = [&[OURS], &CLASSICS[..]].concat();
        self.table(
            "The classic policies: thousands of operations a second",
            &CLASSIC_LOADS,
            &classics,
            thousands,
        );
    }

    fn table(&self, title: &str, loads: &[Load], locks: &[Entrant], of: impl Fn(&Sample) -> f64) {
        let line = |&load: &Load| {
            row(
                load,
                locks
                    .iter()
                    .map(|&lock| figure(self.median(load, lock, &of))),
            )
        };
        let header: Vec<String> = row("", locks.iter().map(|lock| lock.name));
        show(
            title,
            &[vec![header], loads.iter().map(line).collect()].concat(),
        );
    }
}
