//! A control loop misses a deadline, and the recorder says who was in its way.
//!
//! The loop only stops the recorder, which never blocks or allocates. Another thread then explains the
//! late request, prints the table of sites, and saves a trace for <https://ui.perfetto.dev> or
//! `chrome://tracing`. The argument is the trace's path.
//!
//! In a new project it needs `cargo add fifo-rwlock --path PATH_TO_THE_CLONE --features record`.

use fifo_rwlock::{RawRwLock, RwLock, record};
use std::fs::File;
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

const PERIOD: Duration = Duration::from_millis(1);
/// The longest that the loop can afford to wait for the lock.
const DEADLINE: Duration = Duration::from_millis(5);

static POSE: RwLock<f64> = RwLock::from_raw(RawRwLock::named("pose"), 0.0);
static IS_RUNNING: AtomicBool = AtomicBool::new(true);

/// Returns once it has missed its deadline.
fn control() {
    record::prepare_thread(1024);
    loop {
        let start = Instant::now();
        *POSE.write() += 0.5;
        if start.elapsed() > DEADLINE {
            return record::stop();
        }
        thread::sleep(PERIOD);
    }
}

fn display() {
    while IS_RUNNING.load(Relaxed) {
        let pose = POSE.read();
        // It draws the pose.
        thread::sleep(Duration::from_micros(200));
        drop(pose);
        thread::sleep(3 * PERIOD);
    }
}

fn logger() {
    while IS_RUNNING.load(Relaxed) {
        thread::sleep(30 * PERIOD);
        let _pose = POSE.read();
        // The mistake: it keeps the lock while it waits for a slow disk.
        thread::sleep(12 * PERIOD);
    }
}

fn spawn(name: &str, work: fn()) -> thread::JoinHandle<()> {
    let builder = thread::Builder::new().name(name.to_owned());
    builder.spawn(work).expect("cannot start a thread")
}

fn main() -> ExitCode {
    record::start();
    let others = [spawn("display", display), spawn("logger", logger)];
    spawn("control", control).join().unwrap();

    let recording = record::capture();
    let is_control = |entry: &&record::Entry| entry.thread_name.as_deref() == Some("control");
    let late = recording.entries().iter().rfind(is_control).unwrap();
    println!("{}\n\n{recording}\n", recording.explain(late));

    IS_RUNNING.store(false, Relaxed);
    others.into_iter().for_each(|other| other.join().unwrap());

    let path = std::env::args().nth(1).unwrap_or("trace.json".to_owned());
    match File::create(&path).and_then(|file| recording.write_trace(file)) {
        Ok(()) => println!("The trace is in {path}"),
        Err(error) => {
            eprintln!("cannot write {path}: {error}");
            return ExitCode::FAILURE;
        }
    }
    ExitCode::SUCCESS
}
