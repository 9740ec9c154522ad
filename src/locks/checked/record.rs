//! What one thread holds of one lock, and what it has done with it.

use super::current_thread::{self, ThreadKey, ThreadState};
use super::fork_safe::ForkSafe;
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
pub(super) type CallSite = &'static Location<'static>;

/// What a thread asks for, and where.
#[derive(Clone, Copy)]
pub(super) struct RequestInfo {
    pub(super) claim: Claim,
    pub(super) rank: Rank,
    pub(super) at: CallSite,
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
    pub(super) key: ThreadKey,
    pub(super) thread: Arc<ThreadState>,
    pub(super) created: Instant,
    /// Never held across a request, and the last of our mutexes to be taken.
    data: ForkSafe<RecordData>,
}

/// A thread's guards of one access, and when and where it took the first.
#[derive(Clone, Copy)]
struct HeldAccess {
    count: usize,
    since: Instant,
    at: CallSite,
}

#[derive(Default)]
struct RecordData {
    holds: [Option<HeldAccess>; 3],
    asking: Option<(RequestInfo, Instant)>,
    /// The outer and the inner place of the latest nested read.
    nesting: Option<[CallSite; 2]>,
    /// Why the latest refusal was made, until a panic takes it.
    message: String,
    acquisitions: u64,
    waits: u64,
    timeouts: u64,
    nested_reads: u64,
    total_wait: Duration,
    longest_wait: Duration,
}

impl RecordData {
    fn add(&mut self, access: Access, at: CallSite) {
        let first = || HeldAccess {
            count: 0,
            since: Instant::now(),
            at,
        };
        self.holds[access as usize].get_or_insert_with(first).count += 1;
        current_thread::count_holds(1);
    }

    fn remove(&mut self, access: Access) -> Option<CallSite> {
        let hold = &mut self.holds[access as usize];
        let guards = hold.as_mut()?;
        let at = guards.at;
        guards.count -= 1;
        hold.take_if(|guards| guards.count == 0);
        current_thread::count_holds(-1);
        Some(at)
    }

    fn held(&self) -> impl Iterator<Item = (Access, HeldAccess)> {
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
pub(super) struct RequestGuard<'a> {
    record: &'a Record,
    ask: RequestInfo,
    /// One of each access that the thread holds.
    pub(super) own: Holders,
}

impl RequestGuard<'_> {
    /// If the request was granted inside a hold of the same thread, says where that was taken.
    pub(super) fn end(self, outcome: &Outcome) -> Option<CallSite> {
        let Self { record, ask, .. } = *ManuallyDrop::new(self);
        record.data.with(|data| {
            data.asking = None;
            match outcome.result {
                Ok(()) => data.acquisitions += 1,
                Err(Error::TimedOut) => data.timeouts += 1,
                Err(_) => return None,
            }
            data.count_wait(outcome);
            outcome.result.ok()?;
            if ask.claim == Claim::Upgrade {
                data.remove(Access::Upgradable);
            }
            let outer = data.held().min_by_key(|(_, guards)| guards.since);
            data.add(ask.claim.access(), ask.at);
            outer.map(|(_, guards)| guards.at)
        })
    }
}

impl Drop for RequestGuard<'_> {
    fn drop(&mut self) {
        self.record.data.with(|data| data.asking = None);
    }
}

/// For the record's own thread.
impl Record {
    pub(super) fn new(lock_id: LockId) -> Self {
        Self {
            lock_id,
            key: current_thread::key(),
            thread: ThreadState::current(),
            created: Instant::now(),
            data: ForkSafe::new(RecordData::default()),
        }
    }

    /// Shows the thread as asking, and gives one of each access that it holds.
    pub(super) fn show_request(&self, ask: RequestInfo) -> Holders {
        self.data.with(|data| {
            data.asking = Some((ask, Instant::now()));
            data.own()
        })
    }

    pub(super) fn ask(&self, ask: RequestInfo) -> RequestGuard<'_> {
        RequestGuard {
            record: self,
            ask,
            own: self.show_request(ask),
        }
    }

    /// Says where the hold was taken, or changes nothing if there is no such hold.
    pub(super) fn weaken(&self, from: Access, to: Option<Access>) -> Option<CallSite> {
        self.data.with(|data| {
            let at = data.remove(from)?;
            if let Some(to) = to {
                data.add(to, at);
            }
            Some(at)
        })
    }

    pub(super) fn count_nested_read(&self, outer: CallSite, inner: CallSite) {
        self.data.with(|data| {
            data.nested_reads += 1;
            data.nesting = Some([outer, inner]);
        });
    }

    pub(super) fn set_refusal_message(&self, message: String) {
        self.data.with(|data| data.message = message);
    }

    pub(super) fn take_refusal_message(&self) -> String {
        self.data.with(|data| mem::take(&mut data.message))
    }
}

/// For any thread.
impl Record {
    /// One of each access that the thread holds.
    pub(super) fn holds(&self) -> Holders {
        self.data.with(|data| data.own())
    }

    pub(super) fn forget_holds(&self, access: Access) {
        self.data.with(|data| data.holds[access as usize] = None);
    }

    pub(super) fn asking(&self) -> Option<(RequestInfo, Instant)> {
        self.data.with(|data| data.asking)
    }

    pub(super) fn report(&self) -> ThreadReport {
        let hold = |(access, guards): (Access, HeldAccess)| Hold {
            access,
            guards: guards.count,
            held_for: guards.since.elapsed(),
            at: guards.at,
        };
        let blocked = self.thread.blocked();
        self.data.with(|data| ThreadReport {
            name: self.thread.handle.name().map(str::to_owned),
            id: self.thread.handle.id(),
            blocked: blocked.map(|blocked| (blocked, blocked.since.elapsed())),
            holds: data.held().map(hold).collect(),
            asking: (data.asking).map(|(ask, since)| (ask.claim.access(), since.elapsed())),
            asking_at: data.asking.map(|(ask, _)| ask.at),
            acquisitions: data.acquisitions,
            waits: data.waits,
            timeouts: data.timeouts,
            nested_reads: data.nested_reads,
            nesting: data.nesting,
            total_wait: data.total_wait,
            longest_wait: data.longest_wait,
        })
    }
}
