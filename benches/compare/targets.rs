//! The list of targets. Each lock has a function here, and a place in `all`.

use crate::target::Bound::{AtLeast, AtMost, Free, Within};
use crate::target::{Case, Target, Trial, growth, idle_cpu, limit, longest_operation};
use crate::target::{step, subscribed, throughput, uncontended};
use support::workload::load::Load;
use support::workload::{MONITOR, OURS, PARKING_LOT, STD, TICKET, TOKIO};

pub fn all() -> Vec<Target> {
    if cfg!(fifo_rwlock_portable) {
        return [portable(), crate::delegated::targets()]
            .into_iter()
            .flatten()
            .collect();
    }
    [
        plain(),
        crate::delegated::targets(),
        crate::cancel::targets(),
        crate::mutex::targets(),
        crate::inherit::targets(),
        crate::readers::targets(),
        crate::checked::targets(),
        crate::logging::targets(),
    ]
    .into_iter()
    .flatten()
    .collect()
}

/// The targets of the chosen cases. A load that has none is shown beside the nearest FIFO lock.
pub fn chosen(cases: &[Case]) -> Vec<Target> {
    let mut targets = all();
    targets.retain(|target| {
        !target.cases.is_empty() && target.cases.iter().all(|case| cases.contains(case))
    });
    for &case in cases {
        if targets.iter().any(|target| target.cases == [case]) {
            continue;
        }
        match case {
            Case::Uncontended => {
                targets.extend([false, true].map(|writes| uncontended(&[OURS, STD], writes, Free)));
            }
            Case::Delegated => targets.extend(crate::delegated::targets()),
            Case::Cancel => targets.extend(crate::cancel::targets()),
            Case::Mutex => targets.extend(crate::mutex::targets()),
            Case::Readers => targets.extend(crate::readers::targets()),
            Case::Inherit => targets.extend(crate::inherit::targets()),
            Case::Checked => targets.extend(crate::checked::targets()),
            Case::Logging => targets.extend(crate::logging::targets()),
            Case::Layout => targets.extend(crate::layout::targets()),
            #[cfg(feature = "record")]
            Case::Record => targets.extend(crate::record::targets()),
            Case::Contended(load) => {
                let peer = if load.is_a_pair() { TICKET } else { TOKIO };
                targets.push(throughput(&[OURS, peer], load, Free));
            }
        }
    }
    targets
}

fn plain() -> Vec<Target> {
    let unfair = &[OURS, STD, PARKING_LOT];
    let mut targets = Vec::new();
    for kind in [uncontended, subscribed] {
        targets.extend([false, true].map(|writes| kind(unfair, writes, AtMost(1.1))));
    }
    for percent in [0, 10, 50, 100] {
        targets.push(throughput(unfair, Load::of(2, percent), AtLeast(0.9)));
    }
    let pairs = [10, 50, 100].map(|percent| Load::of(2, percent));
    for load in [pairs, pairs.map(Load::short)].concat() {
        targets.push(throughput(&[OURS, TICKET], load, AtLeast(0.85)).by_distance());
    }
    for (load, peer, least) in [
        (Load::of(4, 1), TOKIO, 2.0),
        (Load::of(8, 1), TOKIO, 2.0),
        (Load::of(24, 1), TOKIO, 2.0),
        (Load::of(64, 1), TOKIO, 2.0),
        (Load::of(8, 10), TOKIO, 2.5),
        (Load::of(8, 100), TOKIO, 2.5),
        (Load::of(16, 100), TOKIO, 2.0),
        (Load::of(24, 100), TOKIO, 2.0),
        (Load::of(32, 100), TOKIO, 2.0),
        (Load::of(64, 100), TOKIO, 1.5),
        (Load::of(64, 100), MONITOR, 20.0),
        (Load::of(512, 100), TOKIO, 1.2),
        (Load::of(8, 100).long(), TOKIO, 0.9),
        (Load::of(8, 100).beside(2), TOKIO, 0.9),
    ] {
        targets.push(throughput(&[OURS, peer], load, AtLeast(least)));
    }
    let idle = Trial::new(OURS.name, || idle_cpu(OURS));
    let size = Trial::new(OURS.name, || size_of::<fifo_rwlock::RawRwLock>() as f64);
    targets.extend([
        step(OURS, [Load::of(16, 100), Load::of(24, 100)], Within(2.0)),
        step(OURS, [Load::of(24, 100), Load::of(32, 100)], Within(2.0)),
        longest_operation(&[STD, OURS], Load::of(64, 100), AtLeast(30.0)),
        growth(OURS, [5000, 500], AtMost(2.0)),
        limit("CPU for a wait of 1 s, µs", idle, 10_000.0),
        limit("RawRwLock, bytes", size, 128.0),
    ]);
    targets
}

fn portable() -> Vec<Target> {
    [8, 64, 512]
        .map(|threads| throughput(&[OURS, TOKIO], Load::of(threads, 100), AtLeast(1.0)))
        .into()
}
