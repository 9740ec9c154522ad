//! The whole comparison, with its ratios and charts: `cargo bench --bench compare`.
//!
//! Add `-- targets` or `-- survey` for that part alone.

mod charts;
#[path = "../../tests/support/mod.rs"]
mod support;
mod survey;
mod targets;
#[path = "../workload/mod.rs"]
mod workload;

use std::path::Path;
use std::process;
use std::time::Instant;
use workload::Entrant;
use workload::contended::{Load, Sample, Window};

/// Runs the locks in turn, round after round, so that a noisy spell falls on all of them alike.
struct Runner {
    start: Instant,
    timed: bool,
}

impl Runner {
    /// Each lock's results, one for each round.
    fn interleave<T>(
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

    fn contended(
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

fn main() {
    let parts: Vec<String> = std::env::args()
        .skip(1)
        .filter(|word| !word.starts_with('-'))
        .collect();
    if let Some(bad) = parts
        .iter()
        .find(|part| !["targets", "survey"].contains(&part.as_str()))
    {
        eprintln!("compare: there is no part `{bad}`: expected `targets` or `survey`");
        process::exit(2);
    }
    let wanted = |name: &str| parts.is_empty() || parts.iter().any(|part: &String| part == name);
    let runner = Runner {
        start: Instant::now(),
        timed: workload::is_timed(),
    };
    if wanted("survey") {
        let survey = survey::Survey::take(&runner);
        survey.show();
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(if runner.timed {
            "charts"
        } else {
            "untimed"
        });
        charts::draw(&survey, &folder).expect("cannot draw the charts");
        eprintln!("The charts are in {}", folder.display());
    }
    if wanted("targets") {
        targets::show(&runner);
    }
    eprintln!("Done in {} s.", runner.start.elapsed().as_secs());
}
