//! Measures targets, and says which are met.
//!
//! A ratio is taken within each round, and the median and the range of those are shown.

use crate::runner::{Rounds, Runner};
use crate::target::Bound::{AtLeast, AtMost, Free, Within};
use crate::target::Target;
use support::workload::distance::DISTANT;
use support::workload::median;
use support::workload::table::{figure, row, show as show_table};

const HEADER: [&str; 10] = [
    "lock",
    "figure",
    "against",
    "its figure",
    "ratio",
    "range",
    "rounds",
    "round trip, ns",
    "target",
    "",
];

pub fn show(runner: &Runner, title: &str, targets: &[Target]) {
    let mut rows = vec![row("", HEADER)];
    for target in targets {
        let what = &target.what;
        let rounds = runner.interleave(what, &target.trials, target.rounds, |trial| (trial.run)());
        let all = 0..rounds.results[0].len();
        if !target.by_distance {
            rows.push(row(what, judge(target, &rounds, &Vec::from_iter(all))));
            continue;
        }
        // A round in which the cores moved counts for neither.
        for (cores, range) in [("near", 0.0..DISTANT), ("distant", DISTANT..f64::INFINITY)] {
            let stayed = |&round: &usize| {
                let ends = &rounds.round_trips[round..=round + 1];
                ends.iter().all(|trip| range.contains(trip))
            };
            let kept: Vec<_> = all.clone().filter(stayed).collect();
            rows.push(row(
                format!("{what}, {cores}"),
                judge(target, &rounds, &kept),
            ));
        }
    }
    show_table(title, &rows);
}

/// The cells under `HEADER`, from the rounds that are `kept`.
fn judge(target: &Target, rounds: &Rounds<f64>, kept: &[usize]) -> [String; 10] {
    if kept.is_empty() {
        return HEADER.map(|column| if column.is_empty() { "not seen" } else { "-" }.to_owned());
    }
    let middle = |values: &[f64]| median(kept.iter().map(|&round| values[round]));
    let figures: Vec<_> = rounds.results.iter().map(|of| middle(of)).collect();
    let by_figure = |&a: &usize, &b: &usize| figures[a].total_cmp(&figures[b]);
    let hardest = match target.bound {
        AtMost(_) => (1..figures.len()).min_by(by_figure),
        _ => (1..figures.len()).max_by(by_figure),
    };
    let rival = hardest.expect("a target has a rival");

    let (ours, theirs) = (&rounds.results[0], &rounds.results[rival]);
    let ratios = || kept.iter().map(|&round| ours[round] / theirs[round]);
    let ratio = median(ratios());
    let [low, high] = [f64::min, f64::max].map(|pick| ratios().fold(ratio, pick));
    let verdict = |met| if met { "met" } else { "MISSED" };
    let (bound, verdict) = match target.bound {
        AtLeast(least) => (format!("≥ {least}"), verdict(ratio >= least)),
        AtMost(most) => (
            format!("≤ {}", (most * 1e3).round() / 1e3),
            verdict(ratio <= most),
        ),
        Within(most) => (
            format!("{}-{most}", most.recip()),
            verdict(ratio.max(ratio.recip()) <= most),
        ),
        Free => ("none".to_owned(), ""),
    };
    [
        target.trials[0].name.clone(),
        figure(figures[0]),
        target.trials[rival].name.clone(),
        figure(figures[rival]),
        figure(ratio),
        format!("{}-{}", figure(low), figure(high)),
        kept.len().to_string(),
        figure(middle(&rounds.round_trips)),
        bound,
        verdict.to_owned(),
    ]
}
