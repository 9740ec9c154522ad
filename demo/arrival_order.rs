//! Starts one thread for each request of a script, and prints the order in which they held the
//! lock. See `--help`.

use demo::contender::Ours;
use demo::play::{Performance, play};
use demo::script;
use std::time::Duration;

const ABOUT: &str = "Plays a script of requests on real threads, and shows the order of granting.";
const COLUMNS: usize = 66;

fn main() {
    let steps = script::from_arguments("arrival_order", ABOUT);
    let performance: Performance = play::<Ours>(&steps, Duration::from_millis(5));
    script::print(&format!(
        "{}\n\n{}",
        performance.order(),
        timeline(&performance)
    ));
}

fn timeline(performance: &Performance) -> String {
    let end: Duration = performance
        .times
        .iter()
        .map(|t| t.released)
        .max()
        .unwrap_or_default();
    let column = |time: Duration| (time.div_duration_f64(end) * COLUMNS as f64).round() as usize;
    let width: usize = performance
        .steps
        .iter()
        .map(|s| s.to_string().len())
        .max()
        .unwrap_or(0);
    let mut text = String::new();
    for (step, times) in performance.steps.iter().zip(&performance.times) {
        let [asked, granted, released] = [times.asked, times.granted, times.released].map(column);
        let before: String = " ".repeat(asked);
        let waiting: String = ".".repeat(granted - asked);
        let holding: String = "#".repeat((released - granted).max(1));
        text += &format!("{step:>width$} |{before}{waiting}{holding}\n");
    }
    text + &format!(
        "\n. waiting   # holding   ({} ms from left to right)\n",
        end.as_millis()
    )
}
