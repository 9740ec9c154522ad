//! The targets of delegated sections, against the faster of the unfair locks.

use crate::runner::{Runner, sample};
use crate::target::Bound::{AtLeast, AtMost};
use crate::target::{Case, Target, throughput, uncontended};
use support::workload::contended::{Sample, Window};
use support::workload::load::Load;
use support::workload::table::{figure, row, show};
use support::workload::{DELEGATED, Entrant, OURS, PARKING_LOT, STD, median};

const LOCKS: &[Entrant] = &[DELEGATED, STD, PARKING_LOT];

const UNTIL_THE_START: Window = Window::millis(30, 300, 0).until_the_start();

pub fn targets() -> Vec<Target> {
    let targets = if cfg!(fifo_rwlock_portable) {
        let target = |threads| throughput(LOCKS, Load::of(threads, 100), AtLeast(0.6));
        [8, 64].map(target).into()
    } else {
        futex_targets()
    };
    let picked = |target: Target| target.picked_by([Case::Delegated]);
    targets.into_iter().map(picked).collect()
}

fn futex_targets() -> Vec<Target> {
    let mut targets =
        Vec::from([false, true].map(|writes| uncontended(LOCKS, writes, AtMost(1.1))));
    for (load, least) in [
        (Load::of(2, 100), 0.9),
        (Load::of(8, 100), 0.9),
        (Load::of(24, 100), 0.9),
        (Load::of(8, 10), 0.9),
        (Load::of(8, 100).beside(2), 0.9),
        (Load::of(64, 100), 0.8),
        (Load::of(64, 10), 0.8),
        (Load::of(512, 100), 0.8),
        (Load::of(512, 1), 0.7),
    ] {
        targets.push(throughput(LOCKS, load, AtLeast(least)));
    }
    let load = Load::of(64, 100);
    let what = format!("longest wait for a section to start at {load}, ms");
    let measure = move |lock| sample(lock, load, UNTIL_THE_START).tail[3] / 1e3;
    targets.push(Target::among(what, LOCKS, AtMost(1.0 / 30.0), measure).rounds(7));
    targets
}

/// Shows what throughput hides: a caller whose section is done still has to wait for a CPU.
pub fn show_waits_and_shares(runner: &Runner) {
    let locks = [DELEGATED, OURS, STD, PARKING_LOT];
    let mut rows = vec![row("", locks.map(|lock| lock.name))];
    for load in [8, 64, 512].map(|threads| Load::of(threads, 100)) {
        let measure = |&lock: &Entrant| {
            [UNTIL_THE_START, Window::millis(30, 300, 300)].map(|window| sample(lock, load, window))
        };
        let rounds = runner.interleave(&format!("waits and shares at {load}"), &locks, 3, measure);
        let mut add = |what, of: fn(&[Sample; 2]) -> f64| {
            let cell = |samples: &Vec<_>| figure(median(samples.iter().map(of)));
            rows.push(row(
                format!("{load}, {what}"),
                rounds.results.iter().map(cell),
            ));
        };
        add("longest wait for the start, ms", |[start, _]| {
            start.tail[3] / 1e3
        });
        add("longest whole call, ms", |[_, call]| call.tail[3] / 1e3);
        add("smallest share", |[_, call]| call.shares[0]);
        add("largest share", |[_, call]| call.shares[1]);
    }
    show("Waits, and each thread's operations ÷ the mean", &rows);
}
