//! Every lock under every load, with few rounds: the broad picture.

use crate::runner::{Runner, sample};
use std::collections::BTreeMap;
use support::workload::contended::{Sample, Window};
use support::workload::load::Load;
use support::workload::table::{figure, row, show};
use support::workload::{CLASSICS, Entrant, FIELD, INHERITING_MUTEX, OURS, TICKET};
use support::workload::{THREADS, WRITE_PERCENTS, median};

const ROUNDS: usize = 5;
const WINDOW: Window = Window::millis(10, 60, 60);

/// The thread counts that get every share of writes, and long sections too.
const MAIN_THREADS: [usize; 4] = [2, 8, 64, 512];

const CLASSIC_LOADS: [Load; 4] = [
    Load::of(2, 10),
    Load::of(8, 10),
    Load::of(8, 100),
    Load::of(64, 100),
];

pub struct Survey {
    samples: BTreeMap<(Load, &'static str), Vec<Sample>>,
    round_trips: BTreeMap<Load, f64>,
}

fn loads() -> Vec<Load> {
    THREADS
        .into_iter()
        .flat_map(|threads| WRITE_PERCENTS.map(|percent| Load::of(threads, percent)))
        .filter(|load| {
            MAIN_THREADS.contains(&load.threads) || matches!(load.write_percent, 1 | 10 | 100)
        })
        .chain([10, 50, 100].map(|percent| Load::of(2, percent).short()))
        .chain(MAIN_THREADS.map(|threads| Load::of(threads, 100).long()))
        .chain([Load::of(8, 10).long()])
        .collect()
}

impl Survey {
    pub fn take(runner: &Runner) -> Self {
        let (mut samples, mut round_trips) = (BTreeMap::new(), BTreeMap::new());
        for load in loads() {
            let mut locks = [&FIELD[..], &[INHERITING_MUTEX]].concat();
            if load.is_a_pair() {
                locks.push(TICKET);
            }
            if CLASSIC_LOADS.contains(&load) {
                locks.extend(CLASSICS);
            }
            let measure = |&lock: &Entrant| sample(lock, load, WINDOW);
            let rounds = runner.interleave(&load.to_string(), &locks, ROUNDS, measure);
            samples.extend(
                locks
                    .iter()
                    .map(|lock| (load, lock.name))
                    .zip(rounds.results),
            );
            round_trips.insert(load, median(rounds.round_trips));
        }
        Self {
            samples,
            round_trips,
        }
    }

    /// `None` if the lock was not run under that load.
    pub fn median(&self, load: Load, lock: Entrant, of: impl Fn(&Sample) -> f64) -> Option<f64> {
        Some(median(self.samples.get(&(load, lock.name))?.iter().map(of)))
    }

    pub fn show(&self) {
        let locks = [&FIELD[..], &[INHERITING_MUTEX, TICKET]].concat();
        let thousands = |sample: &Sample| sample.per_second / 1e3;
        let title = "Thousands of operations a second (threads/percent writes)";
        self.table(title, &loads(), &locks, thousands);

        let some = [(2, 100), (8, 10), (8, 100), (64, 10), (64, 100), (512, 100)]
            .map(|(threads, percent)| Load::of(threads, percent));
        for (index, name) in ["p50", "p99", "p99.9", "maximum"].into_iter().enumerate() {
            let title = format!("A whole operation in µs: {name}");
            self.table(&title, &some, &locks, |sample| sample.tail[index]);
        }
        let burning = [&some[..], &[Load::of(8, 100).long()]].concat();
        let title = "CPU time for each operation in µs, its work included";
        self.table(title, &burning, &locks, |sample| sample.cpu);
        let title = "Smallest share: the fewest operations of a thread ÷ the mean";
        self.table(title, &some, &locks, |sample| sample.shares[0]);

        let classics = [&[OURS], &CLASSICS[..]].concat();
        let title = "The classic policies: thousands of operations a second";
        self.table(title, &CLASSIC_LOADS, &classics, thousands);
    }

    fn table(&self, title: &str, loads: &[Load], locks: &[Entrant], of: impl Fn(&Sample) -> f64) {
        let names = locks.iter().map(|lock| lock.name);
        let mut rows = vec![row("", names.chain(["round trip, ns"]))];
        for &load in loads {
            let cell = |&lock| self.median(load, lock, &of).map_or("-".to_owned(), figure);
            let round_trip = figure(self.round_trips[&load]);
            rows.push(row(load, locks.iter().map(cell).chain([round_trip])));
        }
        show(title, &rows);
    }
}
