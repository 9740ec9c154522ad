//! Threads that use several checked locks on command, compared with the model after each step.

use super::model::{Action, Model, Rank, Step, Verdict, Want};
use fifo_rwlock::checked::{CheckedExt, Mutex, MutexGuard, RawMutex, RawRwLock, Report, RwLock};
use fifo_rwlock::{Access, Error, MutexExt, Request, RwLockExt};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{slice, thread};
use support::scene::{Hold, Upgrade, ask};
use support::stage::{Actor, Stage};
use support::threads::{PATIENCE, all_asleep, until};

pub const THREADS: usize = 6;
/// The locks before this one are reader-writer locks, and it is the last.
pub const MUTEX: usize = 3;
pub const NAMES: [&str; MUTEX + 1] = ["a", "b", "c", "m"];

/// From the start of a script to the deadline of its timed requests: as a rule, long after its end.
const TIME_LIMIT: Duration = Duration::from_secs(1);

struct Locks {
    shared: [RwLock<u64>; MUTEX],
    mutex: Mutex<u64>,
}

impl Default for Locks {
    fn default() -> Self {
        let shared = |lock: usize| RwLock::from_raw(RawRwLock::named(NAMES[lock]), 0);
        Self {
            shared: std::array::from_fn(shared),
            mutex: Mutex::from_raw(RawMutex::named(NAMES[MUTEX]), 0),
        }
    }
}

impl Locks {
    fn waiting(&self, lock: usize) -> usize {
        (self.shared.get(lock)).map_or_else(|| self.mutex.waiting(), RwLockExt::waiting)
    }

    fn report(&self, lock: usize) -> Report {
        (self.shared.get(lock)).map_or_else(|| self.mutex.report(), CheckedExt::report)
    }
}

struct Player<'a> {
    locks: &'a Locks,
    deadline: Instant,
    holds: [Vec<Hold<'a, RawRwLock>>; MUTEX],
    mutex: Option<MutexGuard<'a, u64>>,
}

impl<'a> Player<'a> {
    fn take(&mut self, lock: usize, access: Access) -> Hold<'a, RawRwLock> {
        let holds = &mut self.holds[lock];
        holds.remove(holds.iter().position(|h| h.access() == access).unwrap())
    }

    fn ask(&mut self, lock: usize, want: Want) -> Result<(), Error> {
        if want.rank == Rank::Upgrade {
            // The blocking upgrade would panic. This one too waits for ever.
            let forms = [Upgrade::For(Duration::MAX), Upgrade::Until(self.deadline)];
            let hold = self
                .take(lock, Access::Upgradable)
                .upgrade(forms[usize::from(want.timed)]);
            let upgraded = hold.access() == Access::Write;
            self.holds[lock].push(hold);
            let expired = want.timed && Instant::now() >= self.deadline;
            let error = [Error::WouldDeadlock, Error::TimedOut][usize::from(expired)];
            return upgraded.then_some(()).ok_or(error);
        }
        let mut request =
            [Request::new(), Request::deadline(self.deadline)][usize::from(want.timed)];
        if want.rank == Rank::Expedited {
            request = request.expedited();
        }
        match self.locks.shared.get(lock) {
            Some(shared) => self.holds[lock].push(ask(shared, want.access, request)?),
            None => self.mutex = Some(self.locks.mutex.lock_with(request)?),
        }
        Ok(())
    }

    fn act(&mut self, Step { lock, action, .. }: Step) -> Result<(), Error> {
        match action {
            Action::Ask(want) => self.ask(lock, want)?,
            Action::Release(_) if lock == MUTEX => self.mutex = None,
            Action::Release(access) => drop(self.take(lock, access)),
            Action::Downgrade(from, to) => {
                let hold = self.take(lock, from).downgrade(to);
                self.holds[lock].push(hold);
            }
        }
        Ok(())
    }
}

/// Plays a script on the locks and on the model together.
pub struct Replay {
    pub model: Model,
    locks: Arc<Locks>,
    actors: [Actor<Step, Result<(), Error>>; THREADS],
    deadline: Instant,
    script: Script,
}

