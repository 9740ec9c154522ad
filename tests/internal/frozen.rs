//! Who can delay a request: one thread is frozen at each of its steps in turn, the others are let
//! run, and only those whom the rule allows may be held up.

mod cancellation;
mod delegation;
mod fork;
mod notification;
mod readers;
mod relays;
mod snapshot;

use super::Inside;
use crate::engine::{Engine, WaitStrategy};
use crate::sys::real::stepped::{Step, hooked};
use crate::{Request, RwLock};
use std::fmt::Debug;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, OnceLock, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;
use support::scene::HOUR;
use support::threads::{Task, all_asleep, until};
use support::watchdog::Watchdog;

const BRIEF: Request = Request::timeout(Duration::from_millis(1));

/// Threads are parts such as `W`, `R!` or `U`, numbered from 0 in order of arrival. Each holds or
/// goes to sleep before the next arrives. A part in lower case stops in its first spin instead.
/// One with a `~`, such as `W~`, has a timeout that never comes. One with a `d` is delegated.
#[derive(Clone, Copy, Debug)]
struct Case {
    before: &'static str,
    /// What the victim does.
    act: Act,
    /// Those who arrive while the victim is frozen.
    after: &'static str,
    /// Who may be the first in line to be held up, while the victim is outside the inner mutex:
    /// those whom it is granting, or the one that stands behind it.
    excused: &'static [usize],
}

