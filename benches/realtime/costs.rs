//! What each real-time lock costs when it is uncontended.

use std::thread;
use support::contender::{CEILING, OursInheriting, OursWithCeiling};
use support::linux::realtime::Scheduling;
use support::workload::table::{figure, row, show};
use support::workload::{Entrant, OURS, entrant, is_timed, median};

const THREADS: [(&str, Scheduling); 3] = [
    ("time-sharing thread", Scheduling::NORMAL),
    ("real-time, below the ceiling", Scheduling::fifo(10)),
    ("at the ceiling", Scheduling::fifo(CEILING as u32)),
];

/// In ns, for a thread that runs under `own`.
fn cost(lock: Entrant, own: Scheduling) -> f64 {
    let (rounds, count) = if is_timed() { (21, 1000) } else { (1, 2) };
    let once = move |_| (lock.uncontended)(true, count).as_secs_f64() * 1e9 / count as f64;
    let measure = move || {
        own.apply();
        median((0..rounds).map(once))
    };
    thread::spawn(measure).join().unwrap()
}

pub fn measure() {
    let line = |lock: Entrant| row(lock.name, THREADS.map(|(_, own)| figure(cost(lock, own))));
    show(
        "An uncontended acquire and release in ns",
        &[
            row("", THREADS.map(|(name, _)| name)),
            line(OURS),
            line(entrant::<OursInheriting>()),
            line(entrant::<OursWithCeiling>()),
        ],
    );
}
