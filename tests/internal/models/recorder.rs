//! Models of the recorder: `capture`, `start` and `stop` against a thread that records.
//!
//! The recorder's files are compiled again here, with loom's atomics and the smallest tables. They use
//! no lock of this crate's, so these models need none of the modelled kernel.

#![allow(dead_code, reason = "the models use only a part of the recorder")]

#[path = "../../../src/record/buffer.rs"]
mod buffer;
#[path = "../../../src/record/capture.rs"]
mod capture;
#[path = "../../../src/record/recording.rs"]
mod recording;
#[path = "../../../src/record/slot.rs"]
mod slot;
#[path = "../../../src/record/stored.rs"]
mod stored;
#[path = "../../../src/record/switch.rs"]
mod switch;
#[path = "../../../src/record/values.rs"]
mod values;
#[expect(clippy::modulo_one, reason = "the table has one site")]
#[path = "../../../src/record/writer.rs"]
mod writer;

use crate::Access::Write;
use buffer::Buffer;
use recording::Recording;
use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::panic::Location;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::{self, Relaxed};
use std::time::{Duration, Instant};
use switch::Switch;
use writer::{Call, Writer};

const MAX_OPEN: usize = 1;
const MAX_SITES: usize = 1;

std::thread_local!(static STALE_READS_LEFT: Cell<usize> = const { Cell::new(0) });

/// Loom's atomic, with a bound on a run's stale reads. What loom stores is the index of a value, which
/// tells a stale read from a fresh one.
struct AtomicU64 {
    index: loom::sync::atomic::AtomicUsize,
    values: RefCell<Vec<u64>>,
}

// SAFETY: loom runs all the threads of a model on one real thread.
unsafe impl Sync for AtomicU64 {}

impl AtomicU64 {
    fn new(value: u64) -> Self {
        Self {
            index: loom::sync::atomic::AtomicUsize::new(0),
            values: RefCell::new(vec![value]),
        }
    }

    fn load(&self, order: Ordering) -> u64 {
        let index = match STALE_READS_LEFT.get() {
            // A compare-and-swap that fails reads the newest value.
            0 => (self.index.compare_exchange(usize::MAX, 0, Relaxed, order)).unwrap_err(),
            _ => self.index.load(order),
        };
        let values = self.values.borrow();
        let is_stale = index + 1 < values.len();
        STALE_READS_LEFT.set(STALE_READS_LEFT.get().saturating_sub(is_stale.into()));
        values[index]
    }

    /// One thread at a time writes each atomic of these models.
    fn store(&self, value: u64, order: Ordering) {
        let index = self.values.borrow().len();
        self.index.store(index, order);
        self.values.borrow_mut().push(value);
    }

    fn update(&self, set: Ordering, fetch: Ordering, change: impl FnOnce(u64) -> u64) {
        self.store(change(self.load(fetch)), set);
    }

    fn fetch_and(&self, mask: u64, order: Ordering) {
        self.update(order, Relaxed, |value| value & mask);
    }
}

struct Mutex<T>(loom::sync::Mutex<T>);

impl<T> Mutex<T> {
    fn new(value: T) -> Self {
        Self(loom::sync::Mutex::new(value))
    }

    fn lock(&self) -> loom::sync::MutexGuard<'_, T> {
        self.0.lock().unwrap()
    }
}

/// The recorder, with two buffers whose rings have one entry each.
///
/// The request `n` is for the lock whose name is `NAMES[n]` and whose id is `n`. It asks at `10 * n`
/// nanoseconds, is granted at `11 * n`, and ends at `12 * n`.
struct Recorder {
    switch: Switch,
    buffers: [Buffer; 2],
}

const NAMES: [&str; 3] = ["", "a", "bb"];

