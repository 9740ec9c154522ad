//! `W = (n + e) × (C + h) + I`, worked out for one request from the records of its scene.
//!
//! Each request in the way counts with its own section, as docs/real-time.md allows. Requests that
//! had left before the wait began do not count.
//!
//! The guest's one clock counts the instructions of all its CPUs. So each cost that is a number
//! of instructions is multiplied by the number of CPUs. Sections are measured by that clock.

use crate::scene::{DEADLINE, INNER, Limit, Machine, OUTER};
use crate::stage::{Rank, Record};
use fifo_rwlock::Access;
use std::time::Duration;

/// `h`.
pub const HAND_OFF: Duration = Duration::from_micros(40);

/// What the manual adds to `h` where a waiter uses a relay, where it naps, and where it lends in
/// slices.
pub const RELAY: Duration = Duration::from_micros(40);
const NAP: Duration = Duration::from_micros(200);
const SLICE: Duration = Duration::from_millis(1);

/// What one timer's interrupt adds to `I`, and the period of the guest kernel's tick.
const INTERRUPT: Duration = Duration::from_micros(8);
const TICK: Duration = Duration::from_millis(4);

#[derive(Debug, Default)]
pub struct Bound {
    /// `n + e`, with those of nested requests.
    pub hand_offs: u32,
    sections: Duration,
    /// `h`, and the sum of what is added to it.
    hand_off: Duration,
    additions: Duration,
    /// `I`.
    interference: Duration,
}

impl Bound {
    /// `all` has every request of the scene, `request` among them.
    pub fn of(request: &Record, all: &[Record], machine: &Machine) -> Self {
        let present = Vec::from_iter(all.iter().filter(|other| overlaps(other, request)));
        let mut bound = Self::empty(machine);
        bound.add_wait(request, &present, machine);

        let during = |time: &Duration| (request.asked..request.answered).contains(time);
        let timers = all.iter().flat_map(timers).filter(during).count() as u32;
        let ticks = request.wait().div_duration_f64(TICK).ceil() as u32;
        bound.interference = INTERRUPT * machine.cpus.len() as u32 * (timers + ticks);
        for more_urgent in present.iter().filter(|other| other.thread == DEADLINE) {
            // The threads in its way run at its priority, and so count too.
            let mut its_own = Self::empty(machine);
            its_own.add_wait(more_urgent, &present, machine);
            bound.interference +=
                its_own.total() + more_urgent.section.unwrap_or_default() + bound.hand_off;
        }
        bound
    }

    fn empty(machine: &Machine) -> Self {
        Self {
            hand_off: HAND_OFF * machine.cpus.len() as u32,
            ..Self::default()
        }
    }

    pub fn total(&self) -> Duration {
        self.sections + self.hand_off * self.hand_offs + self.additions + self.interference
    }

    /// The least `h` that makes the total as long as `wait`.
    pub fn hand_off_to_allow(&self, wait: Duration) -> Duration {
        let unexplained = (wait + self.hand_off * self.hand_offs).saturating_sub(self.total());
        unexplained / self.hand_offs.max(1)
    }

    /// Adds all but `I` of the wait of `request`. `present` are the requests that can count.
    fn add_wait(&mut self, request: &Record, present: &[&Record], machine: &Machine) {
        let in_the_way = present.iter().copied();
        let in_the_way = Vec::from_iter(in_the_way.filter(|other| delays(other, request)));
        let addition = addition(request, &in_the_way, machine);
        for other in &in_the_way {
            self.hand_offs += 1;
            self.sections += other.section.unwrap_or_default();
            self.additions += addition;
            // `C` includes the wait for any lock that is taken under the guard.
            for nested in present.iter().filter(|nested| is_nested(nested, other)) {
                self.hand_offs += 1;
                self.sections += nested.section.unwrap_or_default();
                self.add_wait(nested, present, machine);
            }
        }
    }
}

/// When the timers of a request were due: that of the sleep before it, its timeout, and those with
/// which it looked for a cancellation.
fn timers(one: &Record) -> Vec<Duration> {
    let (period, count) = match one.limit {
        Limit::Timeout(length) => (length, 1),
        Limit::Cancellation => (SLICE, u32::MAX),
        Limit::None | Limit::Poll => (Duration::ZERO, 0),
    };
    let expiries = (1..=count).map(|nth| one.asked + period * nth);
    let expiries = expiries.take_while(|&time| time <= one.answered);
    one.due.into_iter().chain(expiries).collect()
}

/// Whether `other` waited or held at some time during the wait of `request`.
fn overlaps(other: &Record, request: &Record) -> bool {
    other.asked < request.answered && other.left > request.asked
}

/// Whether `other` is among the `n + e` of `request`.
fn delays(other: &Record, request: &Record) -> bool {
    let is_ahead = (other.rank, other.asked) < (request.rank, request.asked);
    let held_first = other.section.is_some() && other.answered < request.answered;
    (other.lock == request.lock && other.thread != request.thread)
        && overlaps(other, request)
        && (is_ahead || held_first)
}

fn is_nested(inner: &Record, outer: &Record) -> bool {
    (inner.thread, inner.lock, outer.lock) == (outer.thread, INNER, OUTER)
        && outer.rank != Rank::Upgrade
        && (outer.answered..outer.left).contains(&inner.asked)
}

/// What the manual adds to each hand-off for the waiters of this queue.
fn addition(request: &Record, in_the_way: &[&Record], machine: &Machine) -> Duration {
    let queue = || in_the_way.iter().copied().chain([request]);
    let readers = queue().filter(|one| one.access != Access::Write).count();
    let is_timed = |one: &Record| matches!(one.limit, Limit::Timeout(_) | Limit::Cancellation);
    let must_not_spin = queue().any(|one| is_timed(one) || one.thread == DEADLINE);
    let cases = [
        (readers > machine.slots, SLICE),
        (
            must_not_spin && machine.relays > 0,
            RELAY * machine.cpus.len() as u32,
        ),
        (must_not_spin && machine.has_naps(), NAP),
    ];
    cases.iter().filter(|case| case.0).map(|case| case.1).sum()
}
