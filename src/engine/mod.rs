//! The lock itself, without names or tracing: a state word in front of one mutex, two condition
//! variables and a list of tokens.
//!
//! | Word | Who waits | A request | A release |
//! |---|---|---|---|
//! | open | nobody | is one compare-and-swap, to hold or to be pending | is one subtraction |
//! | open, pending | one thread, which watches the word | takes a place | is one subtraction |
//! | `ARRIVED` | also threads that are awake, on their way to the mutex | takes a place | settles, if one is pending |
//! | `QUEUED` | the list | takes a place | also settles the queue |
//!
//! To *take a place* is to push the token on the inbox and then announce it in the word (`request`).
//! To *grant_waiters* is to close the word, drain the inbox, and grant from the head while admission allows
//! (`queue`). A request that is not granted expires, and withdraws (`waiter`). What differs
//! between locks enters through `kind` and `watch`.
//!
//! - **I1.** The holders in the word are always a set that admission allows. A grant is counted in
//!   before it is published.
//! - **I2.** The word is closed while any announced request waits. While `QUEUED` is set, only the
//!   mutex holder adds holders, so its view of them errs only towards too many.
//! - **I3.** A visit to the mutex leaves the queue with_pending_granted. Whatever could unsettle it is followed
//!   by a visit: a release that finds `QUEUED`, an arrival, an expiry.
//! - **I4.** A token on loan is in exactly one of the inbox and the lanes, or in the hands of the
//!   thread that is moving it, and its owner stays inside `Token::lend`.
//! - **I5.** A listed token's cells are used only under the mutex. Nobody but its owner touches a
//!   token after its grant is published, except under I8.
//! - **I6.** Settling drains every request that was announced before the word was closed.
//! - **I7.** No user code runs under the mutex, or while the thread's own token is on loan, and
//!   nothing unwinds while any is.
//! - **I8.** A lender names a thread that it is waiting for, or one that is about to wake it. Its
//!   owner does not leave before that thread has repaid it, or it has removed itself.
//!
//! `docs/design.md` argues for each, and for each memory ordering.

mod acquire;
pub(crate) mod admission;
mod condvar;
mod fork;
mod grant;
pub(crate) mod hooks;
mod observe;
pub(crate) mod queue;
mod state;
pub(crate) mod strategy;
mod wait;
mod waiter_count;
mod wake_list;

pub(crate) use acquire::{Audience, Outcome, Wait, too_many_readers};
pub(crate) use condvar::{CondvarCore, Wakeup};
pub(crate) use strategy::WaitStrategy;
pub(crate) use strategy::adaptive::Adaptive;
#[cfg(target_os = "linux")]
pub(crate) use strategy::inherit::PriorityInherit;

use crate::sys::Mutex;
use crate::values::Access;
use admission::Claim;
use fork::ForkStamp;
use queue::{Inbox, WaitList};
use state::State;
use strategy::OwnerTracking;
use waiter_count::WaiterCount;

/// What the mutex guards.
pub(crate) struct Inner<L> {
    pub(crate) owners: L,
    pub(crate) list: WaitList,
}

/// The busiest fields come last, where they tend to share a cache line with the guarded value. So
/// the plain lock should stay short of a whole number of lines: at 128 bytes, two threads on distant
/// cores can lose half their throughput.
#[repr(C)]
pub(crate) struct Engine<S: WaitStrategy> {
    kind: S,
    pub(crate) inner: Mutex<Inner<S::OwnerTracking>>,
    pub(crate) inbox: Inbox,
    waiter_count: WaiterCount,
    fork_stamp: ForkStamp,
    pub(crate) state: State,
}

impl<S: WaitStrategy> Engine<S> {
    pub(crate) const fn new() -> Self {
        Self {
            kind: S::NEW,
            inner: Mutex::new(Inner {
                owners: S::OwnerTracking::EMPTY,
                list: WaitList::new(),
            }),
            inbox: Inbox::new(),
            waiter_count: WaiterCount::new(),
            fork_stamp: ForkStamp::new(),
            state: State::new(),
        }
    }

    #[inline]
    pub(crate) fn try_uncontended(&self, claim: Claim) -> bool {
        S::try_uncontended(&self.state, claim)
    }

    /// Releases the hold `from`, or downgrades it to `to`, and hands the lock on.
    #[inline]
    pub(crate) fn release(&self, from: Access, to: Option<Access>) {
        S::release(self, from, to);
    }
}
