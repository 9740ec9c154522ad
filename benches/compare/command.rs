//! The command line.

use crate::runner::Runner;
use crate::survey::Survey;
use crate::target::Case;
use crate::{alone, charts, delegated, logging, readers, targets, verdict};
use std::path::Path;
use std::time::Instant;
use std::{env, process};
use support::script::print;
use support::workload::distance::{DISTANT, round_trip};
use support::workload::is_timed;
use support::workload::table::figure;

const EXPECTED: &str = "expected `targets`, `survey`, `uncontended`, `delegated`, `cancel`, \
    `mutex`, `inherit`, `readers`, `checked`, `logging`, `layout`, `record` (with `--features record`), \
    or a load such as `24/100` (threads/percent writes), `2/10s` (short sections), \
    `8/100l` (long ones) or `8/100+2` (beside 2 busy threads)";

/// The most rounds that a chosen load gets.
const QUICK: usize = 5;

const BACK_END: &str = if cfg!(fifo_rwlock_portable) {
    "portable"
} else {
    "futex"
};

pub fn main() {
    if let Some(figure) = logging::measure_as_a_child() {
        return println!("{figure}");
    }
    let words: Vec<_> = env::args()
        .skip(1)
        .filter(|word| !word.starts_with('-'))
        .collect();
    let wanted = |part| words.is_empty() || words.iter().any(|word| word == part);
    let cases: Vec<_> = words.iter().filter_map(|word| case(word)).collect();
    let runner = Runner {
        start: Instant::now(),
    };
    print(&format!(
        "The {BACK_END} back end. A cache line's round trip between two cores takes {} ns now; \
         from {DISTANT} ns they count as distant.\n",
        figure(round_trip())
    ));
    if wanted("survey") {
        survey(&runner);
    }
    if wanted("targets") {
        alone::show(&runner);
        verdict::show(&runner, "Targets", &targets::all());
    }
    if !cases.is_empty() {
        let mut chosen = targets::chosen(&cases);
        for target in &mut chosen {
            if matches!(target.cases[..], [] | [Case::Contended(_), ..]) {
                target.rounds = target.rounds.min(QUICK);
            }
        }
        verdict::show(&runner, "The chosen cases", &chosen);
    }
    if wanted("readers") {
        readers::show(&runner);
    }
    if wanted("delegated") {
        delegated::show_waits_and_shares(&runner);
    }
    eprintln!("Done in {} s.", runner.start.elapsed().as_secs());
}

/// The case that `word` names, unless it names a whole part. Any other word ends the process.
fn case(word: &str) -> Option<Case> {
    match (word, word.parse()) {
        ("targets" | "survey", _) => None,
        ("uncontended", _) => Some(Case::Uncontended),
        ("delegated", _) => Some(Case::Delegated),
        ("cancel", _) => Some(Case::Cancel),
        ("mutex", _) => Some(Case::Mutex),
        ("inherit", _) => Some(Case::Inherit),
        ("readers", _) => Some(Case::Readers),
        ("checked", _) => Some(Case::Checked),
        ("logging", _) => Some(Case::Logging),
        ("layout", _) => Some(Case::Layout),
        #[cfg(feature = "record")]
        ("record", _) => Some(Case::Record),
        (_, Ok(load)) => Some(Case::Contended(load)),
        (_, Err(())) => {
            eprintln!("compare: did not understand `{word}`: {EXPECTED}");
            process::exit(2);
        }
    }
}

fn survey(runner: &Runner) {
    let survey = Survey::take(runner);
    survey.show();
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR"));
    let folder = folder.join(match (is_timed(), cfg!(fifo_rwlock_portable)) {
        (false, _) => "untimed",
        (true, false) => "charts",
        (true, true) => "portable-charts",
    });
    charts::draw(&survey, &folder).expect("cannot draw the charts");
    eprintln!("The charts are in {}", folder.display());
}
