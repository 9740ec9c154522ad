//! The record of one thread's use of one lock: its holds, its current request, and its counts.

use super::current_thread::{self, ThreadKey, ThreadState};
use super::fork_safe::ForkSafe;
use super::known_orders::KnownOrders;
use super::lock_id::LockId;
use super::report::{CallSite, Hold, ThreadReport};
use crate::engine::Outcome;
use crate::engine::admission::{Claim, Holders, Rank};
use crate::values::{Access, Error};
use std::mem::{self, ManuallyDrop};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

const ACCESSES: [Access; 3] = [Access::Read, Access::Upgradable, Access::Write];

/// What a thread asks for, and where in the program.
#[derive(Clone, Copy)]
pub(super) struct RequestInfo {
    pub(super) claim: Claim,
    pub(super) rank: Rank,
    pub(super) at: CallSite,
}

pub(super) struct Record {
    pub(super) lock_id: LockId,
    pub(super) key: ThreadKey,
    pub(super) thread: Arc<ThreadState>,
    pub(super) created: Instant,
    /// Whether the thread's `HeldLocks` has this record. Only that thread uses the flag.
    pub(super) is_listed: AtomicBool,
    /// Whether the lock's `ThreadTable` has this record among its recent holders.
    pub(super) is_recent_holder: AtomicBool,
    pub(super) known_orders: ForkSafe<KnownOrders>,
    data: ForkSafe<RecordData>,
}

/// How many guards of one access a thread has, and when and where it took the first of them.
#[derive(Clone, Copy)]
struct HeldAccess {
    guards: usize,
    since: Instant,
    at: CallSite,
}

/// A hold that has been released or downgraded.
pub(super) struct Released {
    pub(super) taken_at: CallSite,
    /// Whether the thread now holds nothing of the lock.
    pub(super) was_last: bool,
}

#[derive(Default)]
struct RecordData {
    /// Indexed by `Access`.
    holds: [Option<HeldAccess>; 3],
    /// The request that the thread is making, and when it began.
    request: Option<(RequestInfo, Instant)>,
    /// Where the outer and the inner read of the latest nested read were made.
    latest_nested_read: Option<[CallSite; 2]>,
    /// The message of the latest refusal, until a panic takes it.
    refusal_message: String,
    acquisitions: u64,
    waits: u64,
    timeouts: u64,
    nested_reads: u64,
    total_wait: Duration,
    longest_wait: Duration,
}

impl RecordData {
    /// Called by the record's own thread. Every hold is recorded here.
    #[inline]
    fn add_hold(&mut self, access: Access, since: Instant, at: CallSite) {
        let first = HeldAccess {
            guards: 0,
            since,
            at,
        };
        self.holds[access as usize].get_or_insert(first).guards += 1;
    }

    /// Called by the record's own thread. Returns where the hold was taken, if there is one.
    #[inline]
    fn remove_hold(&mut self, access: Access) -> Option<CallSite> {
        let entry = &mut self.holds[access as usize];
        let held = entry.as_mut()?;
        let at = held.at;
        held.guards -= 1;
        entry.take_if(|held| held.guards == 0);
        Some(at)
    }

    #[inline]
    fn held(&self) -> impl Iterator<Item = (Access, HeldAccess)> {
        let held = |access| Some((access, self.holds[access as usize]?));
        ACCESSES.into_iter().filter_map(held)
    }

    #[inline]
    fn oldest_hold(&self) -> Option<(Access, CallSite)> {
        let (access, held) = self.held().min_by_key(|(_, held)| held.since)?;
        Some((access, held.at))
    }

    /// The thread's holds, counting each access once, in the form that `conflicts` takes.
    #[inline]
    fn as_holders(&self) -> Holders {
        let holds = self.held().map(|(access, _)| access.hold());
        holds.fold(Holders::NONE, Holders::plus)
    }

    #[inline]
    fn count_wait(&mut self, outcome: &Outcome) {
        if let Some(wait) = outcome.wait {
            let waited = wait.since.elapsed();
            self.waits += 1;
            self.total_wait += waited;
            self.longest_wait = self.longest_wait.max(waited);
        }
    }
}

/// Keeps a request in its thread's record until `finish` is called or the request unwinds.
pub(super) struct RequestGuard<'a> {
    record: &'a Record,
    info: RequestInfo,
    /// What the thread held of the lock when the request began, counting each access once.
    pub(super) own_holds: Holders,
}

impl RequestGuard<'_> {
    /// Records how the request ended. If it was granted while the thread already held the lock,
    /// returns where the oldest of those holds was taken.
    #[inline]
    pub(super) fn finish(self, outcome: &Outcome) -> Option<CallSite> {
        let Self { record, info, .. } = *ManuallyDrop::new(self);
        record.data.with(|data| {
            let asked = data.request.take().map(|(_, since)| since);
            match outcome.result {
                Ok(()) => data.acquisitions += 1,
                Err(Error::TimedOut) => data.timeouts += 1,
                Err(Error::Cancelled) => {}
                Err(_) => return None,
            }
            data.count_wait(outcome);
            outcome.result.ok()?;
            if info.claim == Claim::Upgrade {
                data.remove_hold(Access::Upgradable);
            }
            let outer = data.oldest_hold();
            // A grant that did not wait reuses the request's time, to save reading the clock.
            let since = asked.filter(|_| outcome.wait.is_none());
            data.add_hold(
                info.claim.access(),
                since.unwrap_or_else(Instant::now),
                info.at,
            );
            outer.map(|(_, at)| at)
        })
    }
}

