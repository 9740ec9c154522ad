//! What the recorder costs: `cargo bench --features record --bench compare -- record`.
//!
//! The stopped recorder is compared with this same benchmark built without the feature, which the first
//! row has cargo build.

use crate::logging::uncontended_in;
use crate::target::Bound::{AtLeast, AtMost, Free};
use crate::target::{Target, Trial, limit, nanoseconds, thousands, throughput};
use fifo_rwlock::RwLock;
use fifo_rwlock::record::{self, Recording};
use std::hint::black_box;
use std::process::Command;
use std::time::Instant;
use std::{env, fs, io, thread};
use support::contender::{Contender, Ours, OursInheriting, Value};
use support::workload::load::Load;
use support::workload::{DELEGATED, Entrant, OURS, entrant, is_timed};

/// A lock, with the two readings of the clock that any recorder needs.
#[derive(Default)]
struct Clocked<L>(L);

fn clocked<R>(section: impl FnOnce() -> R) -> R {
    black_box(Instant::now());
    let result = section();
    black_box(Instant::now());
    result
}

impl<L: Contender> Contender for Clocked<L> {
    const NAME: &'static str = "two clock readings";

    #[inline]
    fn reading<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
        self.0.reading(|value| clocked(|| section(value)))
    }

    #[inline]
    fn writing<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
        self.0.writing(|value| clocked(|| section(value)))
    }
}

const CLOCKED: Entrant = entrant::<Clocked<Ours>>();
const INHERITING: Entrant = entrant::<OursInheriting>();

fn recording<T>(work: impl FnOnce() -> T) -> T {
    record::start();
    let result = work();
    record::stop();
    result
}

/// `count`, or a hundredth of it under `cargo test`.
fn scaled(count: usize) -> usize {
    if is_timed() { count } else { count / 100 }
}

pub fn targets() -> Vec<Target> {
    let mut targets = Vec::new();
    for (access, writes) in [("read", false), ("write", true)] {
        let what = format!("uncontended {access}, ns");
        let stopped = [
            Trial::new("stopped", move || uncontended_in(this_program(), writes)),
            Trial::new("without the feature", move || {
                uncontended_in(without_the_feature(), writes)
            }),
        ];
        let running = [
            Trial::new("recording", move || recording(|| nanoseconds(OURS, writes))),
            Trial::new(CLOCKED.name, move || nanoseconds(CLOCKED, writes)),
        ];
        targets.push(Target::new(&what, stopped, AtMost(1.1)));
        targets.push(Target::new(&what, running, AtMost(1.5)).rounds(21));
    }
    for load in [Load::of(2, 100), Load::of(8, 100)] {
        for lock in [OURS, DELEGATED, INHERITING] {
            let trials = [
                Trial::new(format!("{}, recording", lock.name), move || {
                    recording(|| thousands(lock, load))
                }),
                Trial::new("stopped", move || thousands(lock, load)),
            ];
            targets.push(Target::new(
                format!("{load}, thousands/s"),
                trials,
                AtLeast(0.75),
            ));
        }
    }
    // The most that any recorder could keep of the throughput, since it has to read the clock in the hold.
    for locks in [
        [CLOCKED, OURS],
        [entrant::<Clocked<OursInheriting>>(), INHERITING],
    ] {
        targets.push(throughput(&locks, Load::of(2, 100), Free));
    }
    let locks = Trial::new("a million locks", || growth(1_000_000, use_a_new_lock));
    let in_a_thread = || thread::spawn(use_a_new_lock).join().unwrap();
    let threads = Trial::new("100,000 threads", move || growth(100_000, in_a_thread));
    targets.extend([locks, threads].map(|trial| limit("growth of memory, kB", trial, 100.0)));
    targets.extend([
        tenfold("capture", |_| drop(black_box(record::capture()))),
        tenfold("write_trace", |recording| {
            recording
                .write_trace(black_box(&mut io::sink() as &mut dyn io::Write))
                .unwrap()
        }),
    ]);
    targets
}

fn this_program() -> Command {
    Command::new(env::current_exe().unwrap())
}

fn without_the_feature() -> Command {
    if !is_timed() {
        return this_program();
    }
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["bench", "--quiet", "--bench", "compare"]);
    cargo.args((!cfg!(feature = "tracing")).then_some("--no-default-features"));
    cargo
        .arg("--")
        .current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/.."));
    cargo
}

fn use_a_new_lock() {
    *black_box(Box::new(RwLock::new(0))).write() += 1;
}

/// How many kilobytes the process's own pages grow by while it records `count` calls of `work`. Some
/// earlier calls fill the ring.
fn growth(count: usize, work: fn()) -> f64 {
    let kilobytes = || -> f64 {
        let status = fs::read_to_string("/proc/self/status").unwrap();
        let mut words = status
            .split_whitespace()
            .skip_while(|&word| word != "RssAnon:");
        words.nth(1).unwrap().parse().unwrap()
    };
    recording(|| {
        (0..scaled(2000)).for_each(|_| work());
        let before = kilobytes();
        (0..scaled(count)).for_each(|_| work());
        kilobytes() - before
    })
}

/// The time of `work` for each entry, among a million entries against a tenth of that.
fn tenfold(name: &str, work: fn(&Recording)) -> Target {
    let trials = [1_000_000, 100_000].map(|count| {
        Trial::new(format!("{count} entries"), move || {
            let recording = fill(scaled(count));
            // Otherwise only the smaller case would find its pages mapped already.
            #[cfg(target_env = "gnu")]
            // SAFETY: the call only gives free memory back to the system.
            unsafe {
                libc::malloc_trim(0)
            };
            let start = Instant::now();
            work(&recording);
            start.elapsed().as_secs_f64() * 1e9 / recording.entries().len() as f64
        })
    });
    Target::new(format!("{name}, ns for each entry"), trials, AtMost(1.5)).rounds(3)
}

/// Records `count` entries on four threads at once, so that a capture has to merge them.
fn fill(count: usize) -> Recording {
    let barrier = std::sync::Barrier::new(4);
    let work = || {
        record::prepare_thread(count / 4);
        barrier.wait();
        (0..count / 4).for_each(|_| use_a_new_lock());
    };
    recording(|| {
        thread::scope(|scope| {
            // To join a thread, unlike leaving its scope, waits until it has given its buffer back.
            [(); 4]
                .map(|()| scope.spawn(work))
                .map(|thread| thread.join().unwrap())
        })
    });
    record::capture()
}
