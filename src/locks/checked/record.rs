//! What one thread holds of one lock, and what it has done with it.

use super::report::{Hold, ThreadReport};
use crate::engine::Outcome;
use crate::engine::admission::{Claim, Holders};
use crate::values::Access;
use crate::values::Error;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::Thread;
use std::time::{Duration, Instant};

const ACCESSES: [Access; 3] = [Access::Read, Access::Upgradable, Access::Write];

pub(super) struct Record {
    pub(super) thread: Thread,
    pub(super) created: Instant,
    /// Shared only with reports, and never held across a request.
    facts: Mutex<Facts>,
}

#[derive(Clone, Copy, Default)]
struct Facts {
    /// For each access: how many guards, and since when there has been one.
    holds: [Option<(usize, Instant)>; 3],
    asking: Option<(Access, Instant)>,
    acquisitions: u64,
    waits: u64,
    timeouts: u64,
    total_wait: Duration,
    longest_wait: Duration,
}

impl Facts {
    fn add(&mut self, access: Access) {
        self.holds[access as usize]
            .get_or_insert_with(|| (0, Instant::now()))
            .0 += 1;
    }

    fn remove(&mut self, access: Access) {
        let hold = &mut self.holds[access as usize];
        *hold = hold
            .filter(|&(count, _)| count > 1)
            .map(|(count, since)| (count - 1, since));
    }
}

/// A request in progress.
pub(super) struct Asking<'a> {
    record: &'a Record,
    /// One of each access that the thread holds.
    pub(super) own: Holders,
}

impl Drop for Asking<'_> {
    fn drop(&mut self) {
        self.record.facts().asking = None;
    }
}

impl Record {
    pub(super) fn new(thread: Thread) -> Self {
        Self {
            thread,
            created: Instant::now(),
            facts: Mutex::default(),
        }
    }

    fn facts(&self) -> MutexGuard<'_, Facts> {
        self.facts.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn ask(&self, claim: Claim) -> Asking<'_> {
        let mut facts = self.facts();
        facts.asking = Some((claim.access(), Instant::now()));
        let held = ACCESSES
            .into_iter()
            .filter(|&access| facts.holds[access as usize].is_some());
        Asking {
            record: self,
            own: held.map(Access::hold).fold(Holders::NONE, Holders::plus),
        }
    }

    pub(super) fn ended(&self, claim: Claim, outcome: &Outcome) {
        let mut facts = self.facts();
        match outcome.result {
            Ok(()) => {
                if claim == Claim::Upgrade {
                    facts.remove(Access::Upgradable);
                }
                facts.add(claim.access());
                facts.acquisitions += 1;
            }
            Err(Error::TimedOut) => facts.timeouts += 1,
            Err(_) => return,
        }
        if let Some(wait) = outcome.wait {
            let waited: Duration = wait.since.elapsed();
            facts.waits += 1;
            facts.total_wait += waited;
            facts.longest_wait = facts.longest_wait.max(waited);
        }
    }

    pub(super) fn weaken(&self, from: Access, to: Option<Access>) {
        let mut facts = self.facts();
        facts.remove(from);
        if let Some(to) = to {
            facts.add(to);
        }
    }

    pub(super) fn report(&self) -> ThreadReport {
        let facts: Facts = *self.facts();
        let hold = |access: Access| -> Option<Hold> {
            let (guards, since) = facts.holds[access as usize]?;
            Some(Hold {
                access,
                guards,
                held_for: since.elapsed(),
            })
        };
        ThreadReport {
            name: self.thread.name().map(str::to_owned),
            id: self.thread.id(),
            holds: ACCESSES.into_iter().filter_map(hold).collect(),
            asking: facts
                .asking
                .map(|(access, since)| (access, since.elapsed())),
            acquisitions: facts.acquisitions,
            waits: facts.waits,
            timeouts: facts.timeouts,
            total_wait: facts.total_wait,
            longest_wait: facts.longest_wait,
        }
    }
}
