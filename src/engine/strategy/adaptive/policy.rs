//! How a waiter passes the time: spinning, yielding or sleeping. Nothing here affects the order.
//!
//! A hand-off to a parker costs microseconds, so each CPU should be running its earliest waiter
//! when that one's turn comes. That waiter spins. Any other makes way: it wakes the earliest, yields
//! once, and then sleeps until it is granted or is the earliest itself.

#![forbid(unsafe_code)]

use super::grantees::Grantees;
use crate::engine::queue::{Token, WaitList};
use crate::sys::{self, scheduler};
use std::sync::atomic::{AtomicI16, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// About what it costs to sleep and be woken on an idle CPU.
pub(crate) const SPIN: Duration = Duration::from_micros(15);

/// The most spins before a sleep. Each but the first needs the queue to have moved since the last.
pub(crate) const SPINS: u8 = 4;

/// The most among many waiters that yield, whether or not the queue moves. If the earliest on a CPU
/// slept, all those behind it would come out of their yields early and sleep too, and a queue of
/// more than `FEW` seldom recovers from that.
pub(crate) const LINGERING_SPINS: u8 = 8;
pub(crate) const FEW: usize = 16;

/// How far from the head a waiter looks for another on its CPU. Any further back, it is not needed
/// soon.
pub(crate) const FRONT: usize = 32;

/// In a longer queue nobody yields: the scheduler's order among that many threads drifts from the
/// queue's, so that most would have to sleep as well.
pub(crate) const CROWD: usize = 80;

/// A yield should last only while the other waiters pass through. One that takes this long for each
/// of them, and `GRACE` besides, gave the CPU to a thread with other work to do, which a parker
/// would have pre-empted.
pub(crate) const SLOW_TURN: Duration = Duration::from_micros(15);
pub(crate) const GRACE: Duration = Duration::from_micros(450);

/// A long queue whose waiters all yield and then sleep as well pays twice. It often recovers by
/// itself, so the lock gives up only after this many such yields in a row.
pub(crate) const FUTILE_YIELDS: i16 = 3000;

/// The bounds on how many yields are skipped after a slow one.
const MIN_PENALTY: i16 = 16;
const MAX_PENALTY: i16 = 16_000;

/// A way to wait without sleeping.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SpinOrYield {
    Spin,
    /// A spin for the sake of waiters that yield. A thread that would not yield gives up instead.
    Linger,
    /// With the time past which the yield counts as slow.
    Yield(Duration),
}

/// What a waiter has done since it last slept.
#[derive(Default)]
pub(crate) struct Backoff {
    spins: u8,
    /// The ticket at the head when it last spun.
    head: Option<u64>,
    has_yielded: bool,
    /// Its last step was a yield, and that was not skipped.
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
    /// A parker that should have this CPU meanwhile.
    pub(crate) wake: Option<&'a Token>,
}

/// One lock's hints. They decide no grant, so their races are harmless, and are not modelled.
pub(crate) struct SpinPolicy {
    /// Waiters that are granted but have not noticed yet.
    unstarted: Grantees,
    /// Above zero, how many yields to skip now. Below it, how many in a row have been futile.
    skip: AtomicI16,
    /// How many to skip, beyond the least, after the next slow yield.
    penalty: AtomicI16,
}

impl SpinPolicy {
    pub(crate) const fn new() -> Self {
        Self {
            unstarted: Grantees::new(),
            skip: AtomicI16::new(0),
            penalty: AtomicI16::new(0),
        }
    }

