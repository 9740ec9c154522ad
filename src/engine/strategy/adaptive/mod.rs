//! The strategy of the plain lock, which counts its holders but does not know who they are.
//!
//! The first waiter waits in the state word (`pending`). The others spin, yield or sleep, as
//! `policy` decides. Readers sleep on one condition variable and writers on another. A waiter with
//! a delegated section has a loop of its own (`delegate`).

mod grantees;
pub(crate) mod policy;
pub(crate) mod token_data;

use super::backoff::spin;
use super::{FastPath, Parking, Storage, Unparking};
use crate::engine::admission::Claim;
use crate::engine::pass::QueueGuard;
use crate::engine::queue::Batch;
use crate::engine::queue::ready::ReadySections;
use crate::engine::state::{State, Word};
use crate::engine::wake_list::WakeList;
use crate::engine::{Engine, Outcome, WaitOptions};
use crate::sys::{self, Condvar, ParkHandle, scheduler};
use crate::values::Access;
use policy::{Backoff, SPIN, SpinOrYield, SpinPolicy};
use std::ptr;
use std::time::Instant;
use token_data::{AdaptiveData, Entry, Token};

sys::per_thread!(static TOKEN: Token = Token::new());

pub(crate) struct Adaptive {
    pub(crate) policy: SpinPolicy,
    readers: Condvar,
    writers: Condvar,
}

pub(crate) enum Step<'a> {
    Awake(SpinOrYield),
    Park(ParkHandle<'a>),
}

impl Adaptive {
    pub(crate) fn condvar(&self, token: &Token) -> &Condvar {
        match token.terms().claim.access() {
            Access::Read | Access::Upgradable => &self.readers,
            Access::Write => &self.writers,
        }
    }

    pub(crate) fn prepare_park<'a>(&'a self, token: &'a Token) -> ParkHandle<'a> {
        self.condvar(token).prepare_park(&token.parker)
    }
}

impl Storage for Adaptive {
    const NEW: Self = Self {
        policy: SpinPolicy::new(),
        readers: Condvar::new(),
        writers: Condvar::new(),
    };

    type Owners = ReadySections;
    type TokenData = AdaptiveData;

    fn with_thread_token<R>(work: impl FnOnce(&Token) -> R) -> R {
        TOKEN.with(work)
    }
}

impl FastPath for Adaptive {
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

    /// The code for one known claim is much shorter than that for any claim, so each gets a copy.
    #[inline]
    fn try_without_options(engine: &Engine<Self>, claim: Claim) -> bool {
        match claim {
            Claim::New(Access::Read) => engine.acquire_in_word(Claim::New(Access::Read)),
            Claim::New(Access::Write) => engine.acquire_in_word(Claim::New(Access::Write)),
            _ => false,
        }
    }

    #[inline]
    fn try_without_token(engine: &Engine<Self>, claim: Claim) -> bool {
        engine.try_open(claim)
    }

    #[inline]
    fn wait_as_pending(
        engine: &Engine<Self>,
        claim: Claim,
        options: &WaitOptions<'_>,
    ) -> Option<Outcome> {
        engine.wait_as_pending(claim, options)
    }

    #[inline]
    fn release(engine: &Engine<Self>, from: Access, to: Option<Access>) {
        let before = engine.state.release(from, to);
        if !before.is_open() {
            hand_off(engine, before, from);
        }
    }
}

/// Makes a pass, if one is needed, after a release that found the closed word `before`.
#[cold]
fn hand_off(engine: &Engine<Adaptive>, before: Word, from: Access) {
    // The threads of tokens in the inbox are awake, and will make passes of their own. And the
    // release of a read admits a waiter only if it was the last read.
    let has_waiters = before.is_queued() || before.pending().is_some();
    if has_waiters && (from != Access::Read || before.holders().readers() == 1) {
        engine.with_queue(None, |_| ());
    }
}

impl Parking for Adaptive {
    type Backoff = Backoff;
    type Step<'a> = Step<'a>;

    fn start(_: &WaitOptions<'_>, _: Instant) -> Backoff {
        Backoff::default()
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
        // A waiter that is woken early could pre-empt this thread before it has woken the waiters
        // that this pass has granted.
        let may_wake = !queue.has_granted() && !queue.wakes.is_full();
        if let Some(earliest) = plan.wake.filter(|_| may_wake) {
            self.wake(earliest, queue.wakes);
        }
        match plan.step {
            Some(step) => Step::Awake(step),
            None => Step::Park(self.prepare_park(token)),
        }
    }

    fn take_step(
        &self,
        step: Step<'_>,
        token: &Token,
        backoff: &mut Backoff,
        until: Option<Instant>,
    ) {
        match step {
            Step::Awake(step) => self
                .policy
                .take(step, backoff, until, || token.is_granted()),
            Step::Park(handle) => {
                handle.park(until);
                *backoff = Backoff::default();
            }
        }
    }

    fn on_granted(&self, token: &Token) {
        self.policy.remove_grantee(token.data.cpu.get());
    }

    fn spin_for_notify(&self, token: &Token, until: Option<Instant>) {
        if !self.policy.grantee_needs(scheduler::current_cpu()) {
            spin(SPIN, until, || token.is_granted());
        }
    }
}

impl Unparking for Adaptive {
    const WAKES_ON_NOTIFY: bool = false;
    const WAKES_UNDER_THE_MUTEX: bool = false;

    fn wake(&self, token: &Token, wakes: &mut WakeList) {
        wakes.add(self.condvar(token).prepare_unpark(&token.parker));
    }

    fn on_dequeue(&self, _: &mut ReadySections, token: &Token, granted: bool) {
        // A helper may have to wake the caller of a ready section, which then has to be where this
        // pass found it: the thread that makes this pass may be pre-empted before its own wake-up.
        if !granted || token.data.section.get().is_none() {
            self.condvar(token).forget(&token.parker);
        }
        if granted {
            let cpu = &token.data.cpu;
            cpu.set(self.policy.add_grantee(cpu.get()));
        }
    }

    fn deliver(ready: &mut ReadySections, entry: Entry) {
        match entry.data.section.get() {
            None => entry.grant(),
            Some(_) => ready.push(entry),
        }
    }

    /// The threads that a granter wakes often pre-empt it. Sections that were still in its batch
    /// would then keep the lock idle until it ran again, and `compare -- delegated` would have a
    /// third of the throughput at 512/1. So they become ready at once, for helpers to run.
    fn deliver_unwoken(&self, batch: &Batch<AdaptiveData>, ready: &mut ReadySections) {
        while let Some(entry) = batch.pop_if(|token| token.data.section.get().is_some()) {
            entry.data.unwoken_from.set(ptr::from_ref(batch).addr());
            self.on_dequeue(ready, &entry, true);
            ready.push(entry);
        }
    }

    fn wake_delivered(
        &self,
        batch: &Batch<AdaptiveData>,
        ready: &ReadySections,
        wakes: &mut WakeList,
    ) -> bool {
        let is_owed = |token: &&Token| token.data.unwoken_from.get() == ptr::from_ref(batch).addr();
        for token in ready.iter().filter(is_owed) {
            if wakes.is_full() {
                return false;
            }
            token.data.unwoken_from.set(0);
            self.wake(token, wakes);
        }
        true
    }

    fn forget_waiters(&self) {
        self.readers.forget_all();
        self.writers.forget_all();
        self.policy.forget_grantees();
    }
}