impl Recorder {
    fn writer(&self, index: usize) -> Writer<'_> {
        Writer::new(&self.buffers[index])
    }

    fn take(&self, writer: &mut Writer<'_>, n: usize) {
        let call = Call {
            key: stored::Key::new(Some(NAMES[n]), Location::caller(), Write),
            lock_id: n,
            expedited: false,
            upgrade: false,
        };
        if let Some(generation) = self.switch.running() {
            let index = writer.ask(&call, generation, 10 * n as u64).unwrap();
            writer.grant(index, 11 * n as u64, true);
        }
    }

    fn release(&self, writer: &mut Writer<'_>, n: usize) {
        if let Some(index) = writer.end_hold(n, Write, 12 * n as u64) {
            writer.close(index);
        }
    }

    fn time(&self, nanoseconds: usize) -> Instant {
        self.buffers[0].origin + Duration::from_nanos(nanoseconds as u64)
    }

    /// Captures the first `count` buffers, and requires that each entry and site is whole. Returns the
    /// entries' names, with `?` for a wait and `+` for a hold, and `~` if entries have been lost.
    fn capture(&self, count: usize) -> String {
        let buffers = || self.buffers[..count].iter().collect();
        let recording: Recording =
            capture::capture(buffers, self.switch.generation(), || self.time(99));
        let mut shown = String::new();
        for entry in recording.entries() {
            let n = entry.lock_id;
            assert_eq!(
                (entry.lock, entry.asked),
                (Some(NAMES[n]), self.time(10 * n))
            );
            shown += NAMES[n];
            shown += match (entry.granted, entry.ended) {
                (None, None) => "? ",
                (granted, None) if granted == Some(self.time(11 * n)) => "+ ",
                times if times == (Some(self.time(11 * n)), Some(self.time(12 * n))) => " ",
                _ => panic!("{entry:?}"),
            };
        }
        for site in recording.sites() {
            assert!(
                NAMES.contains(&site.lock.unwrap()) && site.requests <= 1,
                "{site:?}"
            );
            assert!(site.lock != Some("a") || self.switch.generation() == 1);
            assert!(site.longest_hold <= site.total_hold, "{site:?}");
        }
        shown + recording.lost_until.map_or("", |_| "~")
    }
}

/// Calls `before` on a recorder that has been started, and then runs `record` on one thread and
/// `watch` on another. Over all schedules, `watch` must return exactly the `expected` outcomes.
fn check(
    expected: &[&str],
    before: fn(&Recorder, &mut Writer<'_>),
    record: fn(&Recorder, &mut Writer<'_>),
    watch: fn(&Recorder) -> String,
) {
    let outcomes = Arc::new(std::sync::Mutex::new(BTreeSet::new()));
    for (preemptions, stale_reads) in [(3, 0), (2, 1), (1, 2)] {
        let mut builder = loom::model::Builder::new();
        (builder.preemption_bound, builder.max_branches) = (Some(preemptions), 10_000);
        let outcomes = Arc::clone(&outcomes);
        builder.check(move || {
            STALE_READS_LEFT.set(stale_reads);
            let origin = Instant::now();
            let recorder = Rc::new(Recorder {
                switch: Switch(AtomicU64::new(0)),
                buffers: [origin; 2].map(Buffer::new),
            });
            recorder.switch.start();
            recorder.writer(1).resize(1);
            let mut writer = recorder.writer(0);
            writer.resize(1);
            before(&recorder, &mut writer);
            let shared = Rc::clone(&recorder);
            let watcher = loom::thread::spawn(move || watch(&shared));
            record(&recorder, &mut writer);
            let outcome = watcher.join().unwrap();
            outcomes.lock().unwrap().insert(outcome);
        });
    }
    let outcomes = outcomes.lock().unwrap();
    let outcomes = BTreeSet::from_iter(outcomes.iter().map(|outcome| outcome.trim()));
    assert_eq!(outcomes, BTreeSet::from_iter(expected.iter().copied()));
}

fn request_1(recorder: &Recorder, writer: &mut Writer<'_>) {
    recorder.take(writer, 1);
    recorder.release(writer, 1);
}

fn request_2(recorder: &Recorder, writer: &mut Writer<'_>) {
    recorder.take(writer, 2);
    recorder.release(writer, 2);
}

#[test]
fn an_entry_that_is_being_overwritten_is_shown_whole_or_said_to_be_lost() {
    let fate_of_the_first = |recorder: &Recorder| {
        let shown = recorder.capture(1);
        let fate = match (shown.starts_with("a "), shown.ends_with('~')) {
            (true, _) => "shown",
            (false, true) => "lost",
            (false, false) => "missed",
        };
        fate.to_owned()
    };
    check(&["shown", "lost"], request_1, request_2, fate_of_the_first);
}

/// One thread writes both buffers, in the order that a hand-off of the lock would impose on two.
#[test]
fn a_hold_is_never_missed_or_shown_with_the_next() {
    let hand_off = |recorder: &Recorder, writer: &mut Writer<'_>| {
        recorder.release(writer, 1);
        recorder.take(&mut recorder.writer(1), 2);
    };
    let hold = |recorder: &Recorder, writer: &mut Writer<'_>| recorder.take(writer, 1);
    check(&["a+", "a", "a bb?", "a bb+"], hold, hand_off, |recorder| {
        recorder.capture(2)
    });
}

#[test]
fn nothing_from_before_a_start_is_shown_after_it() {
    let restart = |recorder: &Recorder| {
        recorder.switch.stop();
        recorder.switch.start();
        recorder.capture(1).replace('~', "")
    };
    check(&["", "bb?", "bb+", "bb"], request_1, request_2, restart);
}