    /// Under the mutex: what the owner of `token`, which is in `list` and runs on `cpu`, does next.
    pub(crate) fn plan<'a>(
        &self,
        list: &'a WaitList,
        token: &'a Token,
        cpu: u32,
        done: &mut Backoff,
    ) -> Plan<'a> {
        token.cpu.set(Some(cpu));
        // A grantee comes before any waiter.
        let needed = self.grantee_needs(cpu);
        let mut front = list.iter().take(FRONT);
        let earliest = front.find(|other| !needed && other.cpu.get() == Some(cpu));
        let is_earliest = earliest.is_some_and(|earliest| std::ptr::eq(earliest, token));
        if std::mem::take(&mut done.is_back_from_yield) {
            self.count_yield(is_earliest || list.len() <= FEW);
        }
        if is_earliest {
            let head = list.head().map(Token::ticket);
            let step = if std::mem::replace(&mut done.head, head) != head && done.spins < SPINS {
                Some(SpinOrYield::Spin)
            } else {
                let lingers = (FEW + 1..=CROWD).contains(&list.len());
                (lingers && done.spins < LINGERING_SPINS).then_some(SpinOrYield::Linger)
            };
            done.spins += u8::from(step.is_some());
            token.wants_early_wake.set(false);
            return Plan { step, wake: None };
        }
        let yields = !std::mem::replace(&mut done.has_yielded, true) && list.len() <= CROWD;
        token.wants_early_wake.set(!yields);
        let turns = list.len() as u32 + self.unstarted.total();
        Plan {
            step: yields.then(|| SpinOrYield::Yield(GRACE + SLOW_TURN * turns)),
            wake: earliest.filter(|earliest| earliest.wants_early_wake.replace(false)),
        }
    }

    /// Whether a waiter that has been granted still has to get on to `cpu`.
    pub(crate) fn grantee_needs(&self, cpu: u32) -> bool {
        self.unstarted.any_on(cpu)
    }

    /// The same for the calling thread's CPU, which it need not always find out.
    #[inline]
    pub(crate) fn grantee_needs_this(&self, cpu: fn() -> u32) -> bool {
        !self.unstarted.is_empty() && self.grantee_needs(cpu())
    }

    pub(crate) fn forget_grantees(&self) {
        self.unstarted.clear();
    }

    /// Under the mutex, as a token with this `cpu` is granted. Returns what to pass to `started`,
    /// which is `None` if the grantee was not counted.
    pub(crate) fn granted(&self, cpu: Option<u32>) -> Option<u32> {
        cpu.filter(|&cpu| self.unstarted.add(cpu))
    }

    /// By the owner of that token, when it sees the grant.
    pub(crate) fn started(&self, cpu: Option<u32>) {
        if let Some(cpu) = cpu {
            self.unstarted.remove(cpu);
        }
    }

    /// Takes a step that is made outside the mutex. Yields are skipped if they would harm a
    /// real-time thread, or have lately proved slow or futile.
    pub(crate) fn take(
        &self,
        step: SpinOrYield,
        done: &mut Backoff,
        deadline: Option<Instant>,
        granted: impl Fn() -> bool,
    ) {
        match step {
            SpinOrYield::Linger if self.skip.load(Relaxed) > 0 || !scheduler::shares_time() => {
                done.give_up_spinning();
            }
            SpinOrYield::Spin | SpinOrYield::Linger => _ = spin(deadline, granted),
            SpinOrYield::Yield(slow) => {
                if self.may_yield() && self.suits_this_thread() && !granted() {
                    let start = Instant::now();
                    sys::yield_now();
                    self.learn(start.elapsed() < slow);
                    done.is_back_from_yield = true;
                }
            }
        }
    }

    /// Whether the caller is a thread that yields. A real-time one stops the others' yields too: they
    /// keep a queue standing, which it would have to wait through at each request.
    pub(crate) fn suits_this_thread(&self) -> bool {
        let shares_time = scheduler::shares_time();
        if !shares_time {
            self.skip.store(MAX_PENALTY, Relaxed);
        }
        shares_time
    }

    /// A error counts towards the end of the suspension.
    pub(crate) fn may_yield(&self) -> bool {
        let one_less = |skip: i16| (skip > 0).then(|| skip - 1);
        self.skip.try_update(Relaxed, Relaxed, one_less).is_err()
    }

    /// Under the mutex, for a waiter that has yielded and is still in the list.
    fn count_yield(&self, was_useful: bool) {
        let count = |skip: i16| match skip {
            1.. => None,
            _ if was_useful => (skip != 0).then_some(0),
            _ if skip - 1 == -FUTILE_YIELDS => Some(MAX_PENALTY),
            _ => Some(skip - 1),
        };
        _ = self.skip.try_update(Relaxed, Relaxed, count);
    }

    /// Slow yields in close succession multiply the penalty, and quick ones wear it down.
    pub(crate) fn learn(&self, was_quick: bool) {
        let penalty = self.penalty.load(Relaxed);
        if was_quick {
            if penalty != 0 {
                self.penalty.store(penalty - (penalty + 7) / 8, Relaxed);
            }
        } else if self.skip.load(Relaxed) <= 0 {
            // One stall makes many yields slow at once. Only the first of them counts.
            let skip = MIN_PENALTY + penalty;
            self.skip.store(skip, Relaxed);
            self.penalty
                .store(MAX_PENALTY.min(skip.saturating_mul(4)), Relaxed);
        }
    }
}

/// Spins until `done`, briefly and not past `deadline`, and says whether it was done.
#[inline]
pub(crate) fn spin(deadline: Option<Instant>, done: impl FnMut() -> bool) -> bool {
    let left = deadline.map(|at| at.saturating_duration_since(Instant::now()));
    sys::spin_until(left.map_or(SPIN, |left| left.min(SPIN)), done)
}
