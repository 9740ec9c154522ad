//! The lock itself, without names or tracing: an atomic state word in front of a queue.
//!
//! docs/design.md follows one request through this code. Read that first.
//!
//! # Terms
//!
//! - A *hold* is one granted read, upgradable read or write. A *claim* is what a request asks for.
//! - The *state word* counts the holds, and says whether any request waits (`state`). It is *open*
//!   while a request may change it directly, and otherwise *closed*.
//! - The *pending request* is the first waiter of a plain lock. It waits in the state word, and has
//!   no token until it needs to sleep.
//! - A *token* stands for one waiting request. It enters the *inbox*, which is a lock-free stack,
//!   and moves from there to the *wait list*, which is in the order of granting (`queue`).
//! - The *inner mutex* guards the wait list. A *pass* is one call of `Engine::with_queue`, which
//!   locks that mutex and begins by granting whatever can be granted (`grant`).
//! - A grant has two steps. The granter first adds the hold to the state word, and then *publishes*
//!   the grant in the token, where the waiter sees it.
//! - A *wait strategy* decides how a waiter spins, sleeps and is woken (`strategy`). It has no say
//!   in the order.
//!
//! # Files
//!
//! | File | Job |
//! |---|---|
//! | `state`, `admission` | The state word, and the rule for which holds can coexist |
//! | `acquire` | Turns a request that the fast path did not grant into a poll or a queued token |
//! | `wait` | The loop of a queued request, until it is granted or gives up |
//! | `grant`, `wake_list` | A pass, and the wake-ups that it sends afterwards |
//! | `hooks` | The options of a wait, through which a layer above can end it |
//! | `cancel` | Lets a `Cancellation` wake a waiter |
//! | `condvar` | The condition variable that programs use |
//! | `observe`, `waiter_count` | Snapshots and counts |
//! | `fork` | Discards the waiters that the child of a `fork` has lost |
//!
//! # Invariants
//!
//! `SAFETY` comments cite these by number.
//!
//! - **I1. The holds in the state word can coexist, and a hold is in the word before its grant is
//!   published.** A hold is added only by a compare-and-swap on an open word, or under I2.
//! - **I2. The word is closed while any token whose arrival it has recorded waits. While `QUEUED` is
//!   set, only the owner of the inner mutex adds holds.** The fast paths compare the whole word, so
//!   they fail on a closed one. Other threads can still release, so a pass may see too many holds,
//!   but never too few.
//! - **I3. A pass leaves no request waiting that it could have granted, and whatever makes a request
//!   grantable is followed by a pass.** A release that a pass missed came after that pass closed the
//!   word, so it finds `QUEUED` and makes a pass of its own. A new waiter makes a pass before it
//!   sleeps. A waiter that gives up grants those behind it in the same pass.
//! - **I4. A queued token is in the inbox, in one list, or with the thread that is moving it, and
//!   its thread stays inside `Token::enqueue_with`.** Exactly one `Entry` points at the token, and
//!   a grant or a withdrawal consumes that entry. `enqueue_with` aborts if it is left before that.
//! - **I5. Once a token has been listed, its cells are changed only under the inner mutex, and only
//!   its `Terms`, which never change, are read outside it. Once its grant is published only its own
//!   thread uses its cells, except under I8.** The token's status is the granter's last write to it.
//!   A wake-up that is sent later uses only an address.
//! - **I6. A pass lists every token whose arrival was recorded before the pass closed the word.** A
//!   request pushes its token before it sets `ARRIVED`, and a pass drains the inbox after it has
//!   cleared `ARRIVED`.
//! - **I7. No user code runs under the inner mutex, or while the thread-local token is queued, and
//!   nothing unwinds past a queued token.** Tracing is a layer above the engine, `snapshot`
//!   allocates outside the mutex, and a request that does run user code while it waits has a token
//!   on its stack. An unexpected kernel error aborts.
//! - **I8. On `inherit`, a waiter's PI futex names a thread that the waiter is waiting for, or one
//!   that is about to unlock that futex. The waiter does not return until that thread has unlocked
//!   it, or the waiter has taken its token off the list of PI waiters.** Names are written under the
//!   inner mutex, and a thread ends each of its passes by unlocking the futexes of the waiters that
//!   no longer wait for it. It may unlock one of those, a granted waiter's, just after the mutex.

mod acquire;
pub(crate) mod admission;
mod cancel;
mod condvar;
mod delegation;
mod fork_stamp;
mod holds;
mod observe;
pub(crate) mod options;
mod pass;
mod pending;
pub(crate) mod queue;
mod state;
pub(crate) mod strategy;
mod wait;
mod waiter_count;
mod wake_list;

pub(crate) use acquire::{Outcome, too_many_readers};
pub(crate) use condvar::{CondvarCore, Wakeup};
pub(crate) use delegation::RunBy;
pub(crate) use options::WaitOptions;
pub(crate) use strategy::WaitStrategy;
pub(crate) use strategy::adaptive::Adaptive;
#[cfg(target_os = "linux")]
pub(crate) use strategy::inherit::PriorityInherit;

use crate::sys::Mutex;
use crate::values::Access;
use admission::Claim;
use fork_stamp::ForkStamp;
use queue::{Inbox, WaitList};
use state::State;
use strategy::{OwnerTracking, Storage};
use waiter_count::WaiterCount;

/// What the inner mutex guards.
pub(crate) struct Inner<S: Storage> {
    pub(crate) owners: S::Owners,
    pub(crate) list: WaitList<S::TokenData>,
}

/// The busiest fields come last, where they tend to share a cache line with the guarded value. So
/// the plain lock should stay short of a whole number of lines: at 128 bytes, two threads on distant
/// cores can lose half their throughput (`cargo bench --bench compare -- layout`).
#[repr(C)]
pub(crate) struct Engine<S: Storage> {
    strategy: S,
    pub(crate) inner: Mutex<Inner<S>>,
    pub(crate) inbox: Inbox<S::TokenData>,
    waiter_count: WaiterCount,
    fork_stamp: ForkStamp,
    pub(crate) state: State,
}

impl<S: WaitStrategy> Engine<S> {
    pub(crate) const fn new() -> Self {
        Self {
            strategy: S::NEW,
            inner: Mutex::new(Inner {
                owners: S::Owners::EMPTY,
                list: WaitList::new(),
            }),
            inbox: Inbox::new(),
            waiter_count: WaiterCount::new(),
            fork_stamp: ForkStamp::new(),
            state: State::new(),
        }
    }

    /// The fast path. If it fails, the caller goes on to `acquire`.
    #[inline]
    pub(crate) fn try_uncontended(&self, claim: Claim) -> bool {
        S::try_uncontended(&self.state, claim)
    }

    /// Releases the hold `from`, or downgrades it to `to`, and grants the waiters that this admits.
    #[inline]
    pub(crate) fn release(&self, from: Access, to: Option<Access>) {
        S::release(self, from, to);
    }
}
