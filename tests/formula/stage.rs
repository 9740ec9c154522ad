//! Plays a scene on real threads, and records when each request was made, granted and released.

use crate::scene::{DEADLINE, Ending, Limit, PLAYERS, Part, Scene, Turn, URGENT};
use fifo_rwlock::{Access, Cancellation, Request};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, OnceLock, mpsc};
use std::time::{Duration, Instant};
use std::{fmt, thread};
use support::linux::realtime::{Scheduling, compute_for, compute_until, pin, pin_to, read_clock};
use support::linux::worker::Worker;
use support::scene::{AnyLock, Upgrade, ask};

/// Far more than the bound of any wait, so that a wait which the load prolongs exceeds it.
const LONGEST_LOAD: Duration = Duration::from_millis(30);

/// Time for the workers to start, before a scene begins.
const LEAD: Duration = Duration::from_micros(300);

/// One request. Its times run from the beginning of the scene.
#[derive(Clone, Copy)]
pub struct Record {
    pub thread: usize,
    pub lock: usize,
    pub access: Access,
    pub rank: Rank,
    pub limit: Limit,
    /// When the timer of the sleep before it was due, if there was one.
    pub due: Option<Duration>,
    pub asked: Duration,
    /// When the call returned.
    pub answered: Duration,
    /// When the release returned, or the call if it failed.
    pub left: Duration,
    /// The CPU time of its section, without nested requests. `None` if it was not granted.
    pub section: Option<Duration>,
}

/// A request stands ahead of those of a higher rank.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rank {
    Upgrade,
    Expedited,
    Ordinary,
}

impl Record {
    pub fn wait(&self) -> Duration {
        self.answered - self.asked
    }
}

impl fmt::Display for Record {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [asked, answered, left] = [self.asked, self.answered, self.left].map(|t| t.as_micros());
        write!(
            out,
            "{asked:6} {answered:6} {left:6} µs: thread {}, lock {}, {:?} {:?}, limit {:?}, section {:?}",
            self.thread, self.lock, self.rank, self.access, self.limit, self.section
        )
    }
}

/// What the threads of one scene share.
struct Shared<L> {
    origin: Instant,
    locks: [L; 2],
    /// The urgent thread's, and that of the others.
    cancellations: [Cancellation; 2],
    urgent_has_asked: OnceLock<()>,
    urgent_has_finished: AtomicBool,
}

pub struct Stage {
    cpus: Vec<usize>,
    players: [Worker; PLAYERS.len()],
    load: Vec<Worker>,
}

impl Stage {
    pub fn new(cpus: &[usize]) -> Self {
        pin_to(cpus);
        let players = PLAYERS.map(Worker::start);
        // The formula takes for granted that a deadline thread does not run out of budget.
        let [budget, period] = [8, 10].map(Duration::from_millis);
        let widen = move || Scheduling::DEADLINE.try_apply_with(budget, period).unwrap();
        players[DEADLINE].begin(widen);
        players[DEADLINE].finish();
        let medium_on = |&cpu: &usize| {
            pin(cpu);
            Worker::start(Scheduling::fifo(50))
        };
        Self {
            cpus: cpus.to_vec(),
            players,
            load: cpus.iter().map(medium_on).collect(),
        }
    }

    /// Returns the scene's requests, in the order in which they were made.
    pub fn play<L: AnyLock>(&self, scene: &Scene) -> Vec<Record> {
        let shared = Arc::new(Shared {
            origin: Instant::now() + LEAD,
            locks: <[L; 2]>::default(),
            cancellations: Default::default(),
            urgent_has_asked: OnceLock::new(),
            urgent_has_finished: AtomicBool::new(false),
        });
        // The jobs return all that they own, since the allocator's locks do not inherit priority.
        let (report, reports) = mpsc::sync_channel(PLAYERS.len());
        for part in &scene.parts {
            let mut player = Player {
                shared: Arc::clone(&shared),
                thread: part.thread,
                records: Vec::with_capacity(16),
            };
            let cpus = part.cpu.map_or_else(|| self.cpus.clone(), |cpu| vec![cpu]);
            let (part, report) = (part.clone(), report.clone());
            self.players[part.thread].begin(move || {
                pin_to(&cpus);
                player.play(&part);
                report.send((player, part, cpus)).unwrap();
            });
        }
        for medium in &self.load {
            let (shared, from) = (Arc::clone(&shared), scene.load_from);
            medium.begin(move || {
                thread::sleep((shared.origin + from).saturating_duration_since(Instant::now()));
                compute_until(LONGEST_LOAD, || shared.urgent_has_finished.load(SeqCst));
            });
        }
        // The urgent player comes first, so that this thread sleeps throughout its waits.
        (self.players.iter().chain(&self.load)).for_each(Worker::finish);
        let mut records = Vec::from_iter(reports.try_iter().flat_map(|report| report.0.records));
        records.sort_by_key(|record| record.asked);
        records
    }
}

