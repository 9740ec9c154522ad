//! The targets: ours against the peer that each names, with many rounds.
//!
//! A ratio is taken within each round, and the median and the range of those are shown.

use crate::runner::Runner;
use Bound::{AtLeast, AtMost};
use std::time::Duration;
use support::workload::contended::{Load, Sample, Window};
use support::workload::table::{figure, row, show as show_table};
use support::workload::{Entrant, FIELD, MONITOR, OURS, PARKING_LOT, STD, TOKIO, median};

const ROUNDS: usize = 11;
const COUNTING: Window = Window::millis(30, 0, 120);

#[derive(Clone, Copy)]
enum Bound {
    AtLeast(f64),
    AtMost(f64),
}

struct Targets<'a> {
    runner: &'a Runner,
    rows: Vec<Vec<String>>,
}

impl Targets<'_> {
    fn judge(&mut self, what: String, ours: &[f64], (peer, theirs): (&str, &[f64]), bound: Bound) {
        let ratios: Vec<f64> = ours.iter().zip(theirs).map(|(a, b)| a / b).collect();
        let middle = |values: &[f64]| median(values.iter().copied());
        let ratio: f64 = middle(&ratios);
        let [low, high] = [f64::min, f64::max].map(|pick| ratios.iter().copied().fold(ratio, pick));
        let (target, met): (String, bool) = match bound {
            AtLeast(least) => (format!("≥ {least}"), ratio >= least),
            AtMost(most) => (format!("≤ {most}"), ratio <= most),
        };
        let cells: [String; 7] = [
            figure(middle(ours)),
            peer.to_owned(),
            figure(middle(theirs)),
            figure(ratio),
            format!("{}-{}", figure(low), figure(high)),
            target,
            if met { "met" } else { "MISSED" }.to_owned(),
        ];
        self.rows.push(row(what, cells));
    }

    fn uncontended(&mut self, label: &str, writes: bool) {
        let locks: [Entrant; 3] = [OURS, STD, PARKING_LOT];
        let times: Vec<Vec<f64>> = nanoseconds(self.runner, &locks, writes);
        let faster: usize = if median(times[1].clone()) < median(times[2].clone()) {
            1
        } else {
            2
        };
        let peer = (locks[faster].name, &times[faster][..]);
        self.judge(format!("{label}, ns"), &times[0], peer, AtMost(1.1));
    }

    /// Against whichever of `peers` is fastest.
    fn throughput(&mut self, load: Load, peers: &[Entrant], least: f64) {
        let samples = self
            .runner
            .contended(load, &[&[OURS], peers].concat(), ROUNDS, COUNTING);
        let rates: Vec<Vec<f64>> = each(&samples, |sample| sample.per_second / 1e3);
        let rate = |peer: &(&Entrant, &Vec<f64>)| median(peer.1.clone());
        let fastest = peers
            .iter()
            .zip(&rates[1..])
            .max_by(|a, b| rate(a).total_cmp(&rate(b)));
        let (peer, theirs) = fastest.expect("a peer");
        self.judge(
            format!("{load}, thousands/s"),
            &rates[0],
            (peer.name, theirs),
            AtLeast(least),
        );
    }

    fn longest_operation(&mut self) {
        let window = Window::millis(30, 300, 0);
        let samples = self
            .runner
            .contended(Load::of(64, 100), &[STD, OURS], ROUNDS, window);
        let longest: Vec<Vec<f64>> = each(&samples, |sample| sample.tail[3] / 1e3);
        let what = "longest operation at 64/100, ms: std's".to_owned();
        self.judge(what, &longest[0], (OURS.name, &longest[1]), AtLeast(30.0));
    }

    fn growth(&mut self) {
        let scale: usize = if self.runner.timed { 500 } else { 2 };
        let window: Window = if self.runner.timed {
            Window::millis(200, 0, 300)
        } else {
            Window::millis(0, 0, 1)
        };
        let cost =
            |threads: usize| 1e6 / (OURS.contended)(Load::of(threads, 100), window).per_second;
        let costs = self
            .runner
            .interleave("growth", &[OURS], 5, |_| (cost(10 * scale), cost(scale)));
        let (many, few): (Vec<f64>, Vec<f64>) = costs[0].iter().copied().unzip();
        self.judge(
            "hand-off among 5,000, µs".to_owned(),
            &many,
            ("among 500", &few),
            AtMost(2.0),
        );
    }
}

