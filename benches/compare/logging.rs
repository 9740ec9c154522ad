//! What a subscriber that gets none of the lock's events costs the lock, against no subscriber.
//!
//! A global subscriber cannot be removed, and a scoped one leaves its level behind. So each figure
//! is taken by a child process, which runs this program with `--logging=FIGURE,SETTING,SUBSCRIBED`.

use crate::target::Bound::{AtLeast, AtMost};
use crate::target::{Case, Target, Trial, nanoseconds, thousands};
use fifo_rwlock::RawRwLock;
use std::process::Command;
use std::{env, io};
use support::contender::{Contender, Ours, Value};
use support::workload::load::Load;
use support::workload::{Entrant, OURS, entrant, is_timed, median};
use tracing_subscriber::{filter::Targets, fmt, prelude::*, registry};

const FLAG: &str = "--logging=";

#[derive(Clone, Copy)]
enum Figure {
    Uncontended { writes: bool },
    Throughput(Load),
}

const FIGURES: [Figure; 4] = [
    Figure::Uncontended { writes: false },
    Figure::Uncontended { writes: true },
    Figure::Throughput(Load::of(2, 10).short()),
    Figure::Throughput(Load::of(2, 100).short()),
];

struct Setting {
    lock: Entrant,
    filter: &'static str,
    per_layer: bool,
}

const SETTINGS: [Setting; 4] = [
    Setting::new(OURS, "myapp=debug", false),
    Setting::new(OURS, "myapp=trace", false),
    Setting::new(OURS, "myapp=trace", true),
    Setting::new(entrant::<Untraced>(), "trace", false),
];

impl Setting {
    const fn new(lock: Entrant, filter: &'static str, per_layer: bool) -> Self {
        Self {
            lock,
            filter,
            per_layer,
        }
    }

    fn name(&self) -> String {
        let scope = if self.per_layer { " on a layer" } else { "" };
        format!("{}, `{}`{scope}", self.lock.name, self.filter)
    }

    fn subscribe(&self) {
        let filter: Targets = self.filter.parse().unwrap();
        let log = fmt::layer().with_writer(io::sink);
        if self.per_layer {
            registry().with(log.with_filter(filter)).init();
        } else {
            registry().with(log).with(filter).init();
        }
    }
}

struct Untraced(Ours);

impl Default for Untraced {
    fn default() -> Self {
        Self(Ours::from_raw(RawRwLock::untraced(), Value::default()))
    }
}

impl Contender for Untraced {
    const NAME: &'static str = "untraced";

    #[inline]
    fn reading<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
        self.0.reading(section)
    }

    #[inline]
    fn writing<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
        self.0.writing(section)
    }
}

pub fn targets() -> Vec<Target> {
    let mut targets = Vec::new();
    for (f, figure) in FIGURES.into_iter().enumerate() {
        let (what, bound) = match figure {
            Figure::Uncontended { writes: false } => ("uncontended read, ns".into(), AtMost(1.1)),
            Figure::Uncontended { writes: true } => ("uncontended write, ns".into(), AtMost(1.1)),
            Figure::Throughput(load) => (format!("{load}, thousands/s"), AtLeast(0.9)),
        };
        for (s, setting) in SETTINGS.iter().enumerate() {
            let trials = [
                Trial::new(setting.name(), move || ask_a_child(f, s, true)),
                Trial::new("no subscriber", move || ask_a_child(f, s, false)),
            ];
            targets.push(Target::new(&what, trials, bound).picked_by([Case::Logging]));
        }
    }
    targets
}

fn ask_a_child(figure: usize, setting: usize, subscribed: bool) -> f64 {
    let program = Command::new(env::current_exe().unwrap());
    ask(program, figure, setting, subscribed)
}

/// The nanoseconds of an uncontended request with no subscriber, in any build of this `program`.
#[cfg(feature = "record")]
pub fn uncontended_in(program: Command, writes: bool) -> f64 {
    ask(program, writes.into(), 0, false)
}

fn ask(mut program: Command, figure: usize, setting: usize, subscribed: bool) -> f64 {
    let output = program
        .arg(format!("{FLAG}{figure},{setting},{}", u8::from(subscribed)))
        .args(is_timed().then_some("--bench"))
        .output()
        .unwrap();
    assert!(output.status.success(), "the child failed: {output:?}");
    let printed = String::from_utf8(output.stdout).unwrap();
    printed.trim().parse().unwrap()
}

/// Takes the figure that the command line asks for, if this process is such a child.
pub fn measure_as_a_child() -> Option<f64> {
    let argument = env::args().find(|argument| argument.starts_with(FLAG))?;
    let mut numbers = argument[FLAG.len()..].split(',');
    let [figure, setting, subscribed] =
        [(); 3].map(|()| numbers.next().unwrap().parse::<usize>().unwrap());
    let setting = &SETTINGS[setting];
    if subscribed == 1 {
        setting.subscribe();
    }
    Some(match FIGURES[figure] {
        Figure::Uncontended { writes } => {
            median((0..11).map(|_| nanoseconds(setting.lock, writes)))
        }
        Figure::Throughput(load) => thousands(setting.lock, load),
    })
}
