//! The strategy of the plain lock, which does not know who its holders are.
//!
//! A waiter spins, yields or sleeps, as `policy` decides. Readers sleep in one group and writers in
//! another: these are the engine's two condition variables.

mod grantees;
pub(crate) mod policy;
pub(crate) mod token_data;

use super::{QueueOf, WaitStrategy};
use crate::engine::holds::anonymous::Anonymous;
use crate::engine::options::WaitOptions;
use crate::engine::wake_list::WakeList;
use crate::sys::{self, ParkHandle, Sleepers, scheduler};
use crate::values::Access;
use policy::{Backoff, SpinOrYield, SpinPolicy};
use std::time::Instant;
use token_data::{AdaptiveData, Token};

sys::per_thread!(static TOKEN: Token = Token::new());

pub(crate) struct Adaptive {
    policy: SpinPolicy,
    readers: Sleepers,
    writers: Sleepers,
}

pub(crate) enum AdaptiveStep<'a> {
    Awake(SpinOrYield),
    Park(ParkHandle<'a>),
}

impl Adaptive {
    #[inline]
    fn sleepers(&self, token: &Token) -> &Sleepers {
        match token.terms().claim.access() {
            Access::Read | Access::Upgradable => &self.readers,
            Access::Write => &self.writers,
        }
    }
}

impl WaitStrategy for Adaptive {
    const NEW: Self = Self {
        policy: SpinPolicy::new(),
        readers: Sleepers::new(),
        writers: Sleepers::new(),
    };
    const NEW_GUARDED: () = ();
    const LENDS_PRIORITY: bool = false;

    type Holds = Anonymous;
    type Guarded = ();
    type TokenData = AdaptiveData;
    type Progress = Backoff;
    type Step<'a> = AdaptiveStep<'a>;

    fn with_thread_token<R>(work: impl FnOnce(&Token) -> R) -> R {
        TOKEN.with(work)
    }

    #[inline]
    fn may_spin(&self) -> bool {
        !self.policy.grantee_needs_this(scheduler::current_cpu)
    }

    #[inline]
    fn start(_: &WaitOptions<'_>, _: Instant, has_spun: bool) -> Backoff {
        let mut backoff = Backoff::default();
        if has_spun {
            backoff.give_up_spinning();
        }
        backoff
    }

    #[inline]
    fn is_done(token: &Token, _: &Backoff) -> bool {
        token.is_granted()
    }

    #[inline]
    fn resume((): &mut (), _: &Token, _: &mut Backoff) {}

    unsafe fn plan<'a>(
        &'a self,
        queue: QueueOf<'_, Self>,
        token: &'a Token,
        backoff: &mut Backoff,
    ) -> AdaptiveStep<'a> {
        let cpu = scheduler::current_cpu();
        let plan = self.policy.plan(queue.list, token, cpu, backoff);
        // A waiter that is woken early could pre-empt this thread before it has woken the waiters
        // that this pass has granted.
        let may_wake = !queue.has_granted && !queue.wakes.is_full();
        if let Some(earliest) = plan.wake.filter(|_| may_wake) {
            self.wake(earliest, queue.wakes);
        }
        match plan.step {
            Some(step) => AdaptiveStep::Awake(step),
            None => AdaptiveStep::Park(self.prepare_park(token)),
        }
    }

    fn take_step(
        &self,
        step: AdaptiveStep<'_>,
        token: &Token,
        backoff: &mut Backoff,
        until: Option<Instant>,
    ) {
        match step {
            AdaptiveStep::Awake(step) => {
                (self.policy).take(step, backoff, until, || token.is_granted());
            }
            AdaptiveStep::Park(handle) => {
                handle.park(until);
                *backoff = Backoff::default();
            }
        }
    }

    fn prepare_park<'a>(&'a self, token: &'a Token) -> ParkHandle<'a> {
        self.sleepers(token).prepare_park(&token.parker)
    }

    fn wake(&self, token: &Token, wakes: &mut WakeList) {
        wakes.add(self.sleepers(token).prepare_unpark(&token.parker));
    }

    fn begin_hand_off(&self, token: &Token) {
        token.cpu.set(self.policy.add_grantee(token.cpu.get()));
    }

    fn end_hand_off(&self, token: &Token) {
        self.policy.remove_grantee(token.cpu.replace(None));
    }

    fn on_dequeue(&self, (): &mut (), token: &Token) {
        self.sleepers(token).forget(&token.parker);
    }

    #[inline]
    fn finish_pass(&self, _: QueueOf<'_, Self>, _: Option<&Token>) -> impl FnOnce() + use<> {
        || ()
    }

    fn forget_waiters(&self) {
        self.readers.forget_all();
        self.writers.forget_all();
        self.policy.forget_grantees();
    }
}
