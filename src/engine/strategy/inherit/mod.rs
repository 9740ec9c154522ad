//! The strategy of `inherit`, whose waiters lend their priority.
//!
//! Linux lends priority only through a priority-inheriting futex, or *PI futex*: a word that holds
//! the id of its one *owner*. A thread that blocks on it lends that owner its priority, and only the
//! owner can unlock it. In a strict queue each waiter can point to one thread that has to move
//! first: the waiter just ahead of it, or from the head a conflicting holder. The waiter *names*
//! that thread, by making it the owner of a PI futex in its own token, and blocks on that futex.
//! The kernel then passes priorities down the chain:
//!
//! ```text
//! W3 (90) --> R2 (20) --> W1 (10) --> a reader (5), and then the next: each runs at 90
//! ```
//!
//! A thread ends each of its passes by unlocking the futexes of the waiters that name it and no
//! longer wait for it (I8). Each of those wakes, and either finds its grant or names another thread.
//!
//! A holder can always be named. A single holder has its id in the state word, and any others are in
//! the `owner_table`, which changes only under the inner mutex. A thread that has yet to send a
//! wake-up can be lent a priority too: either it holds that mutex, or the thread that it is about to
//! wake names it. A pass sends few wake-ups, because readers that are granted together wake one
//! another down the chain.
//!
//! | File | Job |
//! |---|---|
//! | `owner_table` | Which threads hold the lock |
//! | `pi_waiters` | Which tokens name a thread |
//! | `chain` | Which thread a waiter should name |
//! | `steps` | What a waiter does outside the inner mutex |

mod chain;
pub(crate) mod pi_waiters;
mod steps;

use super::backoff::YieldThrottle;
use super::{FastPath, OwnerTracking, Parking, Storage, Unparking};
use crate::engine::admission::{Claim, Holders, conflicts};
use crate::engine::holds::by_thread::OwnerTable;
use crate::engine::pass::QueueGuard;
use crate::engine::state::{State, Word};
use crate::engine::wake_list::WakeList;
use crate::engine::{Engine, WaitOptions};
use crate::sys::{self, Class, Relay, Unparker, scheduler, thread};
use crate::values::Access;
use pi_waiters::{Link, PiWaiters, Token};
use std::time::Instant;
use steps::{Blocker, Next, Pause, PiStep, PiWait};

sys::per_thread!(static TOKEN: Token = Token::new());

/// The lock can record the holds of `SLOTS` threads at once.
pub(crate) struct PriorityInherit<const SLOTS: usize> {
    yields: YieldThrottle,
}

/// What the strategy keeps under the inner mutex.
pub(crate) struct PiState<const SLOTS: usize> {
    table: OwnerTable<SLOTS>,
    pub(crate) pi_waiters: PiWaiters,
    /// False if no waiter is a [`Link::Weak`], which saves a real-time waiter the search for them.
    may_have_weak_links: bool,
}

impl<const SLOTS: usize> OwnerTracking for PiState<SLOTS> {
    const EMPTY: Self = Self {
        table: OwnerTable::EMPTY,
        pi_waiters: PiWaiters::new(),
        may_have_weak_links: false,
    };

    #[inline]
    fn current_thread() -> u32 {
        thread::id()
    }

    fn reset_to(&mut self, thread: u32, hold: Holders) {
        let access = [Access::Read, Access::Upgradable]
            .into_iter()
            .find(|&a| hold.has(a));
        self.table.clear();
        self.table.add(thread, access.unwrap_or(Access::Write));
    }

    fn has_room(&self, thread: u32) -> bool {
        self.table.has_room(thread)
    }

    fn add(&mut self, thread: u32, claim: Claim) {
        if let Claim::New(access) = claim {
            self.table.add(thread, access);
        }
    }

    fn has_tokens(&self) -> bool {
        !self.pi_waiters.is_empty()
    }

    fn forget_tokens(&mut self) {
        self.pi_waiters = PiWaiters::new();
    }
}

impl<const SLOTS: usize> Storage for PriorityInherit<SLOTS> {
    const NEW: Self = Self {
        yields: YieldThrottle::new(),
    };

