//! The kind of lock whose waiters lend their priority.
//!
//! Linux lends priority only through a PI futex, which has one owner. In a strict queue each waiter
//! can name one thread that has to move first: the waiter just ahead, or from the head a holder in
//! its way. It writes that thread into a PI futex of its own and sleeps on it, and the kernel passes
//! priorities down the chain:
//!
//! ```text
//! W3 (90) --> R2 (20) --> W1 (10) --> a reader (5), and then the next: each runs at 90
//! ```
//!
//! Only the named thread can end that sleep. It does, in each visit to the mutex, for those that no
//! longer wait for it (I8). They look again, and hold or name another.
//!
//! A holder can always be named: a lone one is in the word, and the others are in the table, which
//! changes only under the mutex. Every wake is sent under the mutex too, so that a thread which owes
//! one can be lent a priority. A visit sends few, since a batch wakes itself down the chain.

mod chain;
mod owner_table;
pub(crate) mod pi_waiters;
mod steps;

use crate::engine::Engine;
use crate::engine::admission::{Claim, Holders, conflicts};
use crate::engine::grant::QueueGuard;
use crate::engine::queue::{Link, PiWaiters, Token};
use crate::engine::state::{State, Word};
use crate::engine::strategy::adaptive::policy::SpinPolicy;
use crate::engine::strategy::{OwnerTracking, WaitStrategy};
use crate::engine::wake_list::WakeList;
use crate::sys::{Class, Relay, Unparker, scheduler, thread};
use crate::values::Access;
use owner_table::OwnerTable;
use std::time::Instant;
use steps::{Backoff, Blocker, Pause, Step};

pub(crate) struct PriorityInherit<const SLOTS: usize>(SpinPolicy);

pub(crate) struct PiState<const SLOTS: usize> {
    table: OwnerTable<SLOTS>,
    pub(crate) pi_waiters: PiWaiters,
}

impl<const SLOTS: usize> OwnerTracking for PiState<SLOTS> {
    const EMPTY: Self = Self {
        table: OwnerTable::EMPTY,
        pi_waiters: PiWaiters::new(),
    };

    #[inline]
    fn thread() -> u32 {
        thread::id()
    }

    fn has_room(&self, thread: u32) -> bool {
        self.table.has_room(thread)
    }

    fn enter(&mut self, thread: u32, claim: Claim) {
        if let Claim::New(access) = claim {
            self.table.enter(thread, access);
        }
    }

    fn reset_to(&mut self, thread: u32, hold: Holders) {
        let access = [Access::Read, Access::Upgradable]
            .into_iter()
            .find(|&a| hold.has(a));
        self.table.clear();
        self.table.enter(thread, access.unwrap_or(Access::Write));
    }

    fn has_waiters(&self) -> bool {
        !self.pi_waiters.is_empty()
    }

    fn forget_waiters(&mut self) {
        self.pi_waiters = PiWaiters::new();
    }
}

impl<const SLOTS: usize> WaitStrategy for PriorityInherit<SLOTS> {
    const NEW: Self = Self(SpinPolicy::new());
    const ROUSES_THE_NOTIFIED: bool = true;
    const WAKES_UNDER_THE_MUTEX: bool = true;

    type OwnerTracking = PiState<SLOTS>;
    type Backoff = Backoff;
    type Step<'a> = Step<'a>;

    fn backoff(is_timed: bool) -> Backoff {
        Backoff::new(is_timed)
    }

    #[inline]
    fn try_uncontended(state: &State, claim: Claim) -> bool {
        let me = thread::id();
        let [from, to] =
            [claim.over(), claim.access().hold()].map(|hold| Word::single_holder(me, hold));
        state.try_enter(from, to).is_ok()
    }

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
        let [before, after] =
            [Some(from), to].map(|access| access.map_or(Holders::NONE, Access::hold));
        if !engine.state.try_release(
            Word::single_holder(me, before),
            Word::single_holder(me, after),
        ) {
            engine.leave_by_the_mutex(me, from, to);
        }
    }

    /// Everyone who names a writer is still waiting for it. A reader may have some to wake.
    fn is_done(token: &Token, backoff: &Backoff) -> bool {
        !backoff.lends && token.is_granted() && token.terms().claim.access() == Access::Write
    }

    fn awake(books: &mut PiState<SLOTS>, token: &Token, backoff: &mut Backoff) {
        books.pi_waiters.remove(token);
        backoff.lends = false;
    }

    unsafe fn plan<'a>(
        &'a self,
        queue: &mut QueueGuard<'_, Self>,
        token: &'a Token,
        backoff: &mut Backoff,
    ) -> Step<'a> {
        if let Some(pause) = backoff.pause.take() {
            return queue.park(token, pause, backoff);
        }
        token.lender.link.set(Link::Sound);
        let is_head = (queue.list.head()).is_some_and(|head| std::ptr::eq(head, token));
        if is_head && backoff.take_spin() {
            return Step::Spin;
        }
        if backoff.class.is_none()
            && *backoff.class.insert(scheduler::class()) != Class::TimeSharing
        {
            queue.add_real_time_waiter(token);
        }
        // SAFETY: the caller says that the token is in the list.
        let ahead = unsafe { queue.waiter_to_name(token, backoff.skips_the_chain) };
        let named = ahead.map(|thread| (thread, Blocker::Waiter));
        let Some((owner, to)) = named.or_else(|| queue.holder_to_name(token, backoff.turn)) else {
            return queue.park(token, Pause::BackOff, backoff);
        };
        let relay = (backoff.wants_a_relay().then(|| Relay::take(owner))).flatten();
        // SAFETY: `awake` has removed the token, and `lends` keeps its owner from leaving until it
        // has been removed again or repaid.
        unsafe { queue.owners.pi_waiters.add(token, owner, relay) };
        backoff.lends = true;
        Step::Lend {
            owner,
            to,
            relay,
            yields: backoff.yields_among(queue.list.len()),
        }
    }

    fn take(&self, step: Step<'_>, token: &Token, backoff: &mut Backoff, until: Option<Instant>) {
        backoff.take(step, token, &self.0, until);
    }

    fn wake(&self, token: &Token, _: &mut WakeList) {
        token
            .parker
            .prepare_unpark()
            .into_iter()
            .for_each(Unparker::unpark);
    }

    fn finish(&self, queue: &mut QueueGuard<'_, Self>, own: Option<&Token>) {
        let (me, holders) = (thread::id(), queue.word.holders());
        let PiState { table, pi_waiters } = queue.owners;
        let blocks = |claim| table.blocks(me, holders, claim);
        pi_waiters.unlock(me, |lender| chain::still_waits(lender, own, blocks));
        Relay::detach_all_from(me);
    }
}

impl<const SLOTS: usize> QueueGuard<'_, PriorityInherit<SLOTS>> {
    fn park<'a>(&self, token: &'a Token, pause: Pause, backoff: &mut Backoff) -> Step<'a> {
        self.set_link(token, backoff.link_during(pause));
        Step::Sleep(token.parker.prepare_park(), backoff.length_of(pause))
    }
}

impl<const SLOTS: usize> Engine<PriorityInherit<SLOTS>> {
    #[cold]
    fn leave_by_the_mutex(&self, me: u32, from: Access, to: Option<Access>) {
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
