//! Runs a small control system, and draws what its lock's events say happened.
//!
//! Usage: `cargo run --example timeline -- [FILE]`, which writes `timeline.svg` by default.
//!
//! In a new project, with this folder as `src`, it needs:
//! - `cargo add fifo-rwlock --path PATH_TO_THE_CLONE`
//! - `cargo add tracing@0.1 tracing-subscriber@0.3`
//! - `cargo add plotters@0.3 --no-default-features --features svg_backend`
//! - `cargo add --dev roxmltree@0.21`, for its test

mod draw;
mod events;
mod lanes;

use events::Event;
use fifo_rwlock::{RawRwLock, Request, RwLock, reader, writer};
use std::path::PathBuf;
use std::process::ExitCode;
use std::thread::{self, sleep};
use std::time::Duration;

static GAIN: RwLock<f64> = RwLock::from_raw(RawRwLock::named("gain"), 1.0);

const USAGE: &str = "Usage: cargo run --example timeline -- [FILE]";

fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

fn sensor() {
    for _ in 0..3 {
        reader!(GAIN, { sleep(ms(14)) });
        sleep(ms(8));
    }
}

fn calibrator() {
    writer!(gain = GAIN, {
        sleep(ms(30));
        *gain *= 1.02;
    });
}

/// A late record is worthless, so it gives up rather than wait long.
fn logger() {
    for _ in 0..2 {
        let _skipped_if_late = reader!(GAIN, Request::timeout(ms(12)), { sleep(ms(4)) });
        sleep(ms(32));
    }
}

fn emergency_stop() {
    let stopped = writer!(gain = GAIN, Request::new().expedited(), {
        *gain = 0.0;
        sleep(ms(8));
    });
    stopped.expect("a request with no limit cannot fail");
}

fn run_the_plant() {
    let cast: [(&str, u64, fn()); 6] = [
        ("sensor 1", 0, sensor),
        ("sensor 2", 3, sensor),
        ("sensor 3", 6, sensor),
        ("calibrator", 10, calibrator),
        ("logger", 24, logger),
        ("emergency stop", 40, emergency_stop),
    ];
    thread::scope(|scope| {
        for (name, start, part) in cast {
            let thread = thread::Builder::new().name(name.to_owned());
            let play = move || {
                sleep(ms(start));
                part();
            };
            thread
                .spawn_scoped(scope, play)
                .expect("cannot start a thread");
        }
    });
}

fn main() -> ExitCode {
    let arguments: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let path: PathBuf = match arguments.as_slice() {
        [] => "timeline.svg".into(),
        [path] if !path.to_string_lossy().starts_with('-') => path.clone(),
        [help] if help == "--help" || help == "-h" => {
            println!("Draws a control system's use of its lock as an SVG file.\n\n{USAGE}");
            return ExitCode::SUCCESS;
        }
        [.., bad] => {
            eprintln!("timeline: did not expect `{}`\n{USAGE}", bad.display());
            return ExitCode::from(2);
        }
    };
    let told = events::listen();
    run_the_plant();
    let events: Vec<Event> = told.try_iter().collect();
    let svg: String = draw::svg(events[0].field("lock"), &lanes::of(&events)).expect("cannot draw");
    if let Err(error) = std::fs::write(&path, svg) {
        eprintln!("timeline: cannot write {}: {error}", path.display());
        return ExitCode::FAILURE;
    }
    println!("Drew {} events in {}", events.len(), path.display());
    ExitCode::SUCCESS
}

#[test]
fn names_with_markup_stay_text() {
    const LOCK: &str = "<b>gain</b> & \"bias\"";
    const THREAD: &str = "</text><x y='&amp;'>";
    let told = events::listen();
    let work = || {
        let lock = RwLock::from_raw(RawRwLock::named(LOCK), 0);
        reader!(lock, {
            writer!(lock, Request::timeout(ms(20)).expedited(), {}).unwrap_err();
            let abandoned = Request::new().cancel_on(&fifo_rwlock::Cancellation::new());
            writer!(lock, abandoned, {}).unwrap_err()
        });
    };
    thread::Builder::new()
        .name(THREAD.into())
        .spawn(work)
        .unwrap()
        .join()
        .unwrap();
    let events: Vec<Event> = told.try_iter().collect();
    let lanes = lanes::of(&events);
    let bars: Vec<_> = lanes[0]
        .bars
        .iter()
        .map(|bar| (bar.kind, bar.expedited))
        .collect();
    assert_eq!(
        bars,
        [
            (lanes::Kind::GaveUp, true),
            (lanes::Kind::GaveUp, false),
            (lanes::Kind::Reading, false)
        ]
    );

    let svg = draw::svg(events[0].field("lock"), &lanes).unwrap();
    let document = roxmltree::Document::parse(&svg).unwrap();
    for name in [LOCK, THREAD] {
        assert!(
            document
                .descendants()
                .any(|node| node.text().is_some_and(|t| t.contains(name)))
        );
    }
}
