//! Named threads that use one lock on command, for tests that stage an exact situation.
//!
//! Every command returns once the lock is at rest: each thread has answered or is in the queue.

use super::stage::{Actor, Commands, Stage};
use super::threads::until;
use super::watchdog::Watched;
use fifo_rwlock::lock_api::{
    self, RawRwLockUpgradeDowngrade, RawRwLockUpgradeTimed, RwLockReadGuard,
    RwLockUpgradableReadGuard as UpgradableGuard, RwLockWriteGuard,
};
use fifo_rwlock::{Access, Error, Request, RwLock, RwLockExt};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub const ACCESSES: [Access; 3] = [Access::Read, Access::Upgradable, Access::Write];
pub const HOUR: Duration = Duration::from_secs(3600);

/// Each way to ask that waits its turn at the back of the queue.
pub fn ordinary_forms() -> [Request; 3] {
    [
        Request::new(),
        Request::timeout(HOUR),
        Request::deadline(Instant::now() + HOUR),
    ]
}

/// Each way to ask that waits its turn.
pub fn patient_forms() -> Vec<Request> {
    ordinary_forms()
        .into_iter()
        .flat_map(|form| [form, form.expedited()])
        .collect()
}

pub trait FullRaw:
    RawRwLockUpgradeDowngrade + RawRwLockUpgradeTimed<Duration = Duration, Instant = Instant>
{
}

impl<R> FullRaw for R where
    R: RawRwLockUpgradeDowngrade + RawRwLockUpgradeTimed<Duration = Duration, Instant = Instant>
{
}

/// Any of the crate's locks.
pub trait AnyLock: RwLockExt<u64, Raw: FullRaw> + Default + Send + Sync + 'static {}

impl<L: RwLockExt<u64, Raw: FullRaw> + Default + Send + Sync + 'static> AnyLock for L {}

/// An `inherit` lock that at most `SLOTS` threads read at once.
#[cfg(target_os = "linux")]
pub type WithSlots<const SLOTS: usize> =
    lock_api::RwLock<fifo_rwlock::inherit::RawRwLock<SLOTS>, u64>;

