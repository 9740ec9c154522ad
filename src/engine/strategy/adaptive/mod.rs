//! The kind of lock that only counts its holders. The first waiter waits in the word, and the others
//! spin, yield or sleep on the two condition variables.

mod grantees;
mod pending;
pub(crate) mod policy;

use crate::engine::admission::Claim;
use crate::engine::grant::QueueGuard;
use crate::engine::queue::Token;
use crate::engine::state::{State, Word};
use crate::engine::strategy::WaitStrategy;
use crate::engine::wake_list::WakeList;
use crate::engine::{Engine, Outcome};
use crate::sys::{Condvar, ParkHandle, scheduler};
use crate::values::Access;
use policy::{Backoff, SpinOrYield, SpinPolicy};
use std::time::Instant;

pub(crate) struct Adaptive {
    policy: SpinPolicy,
    readers: Condvar,
    writers: Condvar,
}

pub(crate) enum Step<'a> {
    Awake(SpinOrYield),
    Sleep(ParkHandle<'a>),
}

impl Adaptive {
    fn condvar(&self, token: &Token) -> &Condvar {
        match token.terms().claim.access() {
            Access::Read | Access::Upgradable => &self.readers,
            Access::Write => &self.writers,
        }
    }
}

impl WaitStrategy for Adaptive {
    const NEW: Self = Self {
        policy: SpinPolicy::new(),
        readers: Condvar::new(),
        writers: Condvar::new(),
    };
    const ROUSES_THE_NOTIFIED: bool = false;

    type OwnerTracking = ();
    type Backoff = Backoff;
    type Step<'a> = Step<'a>;

    #[inline]
    fn try_uncontended(state: &State, claim: Claim) -> bool {
        let (from, to) = (Word::of(claim.over()), Word::of(claim.access().hold()));
        let Err(word) = state.try_enter(from, to) else {
            return true;
        };
        // A reader joins other readers at once, while it still has the cache line.
        claim == Claim::New(Access::Read)
            && (word.with_another_reader()).is_some_and(|to| state.try_enter(word, to).is_ok())
    }

    #[inline]
    fn try_without_token(engine: &Engine<Self>, claim: Claim) -> bool {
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
    fn release(engine: &Engine<Self>, from: Access, to: Option<Access>) {
        let before = engine.state.release(from, to);
        if !before.is_open() {
            hand_off(engine, before, from);
        }
    }

    fn is_done(token: &Token, _: &Backoff) -> bool {
        token.is_granted()
    }

    unsafe fn plan<'a>(
        &'a self,
        queue: &mut QueueGuard<'_, Self>,
        token: &'a Token,
        backoff: &mut Backoff,
    ) -> Step<'a> {
        let cpu = scheduler::current_cpu();
        let plan = self.policy.plan(queue.list, token, cpu, backoff);
        // A thread that is woken early could pre-empt this one before it has woken its grantees.
        let may_wake = !queue.has_granted() && !queue.wakes.is_full();
        if let Some(earliest) = plan.wake.filter(|_| may_wake) {
            self.wake(earliest, queue.wakes);
        }
        match plan.step {
            Some(step) => Step::Awake(step),
            None => Step::Sleep(self.condvar(token).prepare_park(&token.parker)),
        }
    }

    fn take(&self, step: Step<'_>, token: &Token, backoff: &mut Backoff, until: Option<Instant>) {
        match step {
            Step::Awake(step) => self
                .policy
                .take(step, backoff, until, || token.is_granted()),
            Step::Sleep(handle) => {
                handle.park(until);
                *backoff = Backoff::default();
            }
        }
    }

    fn spin_for_notify(&self, token: &Token, deadline: Option<Instant>) {
        if !self.policy.grantee_needs(scheduler::current_cpu()) {
            policy::spin(deadline, || token.is_granted());
        }
    }

    fn wake(&self, token: &Token, wakes: &mut WakeList) {
        wakes.add(self.condvar(token).prepare_unpark(&token.parker));
    }

    fn dismiss(&self, token: &Token, granted: bool) {
        self.condvar(token).forget(&token.parker);
        if granted {
            token.cpu.set(self.policy.granted(token.cpu.get()));
        }
    }

    fn started(&self, token: &Token) {
        self.policy.started(token.cpu.get());
    }

    fn forget_waiters(&self) {
        self.readers.forget_all();
        self.writers.forget_all();
        self.policy.forget_grantees();
    }
}

/// After a release that found the word closed, as `before`.
#[cold]
fn hand_off(engine: &Engine<Adaptive>, before: Word, from: Access) {
    // Arrivals visit the mutex themselves, and nobody waits for a reader but the last.
    let awaited = before.is_queued() || before.pending().is_some();
    if awaited && (from != Access::Read || before.holders().readers() == 1) {
        engine.with_queue(None, |_| ());
    }
}
