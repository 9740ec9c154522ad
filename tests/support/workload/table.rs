//! Results as Markdown tables that also read well on a terminal.

use crate::script::print;
use std::time::Duration;

/// The first row is the header.
pub fn show(title: &str, rows: &[Vec<String>]) {
    let width = |column: usize| {
        rows.iter()
            .map(|row| row[column].chars().count())
            .fold(3, usize::max)
    };
    let widths: Vec<usize> = (0..rows[0].len()).map(width).collect();
    let line = |row: &Vec<String>| -> String {
        let cells =
            row.iter()
                .zip(&widths)
                .enumerate()
                .map(|(column, (cell, &width))| match column {
                    0 => format!("| {cell:<width$} "),
                    _ => format!("| {cell:>width$} "),
                });
        cells.collect::<String>() + "|\n"
    };
    let mut rule: Vec<String> = widths
        .iter()
        .map(|width| "-".repeat(width - 1) + ":")
        .collect();
    rule[0] = "-".repeat(widths[0]);
    let body: String = [&rows[0], &rule]
        .into_iter()
        .chain(&rows[1..])
        .map(line)
        .collect();
    print(&format!("\n{title}\n\n{body}"));
}

pub fn row(label: impl ToString, cells: impl IntoIterator<Item = impl ToString>) -> Vec<String> {
    [label.to_string()]
        .into_iter()
        .chain(cells.into_iter().map(|cell| cell.to_string()))
        .collect()
}

/// With no more decimals than the noise allows.
pub fn figure(value: f64) -> String {
    match value {
        100.0.. => format!("{value:.0}"),
        10.0.. => format!("{value:.1}"),
        _ => format!("{value:.2}"),
    }
}

/// Of at least one time, in µs.
pub fn median_and_maximum(times: impl IntoIterator<Item = Duration>) -> String {
    let mut times = Vec::from_iter(times);
    times.sort_unstable();
    let micros = |index: usize| figure(times[index].as_secs_f64() * 1e6);
    format!("{} / {}", micros(times.len() / 2), micros(times.len() - 1))
}
