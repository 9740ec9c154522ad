//! Interleaved rounds.

use std::time::Instant;
use support::workload::Entrant;
use support::workload::contended::{Load, Sample, Window};

/// Runs the locks in turn, round after round, so that a noisy spell falls on all of them alike.
pub struct Runner {
    pub start: Instant,
    pub timed: bool,
}

impl Runner {
    /// Each lock's results, one for each round.
    pub fn interleave<T>(
        &self,
        what: &str,
        locks: &[Entrant],
        rounds: usize,
        measure: impl Fn(Entrant) -> T,
    ) -> Vec<Vec<T>> {
        eprintln!("[{:3} s] {what}", self.start.elapsed().as_secs());
        let mut results: Vec<Vec<T>> = locks.iter().map(|_| Vec::new()).collect();
        for round in 0..if self.timed { rounds } else { 1 } {
            for turn in (0..locks.len()).map(|turn: usize| (turn + round) % locks.len()) {
                results[turn].push(measure(locks[turn]));
            }
        }
        results
    }

    pub fn contended(
        &self,
        load: Load,
        locks: &[Entrant],
        rounds: usize,
        window: Window,
    ) -> Vec<Vec<Sample>> {
        let brief = (
            Load {
                threads: load.threads.min(8),
                ..load
            },
            Window::millis(0, 1, 1),
        );
        let (run, window) = if self.timed { (load, window) } else { brief };
        self.interleave(&load.to_string(), locks, rounds, |lock| {
            (lock.contended)(run, window)
        })
    }
}
