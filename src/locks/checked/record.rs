//! What one thread holds of one lock, and what it has done with it.

use super::fork_safe::ForkSafe;
use super::identity::{self, ThreadState, Who};
use super::report::{Hold, ThreadReport};
use crate::engine::Outcome;
use crate::engine::admission::{Claim, Holders, Rank};
use crate::values::{Access, Error};
use std::mem::{self, ManuallyDrop};
use std::panic::Location;
use std::sync::Arc;
use std::time::{Duration, Instant};

const ACCESSES: [Access; 3] = [Access::Read, Access::Upgradable, Access::Write];

/// A place in the program.
pub(super) type Site = &'static Location<'static>;

/// What a thread asks for, and where.
#[derive(Clone, Copy)]
pub(super) struct Ask {
    pub(super) claim: Claim,
    pub(super) rank: Rank,
    pub(super) at: Site,
}

/// Identifies a lock wherever it is moved, and in every copy of this crate, by the address of an
/// allocation. No other lock can have that address for as long as a clone of the id exists.
#[derive(Clone, Default)]
pub(super) struct LockId(Arc<()>);

impl LockId {
    pub(super) fn address(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }
}

pub(super) struct Record {
    pub(super) lock_id: LockId,
    pub(super) who: Who,
    pub(super) thread: Arc<ThreadState>,
    pub(super) created: Instant,
    /// Never held across a request, and the last of our mutexes to be taken.
    facts: ForkSafe<Facts>,
}

/// A thread's guards of one access, and when and where it took the first.
#[derive(Clone, Copy)]
struct Guards {
    count: usize,
    since: Instant,
    at: Site,
}

#[derive(Default)]
struct Facts {
    holds: [Option<Guards>; 3],
    asking: Option<(Ask, Instant)>,
    /// The outer and the inner place of the latest nested read.
    nesting: Option<[Site; 2]>,
    /// Why the latest refusal was made, until a panic takes it.
    story: String,
    acquisitions: u64,
    waits: u64,
    timeouts: u64,
    nested_reads: u64,
    total_wait: Duration,
    longest_wait: Duration,
}

impl Facts {
    fn add(&mut self, access: Access, at: Site) {
        let first = || Guards {
            count: 0,
            since: Instant::now(),
            at,
        };
        self.holds[access as usize].get_or_insert_with(first).count += 1;
        identity::count_holds(1);
    }

    fn remove(&mut self, access: Access) -> Option<Site> {
        let hold = &mut self.holds[access as usize];
        let guards = hold.as_mut()?;
        let at = guards.at;
        guards.count -= 1;
        hold.take_if(|guards| guards.count == 0);
        identity::count_holds(-1);
        Some(at)
    }

    fn held(&self) -> impl Iterator<Item = (Access, Guards)> {
        let guards = |access| Some((access, self.holds[access as usize]?));
        ACCESSES.into_iter().filter_map(guards)
    }

    fn own(&self) -> Holders {
        let holds = self.held().map(|(access, _)| access.hold());
        holds.fold(Holders::NONE, Holders::plus)
    }

    fn count_wait(&mut self, outcome: &Outcome) {
        if let Some(wait) = outcome.wait {
            let waited = wait.since.elapsed();
            self.waits += 1;
            self.total_wait += waited;
            self.longest_wait = self.longest_wait.max(waited);
        }
    }
}

/// A request in progress. It is dropped only if that request unwinds.
pub(super) struct Asking<'a> {
    record: &'a Record,
    ask: Ask,
    /// One of each access that the thread holds.
    pub(super) own: Holders,
}

impl Asking<'_> {
    /// If the request was granted inside a hold of the same thread, says where that was taken.
    pub(super) fn end(self, outcome: &Outcome) -> Option<Site> {
        let Self { record, ask, .. } = *ManuallyDrop::new(self);
        record.facts.with(|facts| {
            facts.asking = None;
            match outcome.result {
                Ok(()) => facts.acquisitions += 1,
                Err(Error::TimedOut) => facts.timeouts += 1,
                Err(_) => return None,
            }
            facts.count_wait(outcome);
            outcome.result.ok()?;
            if ask.claim == Claim::Upgrade {
                facts.remove(Access::Upgradable);
            }
            let outer = facts.held().min_by_key(|(_, guards)| guards.since);
            facts.add(ask.claim.access(), ask.at);
            outer.map(|(_, guards)| guards.at)
        })
    }
}

impl Drop for Asking<'_> {
    fn drop(&mut self) {
        self.record.facts.with(|facts| facts.asking = None);
    }
}

/// For the record's own thread.
impl Record {
    pub(super) fn new(lock_id: LockId) -> Self {
        Self {
            lock_id,
            who: identity::me(),
            thread: ThreadState::current(),
            created: Instant::now(),
            facts: ForkSafe::new(Facts::default()),
        }
    }

    /// Shows the thread as asking, and gives one of each access that it holds.
    pub(super) fn note(&self, ask: Ask) -> Holders {
        self.facts.with(|facts| {
            facts.asking = Some((ask, Instant::now()));
            facts.own()
        })
    }

    pub(super) fn ask(&self, ask: Ask) -> Asking<'_> {
        Asking {
            record: self,
            ask,
            own: self.note(ask),
        }
    }

    /// Says where the hold was taken, or changes nothing if there is no such hold.
    pub(super) fn weaken(&self, from: Access, to: Option<Access>) -> Option<Site> {
        self.facts.with(|facts| {
            let at = facts.remove(from)?;
            if let Some(to) = to {
                facts.add(to, at);
            }
            Some(at)
        })
    }

    pub(super) fn nested(&self, outer: Site, inner: Site) {
        self.facts.with(|facts| {
            facts.nested_reads += 1;
            facts.nesting = Some([outer, inner]);
        });
    }

    pub(super) fn keep_story(&self, story: String) {
        self.facts.with(|facts| facts.story = story);
    }

    pub(super) fn take_story(&self) -> String {
        self.facts.with(|facts| mem::take(&mut facts.story))
    }
}

/// For any thread.
impl Record {
    /// One of each access that the thread holds.
    pub(super) fn holds(&self) -> Holders {
        self.facts.with(|facts| facts.own())
    }

    pub(super) fn forget_holds(&self, access: Access) {
        self.facts.with(|facts| facts.holds[access as usize] = None);
    }

    pub(super) fn asking(&self) -> Option<(Ask, Instant)> {
        self.facts.with(|facts| facts.asking)
    }

    pub(super) fn report(&self) -> ThreadReport {
        let hold = |(access, guards): (Access, Guards)| Hold {
            access,
            guards: guards.count,
            held_for: guards.since.elapsed(),
            at: guards.at,
        };
        let blocked = self.thread.blocked();
        self.facts.with(|facts| ThreadReport {
            name: self.thread.handle.name().map(str::to_owned),
            id: self.thread.handle.id(),
            blocked: blocked.map(|blocked| (blocked, blocked.since.elapsed())),
            holds: facts.held().map(hold).collect(),
            asking: (facts.asking).map(|(ask, since)| (ask.claim.access(), since.elapsed())),
            asking_at: facts.asking.map(|(ask, _)| ask.at),
            acquisitions: facts.acquisitions,
            waits: facts.waits,
            timeouts: facts.timeouts,
            nested_reads: facts.nested_reads,
            nesting: facts.nesting,
            total_wait: facts.total_wait,
            longest_wait: facts.longest_wait,
        })
    }
}
