//! The reader's response under each lock, and what each real-time lock costs.

use hdrhistogram::Histogram;
use std::hint::black_box;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};
use support::classic::{Classic, plain_monitor::PlainMonitor};
use support::contender::{CEILING, Contender, Ours, OursInheriting, OursWithCeiling};
use support::linux::realtime::Scheduling;
use support::peers::{ParkingLot, ParkingLotFair, Pthread, Std, Tokio};
use support::workload::contended::{histogram, operate, tail};
use support::workload::table::{figure, row, show};
use support::workload::{Entrant, OURS, entrant, median, steps_in, work};

const READER: Scheduling = Scheduling::fifo(CEILING as u32);
const PERIOD: Duration = Duration::from_millis(1);
const WRITERS: usize = 4;
const SECTION: Duration = Duration::from_micros(20);
const BETWEEN: Duration = Duration::from_micros(80);

type Cycles = fn(u32) -> Histogram<u64>;

/// The times from when each cycle was due until its read was released. They start before the
/// request, since under a ceiling the reader may wait for the CPU instead of for the lock.
fn cycles<L: Contender, const READS: bool>(count: u32) -> Histogram<u64> {
    let (lock, over) = (L::default(), AtomicBool::new(false));
    let (inside, outside) = (steps_in(SECTION), steps_in(BETWEEN));
    thread::scope(|scope| {
        for _ in 0..WRITERS {
            scope.spawn(|| {
                while !over.load(Relaxed) {
                    black_box(operate(&lock, true, work(black_box(3), outside), inside));
                }
            });
        }
        let reader = scope.spawn(|| {
            READER.apply();
            let mut times: Histogram<u64> = histogram();
            let mut due = Instant::now();
            for _ in 0..count {
                // Cycles that an overrun has missed are dropped, not run late.
                while due <= Instant::now() {
                    due += PERIOD;
                }
                thread::sleep(due.saturating_duration_since(Instant::now()));
                if READS {
                    black_box(operate(&lock, false, 3, 100));
                }
                times.saturating_record(due.elapsed().as_nanos() as u64);
            }
            over.store(true, Relaxed);
            times
        });
        reader.join().unwrap()
    })
}

fn subject<L: Contender>() -> (&'static str, Cycles) {
    (L::NAME, cycles::<L, true>)
}

pub fn main() {
    let (rounds, count): (u32, u32) = if support::workload::is_timed() {
        (8, 1000)
    } else {
        (1, 2)
    };
    let subjects: [(&str, Cycles); 10] = [
        ("no lock: waking alone", cycles::<Std, false>),
        subject::<OursInheriting>(),
        subject::<OursWithCeiling>(),
        subject::<Ours>(),
        subject::<Std>(),
        subject::<ParkingLot>(),
        subject::<ParkingLotFair>(),
        subject::<Pthread>(),
        subject::<Tokio>(),
        subject::<Classic<PlainMonitor>>(),
    ];
    let mut totals: [Histogram<u64>; 10] = subjects.map(|_| histogram());
    for round in 1..=rounds {
        eprintln!("round {round} of {rounds}");
        totals
            .iter_mut()
            .zip(subjects)
            .for_each(|(total, (_, run))| *total += run(count));
    }
    let mut rows: Vec<Vec<String>> = vec![row("", ["p50", "p99", "p99.9", "maximum"])];
    rows.extend(
        subjects
            .iter()
            .zip(&totals)
            .map(|((name, _), t)| row(name, tail(t).map(figure))),
    );
    show("The reader's response in µs", &rows);

    let cost = |lock: Entrant, own: Scheduling| -> String {
        let once =
            move |_| (lock.uncontended)(true, count.into()).as_secs_f64() * 1e9 / f64::from(count);
        let measure = move || {
            own.apply();
            median((0..rounds).map(once))
        };
        figure(thread::spawn(measure).join().unwrap())
    };
    let threads = [Scheduling::NORMAL, Scheduling::fifo(10), READER];
    let line = |lock: Entrant| row(lock.name, threads.map(|own| cost(lock, own)));
    let header = row(
        "",
        [
            "time-sharing thread",
            "real-time, below the ceiling",
            "at the ceiling",
        ],
    );
    show(
        "An uncontended acquire and release in ns",
        &[
            header,
            line(OURS),
            line(entrant::<OursInheriting>()),
            line(entrant::<OursWithCeiling>()),
        ],
    );
}
