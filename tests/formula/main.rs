//! The worst-case wait of docs/real-time.md, checked for every request of an urgent thread in
//! thousands of random scenes.
//!
//! These tests compare times, so they need a clock that counts instructions: `tools/guest formula`.
//! `FIFO_RWLOCK_SEEDS=17..18` chooses the scenes.

#![cfg(all(target_os = "linux", not(fifo_rwlock_portable)))]

mod bound;
mod scene;
mod stage;

use bound::{Bound, HAND_OFF, RELAY};
use scene::{ENOUGH_RELAYS, Limit, Machine, Scene, URGENT};
use stage::{Record, Stage};
use std::ops::Range;
use std::time::Duration;
use support::linux::realtime::{cpus, direct};
use support::scene::{AnyLock, WithSlots};

fn seeds(default: Range<u64>) -> Range<u64> {
    let text = std::env::var("FIFO_RWLOCK_SEEDS").unwrap_or_default();
    let parse = |(start, end): (&str, &str)| Some(start.parse().ok()?..end.parse().ok()?);
    match text.split_once("..").and_then(parse) {
        Some(seeds) => seeds,
        None if text.is_empty() => default,
        None => panic!("FIFO_RWLOCK_SEEDS is `{text}`, and not a range such as 17..18"),
    }
}

/// What came of the urgent thread's requests in a run of scenes.
#[derive(Default)]
struct Tally {
    /// The requests that had another in their way.
    contended: usize,
    longest_queue: u32,
    /// The other threads' requests that waited, and then timed out or were cancelled.
    timed_out: usize,
    cancelled: usize,
    /// The least `h` with which the formula would have held for all.
    hand_off: Duration,
    /// A report of each wait that exceeded the formula.
    violations: Vec<String>,
}

impl Tally {
    fn add(&mut self, scene: &Scene, records: &[Record], machine: &Machine) {
        let gave_up = |one: &&Record| one.section.is_none() && one.wait() > HAND_OFF;
        for one in records.iter().filter(gave_up) {
            self.timed_out += usize::from(matches!(one.limit, Limit::Timeout(_)));
            self.cancelled += usize::from(one.limit == Limit::Cancellation);
        }
        for request in records.iter().filter(|record| record.thread == URGENT) {
            let (waited, bound) = (request.wait(), Bound::of(request, records, machine));
            self.contended += usize::from(bound.hand_offs > 0);
            self.longest_queue = self.longest_queue.max(bound.hand_offs);
            self.hand_off = self.hand_off.max(bound.hand_off_to_allow(waited));
            if waited > bound.total() {
                let lines = String::from_iter(records.iter().map(|record| format!("{record}\n")));
                self.violations.push(format!(
                    "seed {} on {machine:?}: waited {waited:?} from {:?}, against {bound:?}\n{lines}{scene:?}",
                    scene.seed, request.asked
                ));
            }
        }
    }
}

fn play<L: AnyLock>(machine: &Machine, seeds: Range<u64>) -> Tally {
    let tally = direct(|| {
        let (stage, mut tally) = (Stage::new(&machine.cpus), Tally::default());
        // These take the page faults of each thread's first requests.
        for seed in u64::MAX - 10..u64::MAX {
            stage.play::<L>(&Scene::new(seed, machine));
        }
        for seed in seeds.clone() {
            let scene = Scene::new(seed, machine);
            tally.add(&scene, &stage.play::<L>(&scene), machine);
        }
        tally
    });
    println!(
        "{machine:?}, seeds {seeds:?}: {} contended waits, behind up to {} requests, \
         beside {} timeouts and {} cancellations; {} exceeded the formula; h was at most {:.1?}",
        tally.contended,
        tally.longest_queue,
        tally.timed_out,
        tally.cancelled,
        tally.violations.len(),
        tally.hand_off,
    );
    tally
}

fn machine(relays: usize, slots: usize) -> Machine {
    Machine {
        cpus: cpus(),
        relays,
        slots,
    }
}

/// It is one test since relays cannot be stopped.
#[test]
#[ignore = "needs a clock that counts instructions: run tools/guest"]
fn with_inherit_every_wait_is_within_the_formula() {
    let mut tallies = Vec::new();
    for relays in [0, 1, ENOUGH_RELAYS] {
        fifo_rwlock::inherit::start_relays(relays).unwrap();
        tallies.push(play::<WithSlots<32>>(&machine(relays, 32), seeds(0..1000)));
        tallies.push(play::<WithSlots<2>>(&machine(relays, 2), seeds(1000..1200)));
    }
    assert!(tallies.iter().any(|tally| tally.contended > 0));
    let violations = Vec::from_iter(tallies.iter().flat_map(|t| t.violations.iter().take(2)));
    violations.iter().for_each(|report| println!("\n{report}"));
    assert!(violations.is_empty(), "a wait exceeded the formula");
}

/// The control: the same scenes and the same bound do show an inversion.
#[test]
#[ignore = "needs a clock that counts instructions: run tools/guest"]
fn with_the_plain_lock_many_waits_exceed_the_formula() {
    let tally = play::<fifo_rwlock::RwLock<u64>>(&machine(0, usize::MAX), 0..40);
    assert!(tally.violations.len() >= 10);
}

#[test]
fn the_costs_are_the_documented_ones() {
    let manual = include_str!("../../docs/real-time.md");
    for (row, cost) in [("Every hand-off", HAND_OFF), ("uses a relay", RELAY)] {
        let cells = format!("{row} | {} thousand instructions", cost.as_micros());
        assert!(manual.contains(&cells), "{cells}");
    }
}
