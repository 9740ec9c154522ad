//! A target, which bounds the ratio of one measurement to its rivals', and the kinds of target.

use crate::runner::sample;
use std::time::Duration;
use support::workload::contended::Window;
use support::workload::load::Load;
use support::workload::{Entrant, is_timed};

const COUNTING: Window = Window::millis(30, 0, 120);

/// What the command line can pick targets by.
#[derive(Clone, Copy, PartialEq)]
pub enum Case {
    Uncontended,
    Delegated,
    Cancel,
    Mutex,
    Inherit,
    Readers,
    Checked,
    Logging,
    Layout,
    #[cfg(feature = "record")]
    Record,
    Contended(Load),
}

#[derive(Clone, Copy)]
pub enum Bound {
    AtLeast(f64),
    AtMost(f64),
    /// Neither figure is more than this many times the other.
    Within(f64),
    /// The ratio is only shown.
    Free,
}

/// A name, and a way to take one figure.
pub struct Trial {
    pub name: String,
    pub run: Box<dyn Fn() -> f64>,
}

impl Trial {
    pub fn new(name: impl ToString, run: impl Fn() -> f64 + 'static) -> Self {
        Self {
            name: name.to_string(),
            run: Box::new(run),
        }
    }
}

pub struct Target {
    pub what: String,
    /// The first is judged against whichever of the others is hardest to match.
    pub trials: Vec<Trial>,
    pub bound: Bound,
    pub rounds: usize,
    /// It is picked when all of these are. With none, it runs only with all the targets.
    pub cases: Vec<Case>,
    /// Whether near cores and distant ones are judged apart.
    pub by_distance: bool,
}

impl Target {
    pub fn new(what: impl ToString, trials: impl IntoIterator<Item = Trial>, bound: Bound) -> Self {
        Self {
            what: what.to_string(),
            trials: trials.into_iter().collect(),
            bound,
            rounds: 11,
            cases: Vec::new(),
            by_distance: false,
        }
    }

    /// The same measurement of each lock, of which the first is judged.
    pub fn among(
        what: impl ToString,
        locks: &[Entrant],
        bound: Bound,
        measure: impl Fn(Entrant) -> f64 + Copy + 'static,
    ) -> Self {
        let trial = |&lock: &Entrant| Trial::new(lock.name, move || measure(lock));
        Self::new(what, locks.iter().map(trial), bound)
    }

    pub fn rounds(self, rounds: usize) -> Self {
        Self { rounds, ..self }
    }

    pub fn by_distance(self) -> Self {
        Self {
            by_distance: true,
            ..self
        }
    }

    pub fn picked_by(self, cases: impl IntoIterator<Item = Case>) -> Self {
        Self {
            cases: cases.into_iter().collect(),
            ..self
        }
    }
}

pub fn nanoseconds(lock: Entrant, writes: bool) -> f64 {
    let count = if is_timed() { 200_000 } else { 1 };
    (lock.uncontended)(writes, count).as_secs_f64() * 1e9 / count as f64
}

/// The microseconds of CPU time that a wait of a second takes.
pub fn idle_cpu(lock: Entrant) -> f64 {
    let wait = Duration::from_millis(if is_timed() { 1000 } else { 1 });
    (lock.idle_cpu)(wait).as_secs_f64() * 1e6
}

pub fn thousands(lock: Entrant, load: Load) -> f64 {
    sample(lock, load, COUNTING).per_second / 1e3
}

fn access(writes: bool) -> &'static str {
    if writes { "write" } else { "read" }
}

pub fn uncontended(locks: &[Entrant], writes: bool, bound: Bound) -> Target {
    let what = format!("uncontended {}, ns", access(writes));
    Target::among(what, locks, bound, move |lock| nanoseconds(lock, writes))
        .rounds(41)
        .picked_by([Case::Uncontended])
}

/// `uncontended`, under a subscriber that does not want the lock's events.
pub fn subscribed(locks: &[Entrant], writes: bool, bound: Bound) -> Target {
    let measure = move |lock| {
        let at_info = tracing_subscriber::fmt().with_max_level(tracing::Level::INFO);
        tracing::subscriber::with_default(at_info.finish(), || nanoseconds(lock, writes))
    };
    let what = format!("{}, subscriber at INFO, ns", access(writes));
    Target::among(what, locks, bound, measure)
        .rounds(41)
        .picked_by([Case::Uncontended])
}

pub fn throughput(locks: &[Entrant], load: Load, bound: Bound) -> Target {
    let what = format!("{load}, thousands/s");
    Target::among(what, locks, bound, move |lock| thousands(lock, load))
        .picked_by([Case::Contended(load)])
}

/// One lock's throughput under two neighbouring loads.
pub fn step(lock: Entrant, loads: [Load; 2], bound: Bound) -> Target {
    let what = format!("step from {} to {}, thousands/s", loads[0], loads[1]);
    let trials = loads.map(|load| {
        Trial::new(format!("{} at {load}", lock.name), move || {
            thousands(lock, load)
        })
    });
    Target::new(what, trials, bound).picked_by(loads.map(Case::Contended))
}

pub fn longest_operation(locks: &[Entrant], load: Load, bound: Bound) -> Target {
    let measure = move |lock| sample(lock, load, Window::millis(30, 300, 0)).tail[3] / 1e3;
    let what = format!("longest operation at {load}, ms");
    Target::among(what, locks, bound, measure)
}

/// The cost of a hand-off among many writers, against that among fewer.
pub fn growth(lock: Entrant, threads: [usize; 2], bound: Bound) -> Target {
    let window = Window::millis(200, 0, 300);
    let trials = threads.map(|count| {
        Trial::new(format!("{} among {count}", lock.name), move || {
            1e6 / sample(lock, Load::of(count, 100), window).per_second
        })
    });
    Target::new("hand-off, µs", trials, bound).rounds(5)
}

/// One figure, against a fixed limit.
pub fn limit(what: &str, trial: Trial, most: f64) -> Target {
    let trials = [trial, Trial::new("the limit", move || most)];
    Target::new(what, trials, Bound::AtMost(1.0)).rounds(1)
}
