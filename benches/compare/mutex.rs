//! The targets of the mutex and the condition variable.

use crate::target::Bound::{self, AtLeast, AtMost, Free};
use crate::target::{Case, Target, Trial, limit};
use std::hint::black_box;
use std::thread;
use std::time::{Duration, Instant};
use support::condition::{Pair, Signalled, StdPair, wake_ups};
use support::linux::realtime::{cpus, pin};
use support::workload::{Aligned, OURS, PARKING_LOT, STD, is_timed, work};

type Ours = Pair<fifo_rwlock::RawCondvar>;
type Inherit = Pair<fifo_rwlock::inherit::RawCondvar>;
type ParkingLot = Pair<parking_lot::RawCondvar>;

const INHERIT: &str = "inherit";
const WAITERS: usize = 64;
const WORKERS: usize = 4;

/// The trials of a generic `$measure`: `$ours` under `$name`, and then the peers.
macro_rules! against_the_peers {
    ($name:expr, $ours:ty, $measure:ident($($argument:expr),*)) => {
        [
            Trial::new($name, move || $measure::<$ours>($($argument),*)),
            Trial::new(STD.name, move || $measure::<StdPair>($($argument),*)),
            Trial::new(PARKING_LOT.name, move || $measure::<ParkingLot>($($argument),*)),
        ]
    };
}

pub fn targets() -> Vec<Target> {
    let mut targets = of::<Ours>(OURS.name, AtMost(1.1), AtLeast(1.0));
    let ours = Trial::new(OURS.name, mean_wake_ups::<Ours>);
    targets.push(limit("notify_all to 64, wake-ups for each", ours, 1.0));
    targets.extend(of::<Inherit>(INHERIT, Free, Free));
    let trials = against_the_peers!(INHERIT, Inherit, mean_wake_ups());
    targets.push(Target::new("notify_all to 64, wake-ups for each", trials, Free).rounds(3));
    let picked = |target: Target| target.picked_by([Case::Mutex]);
    targets.into_iter().map(picked).collect()
}

fn of<S: Signalled + 'static>(name: &str, alone: Bound, in_turns: Bound) -> Vec<Target> {
    let trials = against_the_peers!(name, S, nanoseconds());
    let mut targets = vec![Target::new("uncontended mutex, ns", trials, alone).rounds(41)];
    for (place, one_cpu, bound) in [("", false, in_turns), (" on one CPU", true, Free)] {
        for (when, unlocks_first) in [("under", false), ("after", true)] {
            let what = format!("ping-pong{place}, notifying {when} the mutex, thousands/s");
            let trials = against_the_peers!(name, S, ping_pong(one_cpu, unlocks_first));
            targets.push(Target::new(what, trials, bound).rounds(7));
        }
    }
    let what = format!("pool of {WORKERS} workers, thousands of jobs/s");
    targets.push(Target::new(what, against_the_peers!(name, S, pool()), Free).rounds(7));
    targets
}

fn nanoseconds<S: Signalled>() -> f64 {
    let count = if is_timed() { 200_000 } else { 1 };
    let pair = Aligned::<S>::default();
    let (pair, start) = (black_box(&pair.0), Instant::now());
    for _ in 0..count {
        let _holding = pair.lock();
        black_box(());
    }
    start.elapsed().as_secs_f64() * 1e9 / f64::from(count)
}

/// Two threads take turns to count. Gives thousands of turns a second.
fn ping_pong<S: Signalled>(one_cpu: bool, unlocks_first: bool) -> f64 {
    /// The clock is read once in this many turns.
    const LAP: u64 = 64;
    const OVER: u64 = u64::MAX;
    let window = Duration::from_millis(if is_timed() { 50 } else { 1 });
    let (pair, start) = (&Aligned::<S>::default().0, Instant::now());
    let play = move |side| {
        if one_cpu {
            pin(cpus()[0]);
        }
        loop {
            let mut count = pair.wait_while(pair.lock(), |n| n != OVER && n % 2 != side);
            let turns = *count;
            let ends = turns == OVER || (turns % LAP == LAP - 1 && start.elapsed() > window);
            *count = if ends { OVER } else { turns + 1 };
            if unlocks_first {
                drop(count);
            }
            pair.notify_one();
            if ends {
                return turns;
            }
        }
    };
    let turns = thread::scope(|scope| {
        let [even, odd] = [0, 1].map(|side| scope.spawn(move || play(side)));
        even.join().unwrap().min(odd.join().unwrap())
    });
    turns as f64 / start.elapsed().as_secs_f64() / 1e3
}

/// One thread posts jobs, with a `notify_one` for each, and the workers take them one at a time. A
/// job is 200 multiply-adds outside the mutex, and posting one is as much. Gives thousands of jobs
/// a second, from the first post until the last job is done.
fn pool<S: Signalled>() -> f64 {
    const STEPS: u32 = 200;
    /// The bit of the count of jobs which says that no more will come.
    const CLOSED: u64 = 1 << 63;
    let jobs = if is_timed() { 20_000 } else { 8 };
    let pair = &Aligned::<S>::default().0;
    let worker = || loop {
        let mut posted = pair.wait_while(pair.lock(), |posted| posted == 0);
        if *posted == CLOSED {
            return;
        }
        *posted -= 1;
        drop(posted);
        black_box(work(black_box(3), STEPS));
    };
    let start = thread::scope(|scope| {
        for _ in 0..WORKERS {
            scope.spawn(worker);
        }
        let start = Instant::now();
        for _ in 0..jobs {
            black_box(work(black_box(3), STEPS));
            *pair.lock() += 1;
            pair.notify_one();
        }
        *pair.lock() |= CLOSED;
        pair.notify_all();
        start
    });
    f64::from(jobs) / start.elapsed().as_secs_f64() / 1e3
}

fn mean_wake_ups<S: Signalled>() -> f64 {
    wake_ups::<S>(WAITERS).iter().sum::<u64>() as f64 / WAITERS as f64
}
