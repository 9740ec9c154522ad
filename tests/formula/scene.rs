//! What each thread does in one scene, chosen from a seed.

use fastrand::Rng;
use fifo_rwlock::Access;
use std::ops::Range;
use std::time::Duration;
use support::linux::realtime::Scheduling;

/// The threads that use the locks. The medium load has priority 50.
pub const PLAYERS: [Scheduling; 10] = [
    Scheduling::fifo(80),
    Scheduling::DEADLINE,
    Scheduling::fifo(60),
    Scheduling::of(libc::SCHED_RR, 30),
    Scheduling::fifo(20),
    Scheduling::fifo(10),
    Scheduling::NORMAL,
    Scheduling::NORMAL,
    Scheduling::of(libc::SCHED_BATCH, 0),
    Scheduling::of(libc::SCHED_IDLE, 0),
];

/// The player whose waits are checked.
pub const URGENT: usize = 0;

/// The one player that is more urgent than that.
pub const DEADLINE: usize = 1;

/// A thread takes the inner lock alone, or while it holds the outer one.
pub const OUTER: usize = 0;
pub const INNER: usize = 1;

/// As many as the players can take, and leave attached.
pub const ENOUGH_RELAYS: usize = 2 * PLAYERS.len();

/// What a run of scenes has in common.
#[derive(Debug)]
pub struct Machine {
    pub cpus: Vec<usize>,
    pub relays: usize,
    pub slots: usize,
}

impl Machine {
    /// A waiter naps only if it finds no relay, and the thread that it waits for is on another CPU.
    pub fn has_naps(&self) -> bool {
        self.cpus.len() > 1 && self.relays < ENOUGH_RELAYS
    }
}

#[derive(Debug)]
pub struct Scene {
    pub seed: u64,
    pub parts: Vec<Part>,
    /// When the medium load starts on every CPU. It lasts until the urgent thread has finished.
    pub load_from: Duration,
}

/// One player's share of a scene.
#[derive(Clone, Debug)]
pub struct Part {
    pub thread: usize,
    /// `None` leaves it free to move.
    pub cpu: Option<usize>,
    pub has_timer_slack: bool,
    /// Before its last turn it cancels the requests of the others.
    pub cancels: bool,
    /// It sleeps for each time, and then takes the turn.
    pub turns: Vec<(Duration, Turn)>,
}

/// A request, and what the thread does if it is granted.
#[derive(Clone, Debug)]
pub struct Turn {
    pub lock: usize,
    pub access: Access,
    pub is_expedited: bool,
    pub limit: Limit,
    /// The section starts only when the urgent thread first asks, so that a queue builds up.
    pub waits_for_urgent: bool,
    pub section: Duration,
    pub nested: Option<Box<Turn>>,
    pub ending: Ending,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    None,
    Poll,
    Timeout(Duration),
    /// The urgent thread's own cancellation never comes.
    Cancellation,
}

#[derive(Clone, Copy, Debug)]
pub enum Ending {
    Release,
    /// With a timeout or none, and then a section of this length.
    Upgrade(Option<Duration>, Duration),
    /// To a read, and then the section again.
    Downgrade,
}

fn micros(random: &mut Rng, range: Range<u64>) -> Duration {
    Duration::from_nanos(random.u64(range.start * 1000..range.end * 1000))
}

fn one_in(random: &mut Rng, count: u32) -> bool {
    random.u32(..count) == 0
}

impl Scene {
    pub fn new(seed: u64, machine: &Machine) -> Self {
        let random = &mut Rng::with_seed(seed);
        let mut others = Vec::from_iter(URGENT + 1..PLAYERS.len());
        random.shuffle(&mut others);
        others.truncate(random.usize(1..=others.len()));
        // A waiter takes a millisecond to notice a cancellation.
        let latest = if one_in(random, 4) { 2500 } else { 500 };
        let urgent_asks = micros(random, 100..latest);
        let mut parts = Vec::new();
        for thread in others.into_iter().chain([URGENT]) {
            let first = match thread {
                URGENT => urgent_asks,
                _ => urgent_asks.mul_f64(random.f64() * 1.2),
            };
            let turn = |index| {
                let rest = [first, micros(random, 1..150)][usize::from(index > 0)];
                let lock = if one_in(random, 4) { INNER } else { OUTER };
                (rest, Turn::new(random, thread, lock, false, machine))
            };
            let turns = Vec::from_iter((0..3).map(turn));
            let cpu = random.choice(&machine.cpus).copied();
            parts.push(Part {
                thread,
                // The kernel does not let a deadline thread be pinned.
                cpu: cpu.filter(|_| random.bool() && thread != DEADLINE),
                has_timer_slack: one_in(random, 4),
                cancels: one_in(random, 6),
                turns: turns[..random.usize(1..=3)].to_vec(),
            });
        }
        Self {
            seed,
            parts,
            load_from: urgent_asks.mul_f64(0.7 + random.f64() * 0.6),
        }
    }
}

impl Turn {
    fn new(random: &mut Rng, thread: usize, lock: usize, is_nested: bool, on: &Machine) -> Self {
        let accesses = [
            Access::Read,
            Access::Read,
            Access::Write,
            Access::Write,
            Access::Upgradable,
        ];
        let access = random.choice(accesses).unwrap();
        // The formula does not cover the naps of a time-sharing thread that holds a lock.
        let shares_time = PLAYERS[thread].priority == 0 && thread != DEADLINE;
        let timeout = |random: &mut Rng, holds: bool| {
            let length = match thread {
                URGENT => Duration::from_secs(1),
                _ => micros(random, 10..800),
            };
            (random.bool() && !(holds && shares_time && on.has_naps())).then_some(length)
        };
        let limit = match timeout(random, is_nested) {
            Some(_) if one_in(random, 3) => Limit::Cancellation,
            Some(length) => Limit::Timeout(length),
            None if thread != URGENT && one_in(random, 12) => Limit::Poll,
            None => Limit::None,
        };
        // Nor does it cover a deadline thread that finds no relay while it holds another lock.
        let may_lend_nothing = thread == DEADLINE && on.relays < ENOUGH_RELAYS;
        let limit = if is_nested && may_lend_nothing {
            Limit::Poll
        } else {
            limit
        };
        let ending = match access {
            Access::Upgradable if !one_in(random, 4) => {
                Ending::Upgrade(timeout(random, true), micros(random, 1..40))
            }
            Access::Write if one_in(random, 6) => Ending::Downgrade,
            _ => Ending::Release,
        };
        let nests = lock == OUTER && one_in(random, 4);
        let longest = if one_in(random, 10) { 400 } else { 40 };
        Self {
            lock,
            access,
            is_expedited: one_in(random, 5),
            limit,
            waits_for_urgent: thread != URGENT && one_in(random, 2),
            section: micros(random, 1..longest),
            nested: nests.then(|| Box::new(Self::new(random, thread, INNER, true, on))),
            ending,
        }
    }
}