fn each(samples: &[Vec<Sample>], of: fn(&Sample) -> f64) -> Vec<Vec<f64>> {
    samples
        .iter()
        .map(|rounds: &Vec<Sample>| rounds.iter().map(of).collect())
        .collect()
}

fn nanoseconds(runner: &Runner, locks: &[Entrant], writes: bool) -> Vec<Vec<f64>> {
    let count: u64 = if runner.timed { 200_000 } else { 1 };
    runner.interleave("uncontended", locks, 41, |lock: Entrant| {
        (lock.uncontended)(writes, count).as_secs_f64() * 1e9 / count as f64
    })
}

pub fn show(runner: &Runner) {
    let wait = Duration::from_millis(if runner.timed { 1000 } else { 1 });
    let idle: Vec<f64> = std::thread::scope(|scope| {
        let waiters = FIELD.map(|lock: Entrant| scope.spawn(move || (lock.idle_cpu)(wait)));
        waiters
            .map(|waiter| waiter.join().unwrap().as_secs_f64() * 1e6)
            .to_vec()
    });
    let alone = |writes: bool| {
        nanoseconds(runner, &FIELD, writes)
            .into_iter()
            .map(median)
            .map(figure)
    };
    let rows: [Vec<String>; 4] = [
        row("", FIELD.map(|lock: Entrant| lock.name)),
        row("read, ns", alone(false)),
        row("write, ns", alone(true)),
        row(
            "CPU for a wait of 1 s, µs",
            idle.iter().copied().map(figure),
        ),
    ];
    show_table("One thread", &rows);

    let header = row(
        "",
        [
            "measured",
            "against",
            "its figure",
            "ratio",
            "range",
            "target",
            "",
        ],
    );
    let mut targets = Targets {
        runner,
        rows: vec![header],
    };
    targets.uncontended("uncontended read", false);
    targets.uncontended("uncontended write", true);
    let at_info = tracing_subscriber::fmt()
        .with_max_level(tracing::Level::INFO)
        .finish();
    tracing::subscriber::with_default(at_info, || {
        targets.uncontended("read, subscriber at INFO", false);
        targets.uncontended("write, subscriber at INFO", true);
    });
    for write_percent in support::workload::WRITE_PERCENTS {
        targets.throughput(Load::of(2, write_percent), &[STD, PARKING_LOT], 0.9);
    }
    for (load, peer, least) in [
        (Load::of(8, 10), TOKIO, 2.5),
        (Load::of(8, 100), TOKIO, 2.0),
        (Load::of(64, 100), TOKIO, 1.5),
        (Load::of(64, 100), MONITOR, 20.0),
        (Load::of(512, 100), TOKIO, 1.2),
        (Load::of(8, 100).long(), TOKIO, 0.9),
        (Load::of(8, 100).beside(2), TOKIO, 0.9),
    ] {
        targets.throughput(load, &[peer], least);
    }
    targets.longest_operation();
    targets.growth();
    let core = ("1% of a core", &[wait.as_secs_f64() * 1e4][..]);
    targets.judge(
        "CPU for a wait of 1 s, µs".to_owned(),
        &idle[..1],
        core,
        AtMost(1.0),
    );
    let size: f64 = size_of::<fifo_rwlock::RawRwLock>() as f64;
    targets.judge(
        "RawRwLock, bytes".to_owned(),
        &[size],
        ("the limit", &[128.0]),
        AtMost(1.0),
    );
    show_table("Targets", &targets.rows);
}
