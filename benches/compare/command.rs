//! The command line.

use crate::runner::Runner;
use crate::{charts, survey, targets};
use std::path::Path;
use std::process;
use std::time::Instant;

pub fn main() {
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
        timed: support::workload::is_timed(),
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