impl Drop for RequestGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        self.record.data.with(|data| data.request = None);
    }
}

/// The methods that only the record's own thread calls.
impl Record {
    /// An empty record of the calling thread.
    #[inline]
    pub(super) fn new(lock_id: LockId) -> Self {
        Self {
            lock_id,
            key: current_thread::key(),
            thread: ThreadState::current(),
            created: Instant::now(),
            is_listed: AtomicBool::new(false),
            is_recent_holder: AtomicBool::new(false),
            known_orders: ForkSafe::new(KnownOrders::default()),
            data: ForkSafe::new(RecordData::default()),
        }
    }

    /// Makes reports show the request. Returns what the thread holds, as `holds` does.
    #[inline]
    pub(super) fn show_request(&self, info: RequestInfo) -> Holders {
        self.data.with(|data| {
            data.request = Some((info, Instant::now()));
            data.as_holders()
        })
    }

    #[inline]
    pub(super) fn begin_request(&self, info: RequestInfo) -> RequestGuard<'_> {
        RequestGuard {
            record: self,
            info,
            own_holds: self.show_request(info),
        }
    }

    /// Removes the hold `from`, or downgrades it to `to`. If the record has no such hold, nothing
    /// changes.
    #[inline]
    pub(super) fn release(&self, from: Access, to: Option<Access>) -> Option<Released> {
        self.data.with(|data| {
            let taken_at = data.remove_hold(from)?;
            if let Some(to) = to {
                data.add_hold(to, Instant::now(), taken_at);
            }
            let was_last = data.holds.iter().all(Option::is_none);
            Some(Released { taken_at, was_last })
        })
    }

    #[inline]
    pub(super) fn count_nested_read(&self, outer: CallSite, inner: CallSite) {
        self.data.with(|data| {
            data.nested_reads += 1;
            data.latest_nested_read = Some([outer, inner]);
        });
    }

    #[inline]
    pub(super) fn set_refusal_message(&self, message: String) {
        self.data.with(|data| data.refusal_message = message);
    }

    #[inline]
    pub(super) fn take_refusal_message(&self) -> String {
        self.data.with(|data| mem::take(&mut data.refusal_message))
    }
}

/// The methods that any thread may call.
impl Record {
    /// What the thread holds of the lock, counting each access once.
    #[inline]
    pub(super) fn holds(&self) -> Holders {
        self.data.with(|data| data.as_holders())
    }

    /// Clears `is_recent_holder` unless the thread holds the lock, and returns whether it does.
    ///
    /// The thread reads the flag after it has recorded a hold, under the mutex that this takes. So
    /// either this sees the hold, or the thread sees that the flag is clear.
    #[inline]
    pub(super) fn stays_a_recent_holder(&self) -> bool {
        self.data.with(|data| {
            let is_holder = data.as_holders() != Holders::NONE;
            self.is_recent_holder.store(is_holder, Relaxed);
            is_holder
        })
    }

    /// The access of the thread's oldest hold, and where it was taken. A leaked guard no longer
    /// counts once its lock has been dropped.
    #[inline]
    pub(super) fn oldest_hold(&self) -> Option<(Access, CallSite)> {
        let hold = self.data.with(|data| data.oldest_hold());
        hold.filter(|_| !self.lock_id.is_dropped())
    }

    #[inline]
    pub(super) fn forget_holds(&self, access: Access) {
        self.data.with(|data| data.holds[access as usize] = None);
    }

    /// The request that the thread is making, and when it began.
    #[inline]
    pub(super) fn request(&self) -> Option<(RequestInfo, Instant)> {
        self.data.with(|data| data.request)
    }

    #[inline]
    pub(super) fn report(&self) -> ThreadReport {
        let hold = |(access, held): (Access, HeldAccess)| Hold {
            access,
            guards: held.guards,
            held_for: held.since.elapsed(),
            at: held.at,
        };
        let blocked = self.thread.blocked();
        // The report is built outside the mutex, since an allocator that takes a checked lock would
        // look at the records of the locks that this thread holds.
        let data = self.data.with(|data| RecordData {
            refusal_message: String::new(),
            ..*data
        });
        ThreadReport {
            name: self.thread.handle.name().map(str::to_owned),
            id: self.thread.handle.id(),
            holds: data.held().map(hold).collect(),
            asking: (data.request).map(|(info, since)| (info.claim.access(), since.elapsed())),
            asking_at: data.request.map(|(info, _)| info.at),
            blocked: blocked.map(|blocked| (blocked, blocked.since.elapsed())),
            acquisitions: data.acquisitions,
            waits: data.waits,
            timeouts: data.timeouts,
            nested_reads: data.nested_reads,
            latest_nested_read: data.latest_nested_read,
            total_wait: data.total_wait,
            longest_wait: data.longest_wait,
        }
    }
}