#[derive(Clone, Copy, Debug)]
enum Act {
    // The victim is part 0.
    Release,
    Downgrade,
    Upgrade,
    // The victim is the part after `before`.
    /// In lower case it stays in its first spin until those before it have been let go.
    Ask(&'static str, Request),
    Snapshot,
    // And these have to stay out of the inner mutex.
    Count,
    Peak,
    Poll(&'static str),
}

struct Player {
    part: &'static str,
    thread: JoinHandle<()>,
    task: Task,
    holds: Arc<AtomicBool>,
    /// Dropping it lets the thread go on.
    gate: Option<mpsc::Sender<()>>,
}

/// What a player can do about its own pace.
struct Cue {
    holds: Arc<AtomicBool>,
    gate: mpsc::Receiver<()>,
}

impl Cue {
    fn hold(&self) {
        self.holds.store(true, SeqCst);
        self.gate.recv().unwrap_err();
    }
}

fn start<L: Inside>(
    lock: &Arc<L>,
    part: &'static str,
    work: impl FnOnce(&L, Cue) + Send + 'static,
) -> Player {
    let (lock, holds) = (Arc::clone(lock), Arc::<AtomicBool>::default());
    let ((open, gate), (tell, told)) = (mpsc::channel(), mpsc::channel());
    let cue = Cue {
        holds: Arc::clone(&holds),
        gate,
    };
    let thread = thread::spawn(move || {
        tell.send(Task::current()).unwrap();
        work(&lock, cue);
    });
    Player {
        part,
        thread,
        task: told.recv().unwrap(),
        holds,
        gate: Some(open),
    }
}

/// Makes the request of `part`, and runs `section` if it is granted.
fn ask(lock: &impl Inside, part: &str, request: Request, section: impl FnOnce() + Send) -> bool {
    let request = if part.ends_with('!') {
        request.expedited()
    } else {
        request
    };
    match &part[..1] {
        "R" if part.contains('d') => lock.read_delegated_with(request, |_| section()),
        "W" if part.contains('d') => lock.write_delegated_with(request, |_| section()),
        "R" | "r" => lock.read_with(request).map(|_hold| section()),
        "U" | "u" => lock.upgradable_read_with(request).map(|_hold| section()),
        _ => lock.write_with(request).map(|_hold| section()),
    }
    .is_ok()
}

fn play(lock: &impl Inside, part: &'static str, cue: Cue) {
    if part.starts_with(char::is_uppercase) {
        let limit = part.contains('~').then_some(Request::timeout(HOUR));
        ask(lock, part, limit.unwrap_or_default(), move || cue.hold());
    } else {
        let pause = move |step| {
            if step == Step::Spin {
                cue.gate.recv().unwrap_err();
            }
        };
        hooked(pause, || ask(lock, part, Request::new(), || ()));
    }
}

/// Stops the victim before its step number `at`.
#[derive(Default)]
struct Ice {
    at: usize,
    /// The victim's thread id, once it is frozen.
    frozen: OnceLock<u32>,
    thawed: OnceLock<()>,
}

impl Ice {
    fn at(at: usize) -> Arc<Self> {
        Arc::new(Self {
            at,
            ..Self::default()
        })
    }

    /// With a `cue`, the victim also waits for that in its first spin.
    fn run<R>(self: Arc<Self>, cue: Option<Cue>, work: impl FnOnce() -> R) -> R {
        let mut steps = 0..;
        let freeze = move |step| {
            if let (Step::Spin, Some(cue)) = (step, &cue) {
                cue.gate.recv().unwrap_err();
            }
            if steps.next() == Some(self.at) {
                // SAFETY: the call has no arguments.
                self.frozen.get_or_init(|| unsafe { libc::gettid() } as u32);
                self.thawed.wait();
            }
        };
        hooked(freeze, work)
    }

    fn is_frozen(&self) -> bool {
        self.frozen.get().is_some()
    }

    fn is_frozen_inside(&self, engine: &Engine<impl WaitStrategy>) -> bool {
        self.frozen.get() == Some(&engine.inner.owner())
    }

    fn thaw(&self) {
        self.thawed.get_or_init(|| ());
    }
}

fn perform(lock: &impl Inside, act: Act, part: &str, cue: Cue, ice: Arc<Ice>) {
    use lock_api::{RwLockUpgradableReadGuard as Upgradable, RwLockWriteGuard as Writing};
    let holding = |wanted: &str| (part == wanted).then(Request::new);
    let reading = holding("R").map(|how| lock.read_with(how).unwrap());
    let upgradable = holding("U").map(|how| lock.upgradable_read_with(how).unwrap());
    let writing = holding("W").map(|how| lock.write_with(how).unwrap());
    if !part.is_empty() {
        cue.hold();
    }
    let spins = matches!(act, Act::Ask(part, _) if part.starts_with(char::is_lowercase));
    ice.run(spins.then_some(cue), || match act {
        Act::Release => drop((reading, upgradable, writing)),
        Act::Downgrade => drop(writing.map(Writing::downgrade)),
        Act::Upgrade => drop(upgradable.map(Upgradable::upgrade)),
        Act::Ask(part, request) => _ = ask(lock, part, request, || ()),
        Act::Snapshot => drop(lock.snapshot()),
        Act::Count => _ = lock.waiting(),
        Act::Peak => _ = lock.take_peak_waiting(),
        Act::Poll(part) => _ = ask(lock, part, Request::poll(), || ()),
    });
}

fn at_rest(players: &[Player]) -> bool {
    let alive = players.iter().filter(|p| !p.thread.is_finished());
    all_asleep(&alive.map(|p| p.task.clone()).collect::<Vec<_>>())
}

fn rest<T>(threads: &[(JoinHandle<T>, Task)]) -> bool {
    let alive = threads.iter().filter(|(thread, _)| !thread.is_finished());
    all_asleep(&alive.map(|(_, task)| task.clone()).collect::<Vec<_>>())
}

struct Round<L> {
    case: Case,
    lock: Arc<L>,
    ice: Arc<Ice>,
    players: Vec<Player>,
    victim: usize,
}

impl<L: Inside> Round<L> {
    /// Plays `case` with the victim frozen at one step. False if it has no such step.
    fn play(case: Case, at: usize) -> bool {
        let holds = matches!(case.act, Act::Release | Act::Downgrade | Act::Upgrade);
        let mut round = Self {
            case,
            lock: Arc::default(),
            ice: Ice::at(at),
            players: Vec::new(),
            victim: if holds { 0 } else { parts(case.before).count() },
        };
        for part in parts(case.before) {
            round.arrive(part);
            let holders = || {
                round
                    .players
                    .iter()
                    .filter(|p| p.holds.load(SeqCst))
                    .count()
            };
            until(|| holders() + round.lock.waiting() == round.players.len());
        }
        if holds {
            round.players[0].gate = None;
        } else {
            round.arrive("");
        }
        let expires = matches!(case.act, Act::Ask(_, BRIEF));
        let stopped = || round.ice.is_frozen() || round.is_done(round.victim);
        until(|| at_rest(&round.players) && (!expires || stopped()));
        parts(case.after).for_each(|part| round.arrive(part));
        round.probe();

        for who in 0..round.players.len() {
            round.players[who].gate = None;
            // So a spinner looks again only after the release, and may have to grant itself.
            until(|| at_rest(&round.players) || round.is_frozen_inside());
        }
        until(|| at_rest(&round.players) && round.is_as_the_rule_allows());
        round.probe();

        round.ice.thaw();
        for player in round.players {
            player.thread.join().unwrap();
        }
        assert_eq!(round.lock.snapshot().to_string(), "free");
        round.ice.is_frozen()
    }

    fn arrive(&mut self, part: &'static str) {
        let (act, ice) = (self.case.act, Arc::clone(&self.ice));
        let is_victim = self.players.len() == self.victim;
        self.players.push(start(&self.lock, part, move |lock, cue| {
            if is_victim {
                perform(lock, act, part, cue, ice);
            } else {
                play(lock, part, cue);
            }
        }));
        until(|| at_rest(&self.players) || self.is_frozen_inside());
    }

    fn is_done(&self, who: usize) -> bool {
        self.players[who].thread.is_finished()
    }

    fn is_frozen_inside(&self) -> bool {
        self.ice.is_frozen_inside(self.lock.engine())
    }

    fn is_as_the_rule_allows(&self) -> bool {
        let held_up =
            (0..self.players.len()).filter(|&who| who != self.victim && !self.is_done(who));
        let first = held_up.min_by_key(|&who| !self.players[who].part.ends_with('!'));
        let excused = |who| self.ice.is_frozen() && self.case.excused.contains(&who);
        first.is_none_or(excused) || self.is_frozen_inside()
    }

    /// Each of these calls has to return although the victim is frozen.
    fn probe(&self) {
        if !self.ice.is_frozen() {
            return;
        }
        let inside = self.is_frozen_inside();
        let looks = matches!(self.case.act, Act::Count | Act::Peak | Act::Poll(_));
        assert!(!(looks && inside), "{:?} took the inner mutex", self.case);
        self.lock.take_peak_waiting();
        if self.lock.waiting() > 0 || !inside {
            ask(&*self.lock, "R", Request::poll(), || ());
        }
        if !inside {
            ask(&*self.lock, "W", BRIEF, || ());
        }
    }
}

fn parts(cast: &'static str) -> impl Iterator<Item = &'static str> {
    cast.split_whitespace()
}

fn freeze<L: Inside>(
    before: &'static str,
    act: Act,
    after: &'static str,
    excused: &'static [usize],
) {
    let case = Case {
        before,
        act,
        after,
        excused,
    };
    at_each_step(case, |at| Round::<L>::play(case, at));
}

/// Calls `play` with each number from zero, until it says that the victim has no such step.
fn at_each_step(case: impl Debug, play: impl Fn(usize) -> bool) {
    let plays = |&at: &usize| {
        let place = format!("{case:?} at step {at}");
        let _watchdog = Watchdog::start(Duration::from_secs(30), move || place);
        play(at)
    };
    assert!((0..).take_while(plays).count() > 0, "{case:?} has no steps");
}

macro_rules! cases {
    ($module:ident, $lock:ty) => {
        mod $module {
            use super::*;

            const FREEZE: fn(&'static str, Act, &'static str, &'static [usize]) = freeze::<$lock>;

            #[test]
            fn a_release_holds_up_only_those_whom_it_grants() {
                FREEZE("W R W", Act::Release, "", &[1]);
                FREEZE("W W R", Act::Release, "W", &[1]);
                FREEZE("W R R W", Act::Release, "", &[1, 2]);
                FREEZE("R R W", Act::Release, "R", &[2]);
                FREEZE("U U W", Act::Release, "", &[1]);
                FREEZE("W R W", Act::Downgrade, "", &[1, 2]);
            }

            #[test]
            fn a_release_to_a_spinning_waiter_holds_up_only_that_one() {
                FREEZE("W w", Act::Release, "R", &[1]);
                FREEZE("W r W", Act::Release, "", &[1]);
                FREEZE("R w", Act::Release, "W!", &[1, 2]);
            }

            #[test]
            fn a_request_holds_up_only_those_behind_it() {
                let patient = Request::new();
                FREEZE("W", Act::Ask("W", patient), "R", &[2]);
                FREEZE("W", Act::Ask("R", patient), "R W", &[2, 3]);
                FREEZE("W W", Act::Ask("W", patient), "R", &[3]);
                FREEZE("W w", Act::Ask("R", patient), "W", &[3]);
                FREEZE("R W", Act::Ask("W!", patient), "", &[1]);
                FREEZE("U R W", Act::Upgrade, "", &[2]);
            }

            /// The first waiter of the plain lock waits in the word. Above it moves from there to
            /// the list, and below it expires. Here it is granted in the word, or overtaken there.
            #[test]
            fn a_spinning_request_holds_up_only_those_behind_it() {
                let patient = Request::new();
                FREEZE("W", Act::Ask("w", patient), "R", &[2]);
                FREEZE("W", Act::Ask("r", patient), "R W", &[2, 3]);
                FREEZE("R", Act::Ask("w", patient), "W!", &[2]);
            }

            /// Those that no waiter or holder turns away, which may go through the inner mutex.
            #[test]
            fn a_poll_that_succeeds_holds_up_only_those_that_wait_for_its_hold() {
                FREEZE("R W", Act::Ask("R!", Request::poll()), "R", &[1]);
                FREEZE("R w", Act::Ask("U!", Request::poll()), "", &[1]);
                FREEZE("R", Act::Ask("R", Request::poll()), "R W", &[2, 3]);
            }

            #[test]
            fn an_expiry_holds_up_only_those_behind_it() {
                FREEZE("R", Act::Ask("W", BRIEF), "R", &[2]);
                FREEZE("W", Act::Ask("R", BRIEF), "W", &[2]);
                FREEZE("W W", Act::Ask("R", BRIEF), "W", &[3]);
            }

            #[test]
            fn an_onlooker_holds_up_nobody() {
                for cast in ["W W R", "W w", "R W"] {
                    for act in [Act::Count, Act::Peak, Act::Poll("R"), Act::Snapshot] {
                        FREEZE(cast, act, "", &[]);
                    }
                }
            }
        }
    };
}

cases!(plain, RwLock<u64>);
cases!(inherit, Inheriting);

/// Each slot that a thread looks at is a step, so these tests use no more than they need.
type Inheriting = lock_api::RwLock<crate::inherit::RawRwLock<4>, u64>;
