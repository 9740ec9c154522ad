//! The kind of lock that only counts its holders. The first waiter waits in the word, and the others
//! spin, yield or sleep on the two condition variables.

mod grantees;
mod pending;
pub(crate) mod policy;

use crate::engine::admission::Claim;
use crate::engine::grant::Monitor;
use crate::engine::queue::Token;
use crate::engine::state::{State, Word};
use crate::engine::strategy::Kind;
use crate::engine::wake_list::Wakes;
use crate::engine::{Engine, Outcome};
use crate::sys::{Bed, Condvar, scheduler};
use crate::values::Access;
use policy::{Pace, Patience, Wakeful};
use std::time::Instant;

pub(crate) struct Paced {
    pace: Pace,
    readers: Condvar,
    writers: Condvar,
}

pub(crate) enum Step<'a> {
    Awake(Wakeful),
    Sleep(Bed<'a>),
}

impl Paced {
    fn condvar(&self, token: &Token) -> &Condvar {
        match token.terms().claim.access() {
            Access::Read | Access::Upgradable => &self.readers,
            Access::Write => &self.writers,
        }
    }
}

impl Kind for Paced {
    const NEW: Self = Self {
        pace: Pace::new(),
        readers: Condvar::new(),
        writers: Condvar::new(),
    };
    const ROUSES_THE_NOTIFIED: bool = false;

    type Ledger = ();
    type Patience = Patience;
    type Step<'a> = Step<'a>;

    #[inline]
    fn try_alone(state: &State, claim: Claim) -> bool {
        let (from, to) = (Word::of(claim.over()), Word::of(claim.access().hold()));
        let Err(word) = state.try_enter(from, to) else {
            return true;
        };
        // A reader joins other readers at once, while it still has the cache line.
        claim == Claim::New(Access::Read)
            && (word.with_another_reader()).is_some_and(|to| state.try_enter(word, to).is_ok())
    }

    #[inline]
    fn try_unqueued(engine: &Engine<Self>, claim: Claim) -> bool {
        engine.try_open(claim)
    }

    #[inline]
    fn wait_in_word(
        engine: &Engine<Self>,
        claim: Claim,
        until: Option<Instant>,
    ) -> Option<Outcome> {
        engine.wait_in_word(claim, until)
    }

    /// A copy for each access is much shorter than one for any claim.
    #[inline]
    fn try_unobserved(engine: &Engine<Self>, claim: Claim) -> bool {
        match claim {
            Claim::New(Access::Read) => engine.serve_in_word(Claim::New(Access::Read)),
            Claim::New(Access::Write) => engine.serve_in_word(Claim::New(Access::Write)),
            _ => false,
        }
    }

    #[inline]
    fn leave(engine: &Engine<Self>, from: Access, to: Option<Access>) {
        let before = engine.state.leave(from, to);
        if !before.is_open() {
            hand_off(engine, before, from);
        }
    }

    fn is_done(token: &Token, _: &Patience) -> bool {
        token.is_granted()
    }

    unsafe fn plan<'a>(
        &'a self,
        monitor: &mut Monitor<'_, Self>,
        token: &'a Token,
        patience: &mut Patience,
    ) -> Step<'a> {
        let cpu = scheduler::current_cpu();
        let plan = self.pace.plan(monitor.list, token, cpu, patience);
        // A thread that is woken early could pre-empt this one before it has woken its grantees.
        let may_wake = !monitor.has_granted() && !monitor.wakes.is_full();
        if let Some(earliest) = plan.wake.filter(|_| may_wake) {
            self.rouse(earliest, monitor.wakes);
        }
        match plan.step {
            Some(step) => Step::Awake(step),
            None => Step::Sleep(self.condvar(token).prepare(&token.sleeper)),
        }
    }

    fn take(&self, step: Step<'_>, token: &Token, patience: &mut Patience, until: Option<Instant>) {
        match step {
            Step::Awake(step) => self.pace.take(step, patience, until, || token.is_granted()),
            Step::Sleep(bed) => {
                bed.sleep(until);
                *patience = Patience::default();
            }
        }
    }

    fn anticipate(&self, token: &Token, deadline: Option<Instant>) {
        if !self.pace.grantee_needs(scheduler::current_cpu()) {
            policy::spin(deadline, || token.is_granted());
        }
    }

    fn rouse(&self, token: &Token, wakes: &mut Wakes) {
        wakes.add(self.condvar(token).call(&token.sleeper));
    }

    fn dismiss(&self, token: &Token, granted: bool) {
        self.condvar(token).forget(&token.sleeper);
        if granted {
            token.cpu.set(self.pace.granted(token.cpu.get()));
        }
    }

    fn started(&self, token: &Token) {
        self.pace.started(token.cpu.get());
    }

    fn forget_waiters(&self) {
        self.readers.forget_all();
        self.writers.forget_all();
        self.pace.forget_grantees();
    }
}

/// After a release that found the word closed, as `before`.
#[cold]
fn hand_off(engine: &Engine<Paced>, before: Word, from: Access) {
    // Arrivals visit the mutex themselves, and nobody waits for a reader but the last.
    let awaited = before.is_queued() || before.pending().is_some();
    if awaited && (from != Access::Read || before.holders().readers() == 1) {
        engine.visit(None, |_| ());
    }
}