struct Player<L> {
    shared: Arc<Shared<L>>,
    thread: usize,
    records: Vec<Record>,
}

impl<L: AnyLock> Player<L> {
    fn now(&self) -> Duration {
        self.shared.origin.elapsed()
    }

    fn play(&mut self, part: &Part) {
        let shared = Arc::clone(&self.shared);
        for (index, (rest, turn)) in part.turns.iter().enumerate() {
            let due = self.now() + *rest;
            thread::sleep((shared.origin + due).saturating_duration_since(Instant::now()));
            if part.has_timer_slack {
                set_timer_slack(Duration::from_millis(100));
            }
            if part.cancels && index + 1 == part.turns.len() {
                shared.cancellations[1].cancel();
            }
            if self.thread == URGENT {
                shared.urgent_has_asked.get_or_init(|| ());
            }
            self.take(&shared, turn, Some(due));
            set_timer_slack(Duration::from_micros(1));
        }
        if self.thread == URGENT {
            shared.urgent_has_finished.store(true, SeqCst);
        }
    }

    fn take(&mut self, shared: &Shared<L>, turn: &Turn, due: Option<Duration>) {
        let cancellation = &shared.cancellations[usize::from(self.thread != URGENT)];
        let request = match turn.limit {
            Limit::None => Request::new(),
            Limit::Poll => Request::poll(),
            Limit::Timeout(length) => Request::timeout(length),
            Limit::Cancellation => Request::new().cancel_on(cancellation),
        };
        let (request, rank) = match turn.is_expedited {
            true => (request.expedited(), Rank::Expedited),
            false => (request, Rank::Ordinary),
        };
        let asked = self.now();
        let answer = ask(&shared.locks[turn.lock], turn.access, request);
        let mut record = Record {
            thread: self.thread,
            lock: turn.lock,
            access: turn.access,
            rank,
            limit: turn.limit,
            due,
            asked,
            answered: self.now(),
            left: self.now(),
            section: None,
        };
        let Ok(mut hold) = answer else {
            return self.records.push(record);
        };
        if turn.waits_for_urgent {
            shared.urgent_has_asked.wait();
        }
        record.section = Some(compute(turn.section));
        if let Some(nested) = &turn.nested {
            self.take(shared, nested, None);
        }
        let mut upgrade = None;
        match turn.ending {
            Ending::Release => {}
            Ending::Downgrade => {
                hold = hold.downgrade(Access::Read);
                record.section = record.section.map(|first| first + compute(turn.section));
            }
            Ending::Upgrade(timeout, section) => {
                let asked = self.now();
                hold = hold.upgrade(timeout.map_or(Upgrade::Blocking, Upgrade::For));
                upgrade = Some(Record {
                    access: Access::Write,
                    rank: Rank::Upgrade,
                    limit: timeout.map_or(Limit::None, Limit::Timeout),
                    due: None,
                    asked,
                    answered: self.now(),
                    section: (hold.access() == Access::Write).then(|| compute(section)),
                    ..record
                });
            }
        }
        drop(hold);
        let left = self.now();
        let records = [record].into_iter().chain(upgrade);
        (self.records).extend(records.map(|record| Record { left, ..record }));
    }
}

/// Uses a little more than `work` of this thread's CPU time, and says how much.
fn compute(work: Duration) -> Duration {
    let worked = || read_clock(libc::CLOCK_THREAD_CPUTIME_ID);
    let start = worked();
    compute_for(work);
    worked() - start
}

/// The kernel ignores it for a real-time thread.
fn set_timer_slack(slack: Duration) {
    // SAFETY: the option takes only an integer.
    unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, slack.as_nanos() as libc::c_ulong) };
}
