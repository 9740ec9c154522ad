//! The lock itself, without names or tracing: a state word in front of one mutex, two condition
//! variables and a list of tokens.
//!
//! | Word | Who waits | A request | A release |
//! |---|---|---|---|
//! | open | nobody | is one compare-and-swap, if admitted | is one subtraction |
//! | `ARRIVED` | threads that are awake, on their way to the mutex | takes a place | is one subtraction |
//! | `QUEUED` | the list | takes a place | also settles the queue |
//!
//! To *take a place* is to push the token on the inbox and then announce it in the word. To
//! *settle* is to close the word, drain the inbox, and grant from the head while admission allows.
//!
//! - **I1.** The holders in the word are always a set that admission allows. A grant is counted in
//!   before it is published.
//! - **I2.** The word is closed while any announced request waits. While `QUEUED` is set, only the
//!   mutex holder adds holders, so its view of them errs only towards too many.
//! - **I3.** The mutex is dropped only with the queue settled. Whatever could unsettle it is
//!   followed by a visit to the mutex: a release that finds `QUEUED`, an arrival, an expiry.
//! - **I4.** A token on loan is in exactly one of the inbox and the list, or in the hands of the
//!   thread that is moving it, and its owner stays inside `Token::lend`.
//! - **I5.** A listed token's cells are used only under the mutex. Nobody but its owner touches a
//!   token after its grant is published.
//! - **I6.** Settling drains every request that was announced before the word was closed.
//! - **I7.** No user code runs, and nothing unwinds, while a token is on loan or the mutex is held.
//!
//! `docs/design.md` argues for each, and for each memory ordering.

pub(crate) mod admission;
mod monitor;
mod pace;
pub(crate) mod queue;
pub(crate) mod state;
#[cfg(all(test, target_os = "linux", not(fifo_rwlock_loom)))]
#[path = "../../tests/inside/engine.rs"]
mod tests;
mod wait;
mod wakes;

pub(crate) use wait::Outcome;

use crate::engine::admission::{Claim, Rank, admit};
use crate::engine::queue::{Inbox, Token, WaitList};
use crate::engine::state::{Holders, MAX_READERS, State};
use crate::sys::{Condvar, Mutex};
use crate::values::Access;
use crate::values::{Snapshot, Waiter};
use pace::Pace;

/// The busiest fields come last, where they tend to share a cache line with the guarded value.
#[repr(C)]
pub(crate) struct Engine {
    pace: Pace,
    readers: Condvar,
    writers: Condvar,
    list: Mutex<WaitList>,
    inbox: Inbox,
    state: State,
}

impl Engine {
    pub(crate) const fn new() -> Self {
        Self {
            state: State::new(),
            pace: Pace::new(),
            inbox: Inbox::new(),
            list: Mutex::new(WaitList::new()),
            readers: Condvar::new(),
            writers: Condvar::new(),
        }
    }

    /// The fast path: one compare-and-swap, which succeeds if no other thread is using the lock.
    #[inline]
    pub(crate) fn try_alone(&self, claim: Claim) -> bool {
        let before: Holders = match claim {
            Claim::New(_) => Holders::NONE,
            Claim::Upgrade => Holders::UPGRADABLE,
        };
        self.state.try_enter(before, claim.access().hold()).is_ok()
    }

    /// Grants `claim` if nobody waits and the holders admit it, or returns the holders last seen.
    #[inline]
    fn try_open(&self, claim: Claim) -> Result<(), Holders> {
        let mut word = self.state.load();
        loop {
            let holders: Holders = word.holders();
            let full: bool = claim == Claim::New(Access::Read) && holders.is_full();
            match admit(holders, claim) {
                Some(after) if word.is_open() && !full => {
                    match self.state.try_enter(holders, after) {
                        Ok(()) => return Ok(()),
                        Err(changed) => word = changed,
                    }
                }
                _ => return Err(holders),
            }
        }
    }

    /// Releases the hold `from`, or downgrades it if `to` is not empty, and hands the lock on.
    #[inline]
    pub(crate) fn leave(&self, from: Holders, to: Holders) {
        let word = self.state.leave(from, to);
        // Nobody waits for a reader but the last.
        if word.is_queued() && (from != Holders::READER || word.holders().readers() == 1) {
            self.hand_off();
        }
    }

    #[cold]
    fn hand_off(&self) {
        self.settled(|_| ());
    }

    pub(crate) fn holders(&self) -> Holders {
        self.state.load().holders()
    }

    pub(crate) fn waiting(&self) -> usize {
        if self.state.load().is_open() {
            return 0;
        }
        self.observed(|list: &mut WaitList, _| list.len())
    }

    pub(crate) fn take_peak_waiting(&self) -> usize {
        self.observed(|list: &mut WaitList, _| list.take_peak())
    }

    pub(crate) fn snapshot(&self, name: Option<&'static str>) -> Snapshot {
        let mut queue: Vec<Waiter> = Vec::new();
        let holders: Holders = loop {
            let word = self.state.load();
            if word.is_open() {
                break word.holders();
            }
            let (len, holders) = self.observed(|list: &mut WaitList, holders: Holders| {
                let whole: bool = self.copy_queue(list, holders, &mut queue);
                (list.len(), whole.then_some(holders))
            });
            match holders {
                Some(holders) => break holders,
                // The allocator is user code, which never runs under the mutex (I7).
                None => queue.reserve(len),
            }
        };
        Snapshot {
            name,
            readers: holders.readers(),
            upgradable: holders.has_upgradable(),
            writer: holders.has_writer(),
            queue,
        }
    }

    /// Under the mutex: copies `list` if there is room for it, and `holders` are still current.
    /// One that has left since the word was closed may be in the list by now.
    fn copy_queue(&self, list: &WaitList, holders: Holders, copy: &mut Vec<Waiter>) -> bool {
        let whole: bool = holders == self.holders() && list.len() <= copy.capacity();
        if whole {
            copy.extend(list.iter().map(describe));
        }
        whole
    }
}

fn describe(token: &Token) -> Waiter {
    let terms = token.terms();
    Waiter {
        access: terms.claim.access(),
        expedited: terms.rank == Rank::Expedited,
        upgrade: terms.rank == Rank::Upgrade,
        ticket: token.ticket(),
    }
}

#[cold]
pub(crate) fn too_many_readers() -> ! {
    panic!("too many readers: a fifo-rwlock admits {MAX_READERS} at once; are guards being leaked?")
}