impl Replay {
    pub fn new() -> Self {
        let (locks, deadline) = (Arc::<Locks>::default(), Instant::now() + TIME_LIMIT);
        let stage = Stage::default();
        let actor = |who: usize| {
            let locks = Arc::clone(&locks);
            stage.spawn_actor(&who.to_string(), move |commands| {
                let mut player = Player {
                    locks: &locks,
                    deadline,
                    holds: Default::default(),
                    mutex: None,
                };
                commands.serve(|step| player.act(step));
            })
        };
        Self {
            model: Model(vec![Default::default(); MUTEX + 1]),
            actors: std::array::from_fn(actor),
            locks,
            deadline,
            script: Script(Vec::new()),
        }
    }

    /// Whether a request may have timed out, which the model cannot know.
    pub fn is_late(&self) -> bool {
        let is_timed = |step: &Step| matches!(step.action, Action::Ask(want) if want.timed);
        Instant::now() >= self.deadline && self.script.0.iter().any(is_timed)
    }

    /// Returns once the locks have done what the model says, or it is late.
    pub fn step(&mut self, step: Step) -> Verdict {
        self.script.0.push(step);
        let verdict = self.model.step(step);
        self.actors[step.who].command(step);
        until(|| {
            (0..THREADS).for_each(|who| self.check_answer(who, &verdict));
            let agrees = (0..THREADS)
                .all(|who| self.actors[who].is_busy() == self.model.waits(who))
                && self.locks.waiting(step.lock) == self.model.0[step.lock].queue.len();
            agrees || self.is_late()
        });
        // Another waiter may have counted this one before it has looked for a cycle.
        if self.model.waits(step.who) && self.model.0[step.lock].queue.len() > 1 {
            until(|| all_asleep(slice::from_ref(&self.actors[step.who].task)));
        }
        self.compare_holders(step.lock);
        verdict
    }

    fn check_answer(&mut self, who: usize, verdict: &Verdict) {
        let due = self.actors[who].is_busy() && !self.model.waits(who);
        let limit = Duration::from_millis(due.into());
        let Some(answer) = self.actors[who].answer(limit) else {
            return;
        };
        let expected = match verdict {
            _ if !due => None,
            Verdict::Cycle(refused) if *refused == who => Some(Err(Error::WouldDeadlock)),
            Verdict::OwnHold(all) if all.contains(&who) => Some(Err(Error::WouldDeadlock)),
            _ => Some(Ok(())),
        };
        let agrees = Some(answer) == expected || self.is_late();
        assert!(agrees, "thread {who} had {answer:?}, not {expected:?}");
    }

    fn compare_holders(&self, lock: usize) {
        let mut real = Vec::new();
        for thread in self.locks.report(lock).holders() {
            let who: usize = thread.name.as_ref().unwrap().parse().unwrap();
            for hold in &thread.holds {
                real.extend(vec![(who, hold.access); hold.guards]);
            }
        }
        let mut modelled = self.model.0[lock].holds.clone();
        for holds in [&mut real, &mut modelled] {
            holds.sort_by_key(|&(who, access)| (who, access as u8));
        }
        assert!(real == modelled || self.is_late(), "{real:?} hold");
    }

    /// Has every thread release what it holds and exit. The check that this returns waits for that,
    /// which takes until the deadline if there is a cycle with a timed request in it.
    pub fn finish(self) -> impl FnOnce() {
        let is_late = self.is_late();
        let answers = Vec::from_iter(self.actors.into_iter().filter_map(Actor::dismiss));
        move || {
            for answer in answers.iter().map(|a| a.recv_timeout(PATIENCE).unwrap()) {
                assert!(is_late || answer != Err(Error::WouldDeadlock));
            }
        }
    }
}

/// Printed if the test fails.
struct Script(Vec<Step>);

impl Drop for Script {
    fn drop(&mut self) {
        if thread::panicking() {
            self.0.iter().for_each(|step| eprintln!("{step:?}"));
        }
    }
}
