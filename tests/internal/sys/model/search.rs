//! Runs a model under every schedule within some bounds, and reports the one that fails.

use super::{atomic, kernel, stacks, stage};
use std::cell::{Cell, RefCell};
use std::io::{self, Write};
use std::panic::{self, Location};
use std::sync::atomic::Ordering::{self, Relaxed};
use std::sync::{LazyLock, Once};
use std::{env, process};

/// How many of these one run may have.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bounds {
    pub(crate) preemptions: usize,
    pub(crate) stale_reads: usize,
}

struct Step {
    thread: usize,
    place: &'static Location<'static>,
    action: &'static str,
    value: u32,
}

std::thread_local! {
    static TITLE: RefCell<Option<String>> = const { RefCell::new(None) };
    static RUNS: Cell<u64> = const { Cell::new(0) };
    static STALE_READS_LEFT: Cell<usize> = const { Cell::new(0) };
    static STEPS: RefCell<Vec<Step>> = const { RefCell::new(Vec::new()) };
}

/// How many pre-emptions to add to every bound.
pub(crate) fn deeper() -> isize {
    env::var("FIFO_RWLOCK_DEEPER").map_or(0, |more| more.parse().expect("a whole number"))
}

/// Runs `model` under every schedule within `bounds`. The first failure ends the process, since
/// a thread whose token is queued cannot unwind.
pub(crate) fn explore(name: &str, mut bounds: Bounds, model: impl Fn() + Send + Sync + 'static) {
    bounds.preemptions = bounds.preemptions.saturating_add_signed(deeper());
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(bounds.preemptions);
    builder.max_branches = 10_000;

    report_failures();
    let test = std::thread::current();
    TITLE.set(Some(format!(
        "{} on {name}, {bounds:?}",
        test.name().unwrap_or("a model")
    )));
    RUNS.set(0);
    stacks::reusing(|| {
        builder.check(move || {
            RUNS.set(RUNS.get() + 1);
            STALE_READS_LEFT.set(bounds.stale_reads);
            STEPS.with_borrow_mut(Vec::clear);
            atomic::reset();
            kernel::reset();
            stage::reset();
            model();
        });
    });
    println!("{}: {} runs", TITLE.take().unwrap(), RUNS.get());
}

fn report_failures() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |failure| {
            let title = TITLE.with_borrow(Clone::clone);
            let Some(title) = title.filter(|_| failure.payload_as_str().is_some()) else {
                return usual(failure);
            };
            // Not `eprintln`, which the test harness would capture.
            let mut out = io::stderr().lock();
            for Step {
                thread,
                place,
                action,
                value,
            } in STEPS.take()
            {
                let indent = 4 * thread;
                _ = writeln!(out, "{:indent$}{thread}: {place} {action} {value:#x}", "");
            }
            _ = writeln!(out, "FAILED: {title}, run {}: {failure}", RUNS.get());
            process::exit(101);
        }));
    });
}

/// Records a step of the calling thread, for the report.
#[track_caller]
pub(super) fn note(action: &'static str, value: u32) {
    let step = Step {
        thread: kernel::current(),
        place: Location::caller(),
        action,
        value,
    };
    STEPS.with_borrow_mut(|steps| steps.push(step));
}

pub(super) fn may_read_stale() -> bool {
    STALE_READS_LEFT.get() > 0 && stage::is_exploring()
}

#[track_caller]
pub(super) fn note_stale(value: u32) {
    STALE_READS_LEFT.set(STALE_READS_LEFT.get().saturating_sub(1));
    note("reads the stale", value);
}

/// The caller's `order`, unless `tools/weaken.py` has asked for that one to be relaxed.
#[track_caller]
pub(super) fn ordering(order: Ordering) -> Ordering {
    static WEAKENED: LazyLock<Option<(String, u32)>> = LazyLock::new(|| {
        let place = env::var("FIFO_RWLOCK_WEAKEN").ok()?;
        let (file, line) = place.split_once(':').expect("FILE:LINE");
        Some((file.into(), line.parse().expect("FILE:LINE")))
    });

    let caller = Location::caller();
    match &*WEAKENED {
        Some((file, line)) if *line == caller.line() && file == caller.file() => Relaxed,
        _ => order,
    }
}
