//! Interleaved rounds.

use std::time::Instant;
use support::workload::contended::{Sample, Window};
use support::workload::distance::round_trip;
use support::workload::load::Load;
use support::workload::{Entrant, is_timed};

/// Runs the rivals in turn, round after round, so that a noisy spell falls on all of them alike.
pub struct Runner {
    pub start: Instant,
}

pub struct Rounds<T> {
    /// For each rival, its result in each round.
    pub results: Vec<Vec<T>>,
    /// The round trip between the cores before each round, and after the last.
    pub round_trips: Vec<f64>,
}

impl Runner {
    pub fn interleave<R, T>(
        &self,
        what: &str,
        rivals: &[R],
        rounds: usize,
        measure: impl Fn(&R) -> T,
    ) -> Rounds<T> {
        eprintln!("[{:3} s] {what}", self.start.elapsed().as_secs());
        let mut results: Vec<_> = rivals.iter().map(|_| Vec::new()).collect();
        let mut round_trips = vec![round_trip()];
        for round in 0..if is_timed() { rounds } else { 1 } {
            for turn in (0..rivals.len()).map(|turn| (turn + round) % rivals.len()) {
                results[turn].push(measure(&rivals[turn]));
            }
            round_trips.push(round_trip());
        }
        Rounds {
            results,
            round_trips,
        }
    }
}

/// One contended run, which is small and brief under `cargo test`.
pub fn sample(lock: Entrant, load: Load, window: Window) -> Sample {
    if is_timed() {
        return (lock.contended)(load, window);
    }
    let threads = load.threads.min(8);
    (lock.contended)(Load { threads, ..load }, Window::millis(0, 1, 1))
}