/// A guard of any access.
pub enum Hold<'a, R: lock_api::RawRwLockUpgrade> {
    Read(RwLockReadGuard<'a, R, u64>),
    Upgradable(UpgradableGuard<'a, R, u64>),
    Write(RwLockWriteGuard<'a, R, u64>),
}

pub fn ask<L: AnyLock>(lock: &L, access: Access, how: Request) -> Result<Hold<'_, L::Raw>, Error> {
    match access {
        Access::Read => lock.read_with(how).map(Hold::Read),
        Access::Upgradable => lock.upgradable_read_with(how).map(Hold::Upgradable),
        _ => lock.write_with(how).map(Hold::Write),
    }
}

/// Makes a delegated call, whose section does not look at the value.
pub fn delegate<T: Send>(
    lock: &impl AnyLock,
    access: Access,
    how: Request,
    section: impl FnOnce() -> T + Send,
) -> Result<T, Error> {
    match access {
        Access::Read => lock.read_delegated_with(how, |_| section()),
        Access::Write => lock.write_delegated_with(how, |_| section()),
        _ => panic!("only a read or a write can be delegated"),
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Upgrade {
    Blocking,
    Poll,
    For(Duration),
    Until(Instant),
}

impl<R: FullRaw> Hold<'_, R> {
    pub fn access(&self) -> Access {
        match self {
            Self::Read(_) => Access::Read,
            Self::Upgradable(_) => Access::Upgradable,
            Self::Write(_) => Access::Write,
        }
    }

    /// The hold afterwards, which is still upgradable if the upgrade failed.
    pub fn upgrade(self, how: Upgrade) -> Self {
        let Self::Upgradable(guard) = self else {
            panic!("only an upgradable hold upgrades")
        };
        match how {
            Upgrade::Blocking => Ok(UpgradableGuard::upgrade(guard)),
            Upgrade::Poll => UpgradableGuard::try_upgrade(guard),
            Upgrade::For(timeout) => UpgradableGuard::try_upgrade_for(guard, timeout),
            Upgrade::Until(deadline) => UpgradableGuard::try_upgrade_until(guard, deadline),
        }
        .map_or_else(Self::Upgradable, Self::Write)
    }

    pub fn downgrade(self, to: Access) -> Self {
        match (self, to) {
            (Self::Write(guard), Access::Read) => Self::Read(RwLockWriteGuard::downgrade(guard)),
            (Self::Write(guard), Access::Upgradable) => {
                Self::Upgradable(RwLockWriteGuard::downgrade_to_upgradable(guard))
            }
            (Self::Upgradable(guard), Access::Read) => {
                Self::Read(UpgradableGuard::downgrade(guard))
            }
            _ => panic!("that is no downgrade"),
        }
    }
}

enum Command {
    Ask(Access, Request),
    Delegate(Access, Request),
    Upgrade(Upgrade),
    Downgrade(Access),
    Release,
}

/// What a thread said when it finished its last command.
#[derive(Clone, Copy, Default)]
struct Answer {
    /// Its newest hold.
    holds: Option<Access>,
    error: Option<Error>,
}

fn act<L: AnyLock>(lock: &L, mut commands: Commands<Command, Answer>) {
    let mut holds: Vec<Hold<'_, L::Raw>> = Vec::new();
    while let Some(command) = commands.receive() {
        let mut error = None;
        let mut newest = || holds.pop().expect("the actor holds nothing");
        let hold = match command {
            Command::Ask(access, how) => ask(lock, access, how).map_err(|e| error = Some(e)).ok(),
            Command::Delegate(access, how) => {
                error = delegate(lock, access, how, || stay(access, &mut commands)).err();
                None
            }
            Command::Upgrade(how) => Some(newest().upgrade(how)),
            Command::Downgrade(to) => Some(newest().downgrade(to)),
            Command::Release => {
                drop(newest());
                None
            }
        };
        holds.extend(hold);
        let holds = holds.last().map(Hold::access);
        commands.answer(Answer { holds, error });
    }
}

/// A delegated section, which answers for its actor on whichever thread it runs.
fn stay(access: Access, commands: &mut Commands<Command, Answer>) {
    commands.answer(Answer {
        holds: Some(access),
        error: None,
    });
    let is_release = matches!(commands.receive(), Some(Command::Release) | None);
    assert!(is_release, "a section can only be released");
}

/// When it is dropped, each thread releases what it holds and exits.
pub struct Scene<L: AnyLock = RwLock<u64>> {
    pub lock: Watched<L>,
    stage: Stage,
    /// Each thread by its name, with its last answer.
    actors: BTreeMap<String, (Actor<Command, Answer>, Answer)>,
}

pub fn scene() -> Scene {
    Scene::of(RwLock::new(0))
}

impl<L: AnyLock> Scene<L> {
    pub fn of(lock: L) -> Self {
        Self {
            lock: Watched::of(lock),
            stage: Stage::default(),
            actors: BTreeMap::new(),
        }
    }

    pub fn ask(&mut self, who: &str, access: Access, how: Request) -> &mut Self {
        self.command(who, Command::Ask(access, how))
    }

    /// A delegated call, whose section lasts until `release`.
    pub fn delegate(&mut self, who: &str, access: Access, how: Request) -> &mut Self {
        self.command(who, Command::Delegate(access, how))
    }

    /// An ordinary blocking request.
    pub fn take(&mut self, who: &str, access: Access) -> &mut Self {
        self.ask(who, access, Request::new())
    }

    pub fn upgrade(&mut self, who: &str, how: Upgrade) -> &mut Self {
        self.command(who, Command::Upgrade(how))
    }

    pub fn downgrade(&mut self, who: &str, to: Access) -> &mut Self {
        self.command(who, Command::Downgrade(to))
    }

    pub fn release(&mut self, who: &str) -> &mut Self {
        self.command(who, Command::Release)
    }

    /// Waits for `who`'s request to end, and returns its error, if any.
    pub fn outcome(&mut self, who: &str) -> Option<Error> {
        until(|| {
            self.wait_for_rest();
            !self.is_waiting(who)
        });
        self.actors[who].1.error
    }

    pub fn holds(&self, who: &str) -> Option<Access> {
        self.actors.get(who)?.1.holds
    }

    pub fn is_waiting(&self, who: &str) -> bool {
        self.actors
            .get(who)
            .is_some_and(|(actor, _)| actor.is_busy())
    }

    /// The threads that say that they hold the lock, such as `A C`.
    pub fn holders(&self) -> String {
        let names = self.actors.keys().map(String::as_str);
        let names: Vec<&str> = names.filter(|who| self.holds(who).is_some()).collect();
        names.join(" ")
    }

    pub fn snapshot(&self) -> String {
        self.lock.snapshot().to_string()
    }

    fn command(&mut self, who: &str, command: Command) -> &mut Self {
        let (actor, _) = self.actors.entry(who.to_owned()).or_insert_with(|| {
            let lock = Arc::clone(&self.lock.lock);
            let actor = self
                .stage
                .spawn_actor(who, move |commands| act(&*lock, commands));
            (actor, Answer::default())
        });
        actor.command(command);
        self.wait_for_rest();
        self
    }

    fn wait_for_rest(&mut self) {
        until(|| {
            let mut busy = 0;
            for (actor, last) in self.actors.values_mut() {
                *last = actor.answer(Duration::ZERO).unwrap_or(*last);
                busy += usize::from(actor.is_busy());
            }
            busy == self.lock.waiting()
        });
    }
}