    type Owners = PiState<SLOTS>;
    type TokenData = pi_waiters::PiWaiter;

    fn with_thread_token<R>(work: impl FnOnce(&Token) -> R) -> R {
        TOKEN.with(work)
    }
}

impl<const SLOTS: usize> FastPath for PriorityInherit<SLOTS> {
    #[inline]
    fn try_uncontended(state: &State, claim: Claim) -> bool {
        let me = thread::id();
        let [from, to] =
            [claim.over(), claim.access().hold()].map(|hold| Word::single_holder(me, hold));
        state.try_enter(from, to).is_ok()
    }

    /// A second holder has to be entered in the owner table, and so needs the inner mutex.
    fn try_without_token(engine: &Engine<Self>, claim: Claim) -> bool {
        let word = engine.state.load();
        if !word.is_open() || conflicts(word.holders(), claim) || claim.overflows(word.holders()) {
            return false;
        }
        engine.inner.try_lock().is_some_and(|inner| {
            engine.with_locked_queue(engine.checked_for_fork(inner), None, |queue| {
                queue.waiting() == 0 && queue.try_add_holder(thread::id(), claim)
            })
        })
    }

    #[inline]
    fn release(engine: &Engine<Self>, from: Access, to: Option<Access>) {
        let me = thread::id();
        let [before, after] = [Some(from), to]
            .map(|access| Word::single_holder(me, access.map_or(Holders::NONE, Access::hold)));
        if !engine.state.try_release(before, after) {
            engine.release_in_a_pass(me, from, to);
        }
    }
}

impl<const SLOTS: usize> Engine<PriorityInherit<SLOTS>> {
    #[inline]
    pub(crate) fn current_hold(&self) -> Option<Access> {
        let (me, word) = (thread::id(), self.state.load());
        let holders = word.holders();
        let strongest = [Access::Write, Access::Upgradable, Access::Read]
            .into_iter()
            .find(|&access| holders.has(access))?;
        match word.single_holder_thread() {
            Some(thread) => (thread == me).then_some(strongest),
            None => self.lock().owners.table.hold_of(me, strongest),
        }
    }

    #[cold]
    fn release_in_a_pass(&self, me: u32, from: Access, to: Option<Access>) {
        self.with_queue(None, |queue| {
            let holders = queue.word.holders();
            if holders.has(from) {
                queue.owners.table.release(me, from, to);
                queue.word = queue.word.with_holders(holders.after_release(from, to));
                queue.grant_waiters();
            }
        });
    }
}

impl<const SLOTS: usize> Parking for PriorityInherit<SLOTS> {
    type Backoff = PiWait;
    type Step<'a> = PiStep<'a>;

    fn start(options: &WaitOptions<'_>, since: Instant) -> PiWait {
        PiWait::new(options, since)
    }

    /// A granted writer needs no pass, since every waiter that names it is still waiting for it. The
    /// exception is one that may still be on the list of PI waiters, or has a relay to give back. A
    /// granted reader always needs one: the reader behind it may be granted too, and still name it.
    fn is_done(token: &Token, backoff: &PiWait) -> bool {
        !backoff.may_be_pi_waiter
            && token.is_granted()
            && token.terms().claim.access() == Access::Write
    }

    fn on_pass(state: &mut PiState<SLOTS>, token: &Token, backoff: &mut PiWait) {
        state.pi_waiters.remove(token);
        backoff.may_be_pi_waiter = false;
    }

