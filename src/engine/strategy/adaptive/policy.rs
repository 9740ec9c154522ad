//! Whether a waiter of the plain lock spins, yields or sleeps. Nothing here affects the order.
//!
//! A hand-off to a sleeping thread costs microseconds. So each CPU should be running its *earliest*
//! waiter, the one nearest the head among those that last ran on it, when that waiter's turn comes.
//! The earliest waiter spins. Any other gives up the CPU: it wakes the earliest, yields once, and
//! then sleeps until it is granted or has become the earliest itself.
//!
//! A *grantee* is a waiter that has been granted the lock, and has not run since. No waiter spins on
//! a grantee's CPU.

#![forbid(unsafe_code)]

use super::grantees::Grantees;
use super::token_data::{AdaptiveData, Token};
use crate::engine::queue::WaitList;
use crate::engine::strategy::backoff::{SPIN, YieldThrottle, spin};
use crate::sys::{self, scheduler};
use std::time::{Duration, Instant};

/// The most spins before a sleep. Each but the first needs the queue to have moved since the last.
/// With only one, `compare -- 4/100` loses about 30%.
pub(crate) const SPINS: u8 = 4;

/// The most spins among more than `FEW` waiters, whether or not the queue moves. If the earliest on
/// a CPU slept, all those behind it would come out of their yields early and sleep too, and such a
/// queue seldom recovers from that. Without these spins, `compare -- 64/10` halves.
pub(crate) const LINGERING_SPINS: u8 = 8;

/// A queue of this length recovers by itself. If its waiters lingered too, an operation would take
/// a quarter more CPU time at `8/100, 50µs` in `compare -- survey`.
pub(crate) const FEW: usize = 16;

/// How far from the head a waiter looks for the earliest on its CPU. This is not for speed: it
/// bounds the search, which is made under the inner mutex. Its test is
/// `only_the_front_spins_and_nobody_yields_in_a_crowd`.
pub(crate) const FRONT: usize = 32;

/// In a longer queue no waiter yields: the scheduler's order among that many threads drifts from
/// the queue's, so that most would have to sleep as well. Without the limit,
/// `compare -- 128/100 512/100` lose a fifth.
pub(crate) const CROWD: usize = 80;

/// A yield should last only while the other waiters take their turns. One that takes this long for
/// each of them gave the CPU to a thread with other work to do. Without the limit,
/// `compare -- 8/100+2` has less than a tenth of the throughput.
pub(crate) const SLOW_TURN: Duration = Duration::from_micros(15);

/// A way to wait without sleeping.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SpinOrYield {
    Spin,
    /// A spin that only keeps the waiters behind in their yields. It is skipped if they do not yield.
    Linger,
    /// With the time past which the yield counts as slow.
    Yield(Duration),
}

/// What a waiter has done since it last slept.
#[derive(Default)]
pub(crate) struct Backoff {
    spins: u8,
    /// The ticket that was at the head when the waiter last spun.
    head: Option<u64>,
    has_planned_yield: bool,
    /// The waiter's last step was a yield, and that was not skipped.
    is_back_from_yield: bool,
}

impl Backoff {
    /// For a request that has spun enough, in vain.
    pub(crate) fn give_up_spinning(&mut self) {
        self.spins = u8::MAX;
    }
}

/// What a waiter does next.
pub(crate) struct Plan<'a> {
    /// `None` is to sleep.
    pub(crate) step: Option<SpinOrYield>,
    /// A sleeping waiter that should have this CPU meanwhile.
    pub(crate) wake: Option<&'a Token>,
}

/// What one lock has learnt about its waiters.
pub(crate) struct SpinPolicy {
    grantees: Grantees,
    pub(crate) yields: YieldThrottle,
}

impl SpinPolicy {
    pub(crate) const fn new() -> Self {
        Self {
            grantees: Grantees::new(),
            yields: YieldThrottle::new(),
        }
    }

