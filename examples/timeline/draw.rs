//! Draws the lanes.

use crate::lanes::{Bar, Kind, Lane};
use plotters::prelude::*;
use std::error::Error;

const WAITING: RGBColor = RGBColor(205, 205, 205);
const READING: RGBColor = RGBColor(0, 114, 178);
const WRITING: RGBColor = RGBColor(213, 94, 0);
const FONT: (&str, u32) = ("sans-serif", 17);

pub fn svg(lock: &str, lanes: &[Lane]) -> Result<String, Box<dyn Error>> {
    let mut svg = String::new();
    let height: u32 = 140 + 36 * lanes.len() as u32;
    let page = SVGBackend::with_string(&mut svg, (900, height)).into_drawing_area();
    page.fill(&WHITE)?;
    let bars = || lanes.iter().flat_map(|lane: &Lane| &lane.bars);
    let end: f64 = bars().map(|bar: &Bar| bar.span.end).fold(1.0, f64::max);
    // Lane n is centred on -n, so that the first is at the top.
    let centres: Vec<f64> = (0..lanes.len()).map(|n: usize| -(n as f64)).collect();
    let (plot, legend) = page.split_vertically(height - 36);
    let mut chart = ChartBuilder::on(&plot)
        .caption(
            format!("Who waited for and who held the lock: {lock}"),
            ("sans-serif", 22),
        )
        .margin(10)
        .x_label_area_size(42)
        .y_label_area_size(130)
        .build_cartesian_2d(-1.0..end + 1.0, 0.5 - lanes.len() as f64..0.5)?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .disable_y_mesh()
        .disable_y_axis()
        .label_style(FONT)
        .x_desc("milliseconds")
        .x_label_formatter(&|time: &f64| format!("{time}"))
        .draw()?;

    let area = chart.plotting_area();
    for (lane, &y) in lanes.iter().zip(&centres) {
        let (_, top) = chart.backend_coord(&(0.0, y));
        page.draw(&Text::new(lane.thread.as_str(), (14, top - 7), FONT))?;
        for Bar {
            kind,
            span,
            expedited,
        } in &lane.bars
        {
            let colour: RGBColor = match kind {
                Kind::Waiting | Kind::GaveUp => WAITING,
                Kind::Reading => READING,
                Kind::Writing => WRITING,
            };
            area.draw(&Rectangle::new(
                [(span.start, y + 0.3), (span.end, y - 0.3)],
                colour.filled(),
            ))?;
            if *kind == Kind::GaveUp {
                area.draw(&Cross::new((span.end, y), 7, BLACK.stroke_width(3)))?;
            }
            if *expedited {
                area.draw(&TriangleMarker::new((span.start, y), 9, BLACK.filled()))?;
            }
        }
    }

    let labels: [&str; 5] = ["waiting", "reading", "writing", "expedited", "timed out"];
    let left = |index: usize| 150 + 140 * index as i32;
    for (index, label) in labels.into_iter().enumerate() {
        legend.draw(&Text::new(label, (left(index) + 32, 9), FONT))?;
    }
    for (index, colour) in [WAITING, READING, WRITING].into_iter().enumerate() {
        legend.draw(&Rectangle::new(
            [(left(index), 6), (left(index) + 24, 24)],
            colour.filled(),
        ))?;
    }
    legend.draw(&TriangleMarker::new((left(3) + 16, 17), 9, BLACK.filled()))?;
    legend.draw(&Cross::new((left(4) + 16, 15), 7, BLACK.stroke_width(3)))?;
    page.present()?;
    drop(chart);
    drop((page, plot, legend));
    Ok(svg)
}