    unsafe fn plan<'a>(
        &'a self,
        queue: &mut QueueGuard<'_, Self>,
        token: &'a Token,
        backoff: &mut PiWait,
    ) -> PiStep<'a> {
        if let Next::Park(pause) = backoff.next {
            return queue.park(token, pause, backoff);
        }
        token.data.link.set(Link::Sound);
        let is_head = (queue.list.head()).is_some_and(|head| std::ptr::eq(head, token));
        if is_head && backoff.take_spin(token.data.last_class.get()) {
            return PiStep::Spin;
        }
        if backoff.class.is_none() {
            let class = *backoff.class.insert(scheduler::class());
            token.data.last_class.set(class);
            if class != Class::TimeSharing {
                self.yields.suspend();
                queue.add_real_time_waiter(token);
            }
        }
        // SAFETY: the caller says that the token is in the wait list.
        let leader = unsafe { queue.waiter_to_name(token) }.map(std::ptr::NonNull::from);
        // SAFETY: the leader is in the wait list.
        let leader = leader.map(|leader| unsafe { leader.as_ref() });
        let named = leader.map(|leader| (leader.terms().thread, Blocker::Waiter));
        let Some((owner, role)) = named.or_else(|| queue.holder_to_name(token, backoff.turn))
        else {
            return queue.park(token, Pause::Retry, backoff);
        };
        let relay = (backoff.wants_a_relay().then(|| Relay::take(owner))).flatten();
        if relay.is_none() && !backoff.may_lend_directly() {
            backoff.withheld_deadline = true;
            return queue.park(token, Pause::ForGood, backoff);
        }
        // SAFETY: `on_pass` has taken the token off its list. `may_be_pi_waiter` keeps its thread
        // from returning until it is off again, and `on_granted` until it is unlocked (I8). The
        // leader is in the wait list, and `on_dequeue` takes its followers as it leaves.
        unsafe { queue.owners.pi_waiters.add(token, owner, leader, relay) };
        backoff.may_be_pi_waiter = true;
        PiStep::Lend { owner, role, relay }
    }

    fn take_step(
        &self,
        step: PiStep<'_>,
        token: &Token,
        backoff: &mut PiWait,
        until: Option<Instant>,
    ) {
        backoff.take(step, token, &self.yields, until);
    }

    /// A timeout or a kernel error may have ended the wait on the PI futex before its unlock.
    fn on_granted(&self, token: &Token) {
        token.data.wait_for_deferred_unlock(thread::id());
    }
}

impl<const SLOTS: usize> QueueGuard<'_, PriorityInherit<SLOTS>> {
    /// Plans a sleep that lends nothing.
    fn park<'a>(&mut self, token: &'a Token, pause: Pause, backoff: &mut PiWait) -> PiStep<'a> {
        self.set_link(token, backoff.link_during(pause));
        PiStep::Park(token.parker.prepare_park(), backoff.length_of(pause))
    }
}

impl<const SLOTS: usize> Unparking for PriorityInherit<SLOTS> {
    /// A notified thread has to run, to name the thread that it waits for.
    const WAKES_ON_NOTIFY: bool = true;
    const WAKES_UNDER_THE_MUTEX: bool = true;

    /// Only the owner of a PI futex can wake its waiter. So a cancellable wait is a timed one that
    /// is renewed, in its place. It then shares no mutex with the cancelling thread.
    const POLLS_FOR_CANCELLATION: bool = true;

    /// This reaches only a waiter that is parked. `finish_pass` wakes those that block on PI futexes.
    fn wake(&self, token: &Token, _: &mut WakeList) {
        (token.parker.prepare_unpark().into_iter()).for_each(Unparker::unpark);
    }

    fn on_dequeue(&self, state: &mut PiState<SLOTS>, token: &Token, _: bool) {
        state.pi_waiters.take_followers_of(token);
    }

    fn finish_pass(
        &self,
        queue: &mut QueueGuard<'_, Self>,
        own: Option<&Token>,
    ) -> impl FnOnce() + use<SLOTS> {
        let (me, holders) = (thread::id(), queue.word.holders());
        let PiState {
            table, pi_waiters, ..
        } = queue.owners;
        if let Some(own) = own.filter(|own| own.data.link.get() == Link::Bypassed) {
            pi_waiters.take_followers_of(own);
        }
        let blocks = |claim| table.blocks(me, holders, claim);
        let deferred = pi_waiters.unlock(me, |waiter| chain::still_waits(waiter, own, blocks));
        Relay::detach_all_from(me);
        move || deferred.into_iter().for_each(|futex| futex.unlock(me))
    }
}
