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
//! A holder can always be named: a lone one is in the word, and the others are in the roster, which
//! changes only under the mutex. Every wake is sent under the mutex too, so that a thread which owes
//! one can be lent a priority. A visit sends few, since a batch wakes itself down the chain.

mod chain;
mod owner_table;
pub(crate) mod pi_waiters;
mod steps;

use crate::engine::Engine;
use crate::engine::admission::{Claim, Holders, conflicts};
use crate::engine::grant::Monitor;
use crate::engine::queue::{Lenders, Link, Token};
use crate::engine::state::{State, Word};
use crate::engine::strategy::adaptive::policy::Pace;
use crate::engine::strategy::{Kind, Ledger};
use crate::engine::wake_list::Wakes;
use crate::sys::{Class, Relay, Wake, scheduler, thread};
use crate::values::Access;
use owner_table::Roster;
use std::time::Instant;
use steps::{Borrower, Patience, Pause, Step};

pub(crate) struct Lending<const SLOTS: usize>(Pace);

pub(crate) struct Books<const SLOTS: usize> {
    roster: Roster<SLOTS>,
    pub(crate) lenders: Lenders,
}

impl<const SLOTS: usize> Ledger for Books<SLOTS> {
    const EMPTY: Self = Self {
        roster: Roster::EMPTY,
        lenders: Lenders::new(),
    };

    #[inline]
    fn thread() -> u32 {
        thread::id()
    }

    fn has_room(&self, thread: u32) -> bool {
        self.roster.has_room(thread)
    }

    fn enter(&mut self, thread: u32, claim: Claim) {
        if let Claim::New(access) = claim {
            self.roster.enter(thread, access);
        }
    }

    fn reset_to(&mut self, thread: u32, hold: Holders) {
        let access = [Access::Read, Access::Upgradable]
            .into_iter()
            .find(|&a| hold.has(a));
        self.roster.clear();
        self.roster.enter(thread, access.unwrap_or(Access::Write));
    }

    fn has_waiters(&self) -> bool {
        !self.lenders.is_empty()
    }

    fn forget_waiters(&mut self) {
        self.lenders = Lenders::new();
    }
}

impl<const SLOTS: usize> Kind for Lending<SLOTS> {
    const NEW: Self = Self(Pace::new());
    const ROUSES_THE_NOTIFIED: bool = true;
    const WAKES_UNDER_THE_MUTEX: bool = true;

    type Ledger = Books<SLOTS>;
    type Patience = Patience;
    type Step<'a> = Step<'a>;

    fn patience(is_timed: bool) -> Patience {
        Patience::new(is_timed)
    }

    #[inline]
    fn try_alone(state: &State, claim: Claim) -> bool {
        let me = thread::id();
        let [from, to] = [claim.over(), claim.access().hold()].map(|hold| Word::solo(me, hold));
        state.try_enter(from, to).is_ok()
    }

    fn try_unqueued(engine: &Engine<Self>, claim: Claim) -> bool {
        let word = engine.state.load();
        if !word.is_open() || conflicts(word.holders(), claim) || claim.overflows(word.holders()) {
            return false;
        }
        engine.inner.try_lock().is_some_and(|inner| {
            engine.visit_with(engine.checked_for_fork(inner), None, |monitor| {
                monitor.waiting() == 0 && monitor.count_in(thread::id(), claim)
            })
        })
    }

    #[inline]
    fn leave(engine: &Engine<Self>, from: Access, to: Option<Access>) {
        let me = thread::id();
        let [before, after] =
            [Some(from), to].map(|access| access.map_or(Holders::NONE, Access::hold));
        if !engine
            .state
            .try_leave(Word::solo(me, before), Word::solo(me, after))
        {
            engine.leave_by_the_mutex(me, from, to);
        }
    }

    /// Everyone who names a writer is still waiting for it. A reader may have some to wake.
    fn is_done(token: &Token, patience: &Patience) -> bool {
        !patience.lends && token.is_granted() && token.terms().claim.access() == Access::Write
    }

    fn awake(books: &mut Books<SLOTS>, token: &Token, patience: &mut Patience) {
        books.lenders.remove(token);
        patience.lends = false;
    }

    unsafe fn plan<'a>(
        &'a self,
        monitor: &mut Monitor<'_, Self>,
        token: &'a Token,
        patience: &mut Patience,
    ) -> Step<'a> {
        if let Some(pause) = patience.pause.take() {
            return monitor.park(token, pause, patience);
        }
        token.lender.link.set(Link::Sound);
        let is_head = (monitor.list.head()).is_some_and(|head| std::ptr::eq(head, token));
        if is_head && patience.take_spin() {
            return Step::Spin;
        }
        if patience.class.is_none()
            && *patience.class.insert(scheduler::class()) != Class::TimeSharing
        {
            monitor.add_real_time_waiter(token);
        }
        // SAFETY: the caller says that the token is in the list.
        let ahead = unsafe { monitor.waiter_to_name(token, patience.skips_the_chain) };
        let named = ahead.map(|thread| (thread, Borrower::Waiter));
        let Some((borrower, to)) = named.or_else(|| monitor.holder_to_name(token, patience.turn))
        else {
            return monitor.park(token, Pause::BackOff, patience);
        };
        let relay = (patience.wants_a_relay().then(|| Relay::take(borrower))).flatten();
        // SAFETY: `awake` has removed the token, and `lends` keeps its owner from leaving until it
        // has been removed again or repaid.
        unsafe { monitor.ledger.lenders.add(token, borrower, relay) };
        patience.lends = true;
        Step::Lend {
            borrower,
            to,
            relay,
            yields: patience.yields_among(monitor.list.len()),
        }
    }

    fn take(&self, step: Step<'_>, token: &Token, patience: &mut Patience, until: Option<Instant>) {
        patience.take(step, token, &self.0, until);
    }

    fn rouse(&self, token: &Token, _: &mut Wakes) {
        token.sleeper.call().into_iter().for_each(Wake::send);
    }

    fn finish(&self, monitor: &mut Monitor<'_, Self>, own: Option<&Token>) {
        let (me, holders) = (thread::id(), monitor.word.holders());
        let Books { roster, lenders } = monitor.ledger;
        let holds_back = |claim| roster.holds_back(me, holders, claim);
        lenders.repay(me, |lender| chain::still_waits(lender, own, holds_back));
        Relay::detach_all_from(me);
    }
}

impl<const SLOTS: usize> Monitor<'_, Lending<SLOTS>> {
    fn park<'a>(&self, token: &'a Token, pause: Pause, patience: &mut Patience) -> Step<'a> {
        self.set_link(token, patience.link_during(pause));
        Step::Sleep(token.sleeper.prepare(), patience.length_of(pause))
    }
}

impl<const SLOTS: usize> Engine<Lending<SLOTS>> {
    #[cold]
    fn leave_by_the_mutex(&self, me: u32, from: Access, to: Option<Access>) {
        self.visit(None, |monitor| {
            let holders = monitor.word.holders();
            if holders.has(from) {
                monitor.ledger.roster.weaken(me, from, to);
                monitor.word = monitor.word.with_holders(holders.weakened(from, to));
                monitor.settle();
            }
        });
    }
}
