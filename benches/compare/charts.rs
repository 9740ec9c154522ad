//! Throughput and tail against threads, as SVG.

use crate::survey::Survey;
use plotters::prelude::*;
use std::error::Error;
use std::ops::Range;
use std::path::Path;
use support::workload::contended::Sample;
use support::workload::load::Load;
use support::workload::{FIELD, THREADS};

/// The Okabe-Ito palette, which colour-blind readers can tell apart. Ours are the first two.
const COLOURS: [RGBColor; 8] = [
    RGBColor(213, 94, 0),
    RGBColor(230, 159, 0),
    RGBColor(0, 114, 178),
    RGBColor(86, 180, 233),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(0, 0, 0),
    RGBColor(153, 153, 153),
];

const LABELLED_THREADS: [f64; 7] = [2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 512.0];

pub fn draw(survey: &Survey, folder: &Path) -> Result<(), Box<dyn Error>> {
    std::fs::create_dir_all(folder)?;
    let title = "Thousands of operations a second (higher is better)";
    chart(
        survey,
        &folder.join("throughput.svg"),
        title,
        0.1..1e4,
        |s| s.per_second / 1e3,
    )?;
    let title = "Longest operation in milliseconds (lower is better)";
    chart(survey, &folder.join("tail.svg"), title, 0.01..1e4, |s| {
        s.tail[3] / 1e3
    })
}

fn chart(
    survey: &Survey,
    path: &Path,
    title: &str,
    range: Range<f64>,
    of: fn(&Sample) -> f64,
) -> Result<(), Box<dyn Error>> {
    let page = SVGBackend::new(path, (960, 440)).into_drawing_area();
    page.fill(&WHITE)?;
    let (plots, legend) = page
        .titled(title, ("sans-serif", 22))?
        .split_horizontally(800);
    for (area, write_percent) in plots.split_evenly((1, 2)).iter().zip([10, 100]) {
        let mut chart = ChartBuilder::on(area)
            .caption(format!("{write_percent}% writes"), ("sans-serif", 18))
            .margin(12)
            .x_label_area_size(42)
            .y_label_area_size(62)
            .build_cartesian_2d(
                (1.6..640.0)
                    .log_scale()
                    .with_key_points(LABELLED_THREADS.to_vec()),
                range.clone().log_scale(),
            )?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .label_style(("sans-serif", 15))
            .x_desc("threads")
            .x_label_formatter(&|threads: &f64| format!("{threads}"))
            .y_label_formatter(&|value: &f64| format!("{}", *value as f32))
            .draw()?;
        for (index, (lock, colour)) in FIELD.into_iter().zip(COLOURS).enumerate().rev() {
            let value = |threads| {
                survey
                    .median(Load::of(threads, write_percent), lock, of)
                    .expect("the survey covers the charts")
            };
            let points = THREADS.map(|t: usize| (t as f64, value(t).clamp(range.start, range.end)));
            let style = colour.filled().stroke_width(if index < 2 { 4 } else { 2 });
            chart.draw_series(LineSeries::new(points, style).point_size(3))?;
        }
    }
    for ((lock, colour), y) in FIELD.into_iter().zip(COLOURS).zip((60..).step_by(26)) {
        legend.draw(&Rectangle::new([(0, y + 4), (22, y + 9)], colour.filled()))?;
        legend.draw(&Text::new(lock.name, (30, y), ("sans-serif", 17)))?;
    }
    Ok(page.present()?)
}