    /// Under the inner mutex: plans for the thread of `token`, which is in `list` and runs on `cpu`.
    pub(crate) fn plan<'a>(
        &self,
        list: &'a WaitList<AdaptiveData>,
        token: &'a Token,
        cpu: u32,
        backoff: &mut Backoff,
    ) -> Plan<'a> {
        token.cpu.set(Some(cpu));
        // A grantee needs the CPU more than any waiter does, so beside one no waiter is the earliest.
        let is_needed = self.grantee_needs(cpu);
        let mut front = list.iter().take(FRONT);
        let earliest = front.find(|other| !is_needed && other.cpu.get() == Some(cpu));
        let is_earliest = earliest.is_some_and(|earliest| std::ptr::eq(earliest, token));
        if std::mem::take(&mut backoff.is_back_from_yield) {
            self.yields.record_use(is_earliest || list.len() <= FEW);
        }
        if is_earliest {
            let head = list.head().map(Token::ticket);
            let has_moved = std::mem::replace(&mut backoff.head, head) != head;
            let step = if has_moved && backoff.spins < SPINS {
                Some(SpinOrYield::Spin)
            } else {
                let lingers = (FEW + 1..=CROWD).contains(&list.len());
                (lingers && backoff.spins < LINGERING_SPINS).then_some(SpinOrYield::Linger)
            };
            backoff.spins += u8::from(step.is_some());
            token.data.wants_early_wake.set(false);
            return Plan { step, wake: None };
        }
        let is_first_plan = !std::mem::replace(&mut backoff.has_planned_yield, true);
        let yields = is_first_plan && list.len() <= CROWD;
        token.data.wants_early_wake.set(!yields);
        let turns = list.len() as u32 + self.grantees.total();
        Plan {
            step: yields.then(|| SpinOrYield::Yield(SLOW_TURN * turns)),
            wake: earliest.filter(|earliest| earliest.data.wants_early_wake.replace(false)),
        }
    }

    /// Outside the inner mutex: takes the step. A real-time thread skips a yield, and so does any
    /// thread while yields are suspended.
    pub(crate) fn take(
        &self,
        step: SpinOrYield,
        backoff: &mut Backoff,
        until: Option<Instant>,
        is_granted: impl Fn() -> bool,
    ) {
        match step {
            SpinOrYield::Linger if self.yields.is_suspended() || !scheduler::shares_time() => {
                backoff.give_up_spinning();
            }
            SpinOrYield::Spin | SpinOrYield::Linger => _ = spin(SPIN, until, is_granted),
            SpinOrYield::Yield(slow) => {
                if self.yields.may_yield() && self.yields.suits_this_thread() && !is_granted() {
                    let start = Instant::now();
                    sys::yield_now();
                    self.yields.record_speed(start.elapsed() < slow);
                    backoff.is_back_from_yield = true;
                }
            }
        }
    }

    /// Whether a grantee still has to get on to `cpu`.
    pub(crate) fn grantee_needs(&self, cpu: u32) -> bool {
        self.grantees.any_on(cpu)
    }

    /// The same for the calling thread's CPU, which `cpu` is asked for only if there is a grantee.
    #[inline]
    pub(crate) fn grantee_needs_this(&self, cpu: fn() -> u32) -> bool {
        !self.grantees.is_empty() && self.grantee_needs(cpu())
    }

    /// Under the inner mutex, as a token with this `cpu` is granted. Returns what its thread has to
    /// pass to `remove_grantee`, which is `None` if the grantee was not counted.
    pub(crate) fn add_grantee(&self, cpu: Option<u32>) -> Option<u32> {
        cpu.filter(|&cpu| self.grantees.add(cpu))
    }

    /// Called by a grantee when it sees its grant.
    pub(crate) fn remove_grantee(&self, cpu: Option<u32>) {
        if let Some(cpu) = cpu {
            self.grantees.remove(cpu);
        }
    }

    pub(crate) fn forget_grantees(&self) {
        self.grantees.clear();
    }
}
