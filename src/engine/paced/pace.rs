//! How a waiter passes the time: spinning, yielding or sleeping. Nothing here affects the order.
//!
//! A hand-off to a sleeper costs microseconds, so the waiters near the head try to be awake when
//! their turn comes. On each CPU the earliest of them spins, and the others yield to it. Each may
//! spin once and yield once, and then sleeps until it is granted or becomes the head. In a long
//! queue everyone sleeps but the head, which hovers.

#![forbid(unsafe_code)]

use crate::engine::queue::{Token, WaitList};
use crate::sys::{self, scheduler};
use std::sync::atomic::{AtomicU16, AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// About what it costs to sleep and be woken on an idle CPU.
pub(crate) const SPIN: Duration = Duration::from_micros(15);

/// In a longer queue only the head stays awake: the scheduler's order among that many yielding
/// threads drifts from the queue's, and each mismatch costs a lap of context switches.
pub(crate) const SHORT_QUEUE: usize = 16;

/// A yield should last only while the other waiters pass through. One that takes this long for each
/// of them gave the CPU to a thread with other work to do, which a sleeper would have pre-empted.
pub(crate) const SLOW_TURN: Duration = Duration::from_micros(15);

/// With nothing else to run, this many take about as long as a spin.
const HOVER_YIELDS: u32 = 16;

/// The bounds on how many yields are skipped after a slow one.
const MIN_PENALTY: u16 = 16;
const MAX_PENALTY: u16 = 16_000;

/// A way to wait without sleeping.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wakeful {
    Spin,
    /// With the time past which the yield counts as slow.
    Yield(Duration),
    /// Yields again and again. The head of a long queue does not know where the thread before it
    /// was woken, and a spin would keep that thread off the CPU half of the time.
    Hover,
}

/// What a waiter may still do before it sleeps.
pub(crate) struct Patience {
    pub(crate) spin: bool,
    yields: bool,
}

impl Default for Patience {
    fn default() -> Self {
        Self {
            spin: true,
            yields: true,
        }
    }
}

/// One lock's hints. They decide no grant, so their races are harmless, and are not modelled.
pub(crate) struct Pace {
    /// Waiters that are granted but have not noticed yet: a byte for each CPU, modulo four.
    unstarted: AtomicU32,
    /// How many yields to skip now.
    skip: AtomicU16,
    /// How many to skip, beyond the least, after the next slow yield.
    penalty: AtomicU16,
}

impl Pace {
    pub(crate) const fn new() -> Self {
        Self {
            unstarted: AtomicU32::new(0),
            skip: AtomicU16::new(0),
            penalty: AtomicU16::new(0),
        }
    }

    /// Under the mutex: what the owner of `token`, which is in `list` and runs on `cpu`, does next.
    pub(crate) fn next_step(
        &self,
        list: &WaitList,
        token: &Token,
        cpu: u32,
        left: &mut Patience,
    ) -> Option<Wakeful> {
        token.cpu.set(Some(cpu));
        let mut ahead = list.before(token);
        if list.len() > SHORT_QUEUE {
            let hovers = ahead.next().is_none() && std::mem::take(&mut left.spin);
            return hovers.then_some(Wakeful::Hover);
        }
        let in_the_way = self.grantee_needs(cpu) || ahead.any(|other| other.cpu.get() == Some(cpu));
        if in_the_way && std::mem::take(&mut left.yields) {
            Some(Wakeful::Yield(SLOW_TURN * (list.len() as u32 + 1)))
        } else if !in_the_way && std::mem::take(&mut left.spin) {
            Some(Wakeful::Spin)
        } else {
            None
        }
    }

    /// After a grant: whether to wake the new head, so that it is running when its turn comes.
    pub(crate) fn wakes_ahead(&self, list: &WaitList) -> bool {
        list.len() <= SHORT_QUEUE || self.may_yield()
    }

    /// Whether a waiter that has been granted still has to get on to `cpu`.
    pub(crate) fn grantee_needs(&self, cpu: u32) -> bool {
        (self.unstarted.load(Relaxed) / unit(cpu)) as u8 != 0
    }

    /// The same for the calling thread's CPU, which it need not always find out.
    #[inline]
    pub(crate) fn grantee_needs_this(&self, cpu: fn() -> u32) -> bool {
        self.unstarted.load(Relaxed) != 0 && self.grantee_needs(cpu())
    }

    pub(crate) fn forget_grantees(&self) {
        self.unstarted.store(0, Relaxed);
    }

    /// Under the mutex, as a token with this `cpu` is granted.
    pub(crate) fn granted(&self, cpu: Option<u32>) {
        if let Some(cpu) = cpu {
            self.unstarted.fetch_add(unit(cpu), Relaxed);
        }
    }

    /// By the owner of that token, when it sees the grant.
    pub(crate) fn started(&self, cpu: Option<u32>) {
        if let Some(cpu) = cpu {
            self.unstarted.fetch_sub(unit(cpu), Relaxed);
        }
    }

    /// Takes a step that is made outside the mutex. Yields are skipped if they would harm this
    /// thread, or have lately proved slow.
    pub(crate) fn take(
        &self,
        step: Wakeful,
        deadline: Option<Instant>,
        granted: impl Fn() -> bool,
    ) {
        let (yields, slow) = match step {
            Wakeful::Spin => {
                spin(deadline, granted);
                return;
            }
            Wakeful::Yield(slow) => (1, slow),
            Wakeful::Hover => (HOVER_YIELDS, SLOW_TURN * SHORT_QUEUE as u32),
        };
        if self.may_yield() && scheduler::shares_time() {
            let start = Instant::now();
            let useful = (0..yields).take_while(|_| !granted() && start.elapsed() < slow);
            useful.for_each(|_| sys::yield_now());
            self.learn(start.elapsed() < slow);
        }
    }

    /// A refusal counts towards the end of the suspension.
    pub(crate) fn may_yield(&self) -> bool {
        let one_less = |skip: u16| skip.checked_sub(1);
        self.skip.try_update(Relaxed, Relaxed, one_less).is_err()
    }

    /// Slow yields in close succession multiply the penalty, and quick ones wear it down.
    pub(crate) fn learn(&self, was_quick: bool) {
        let penalty = self.penalty.load(Relaxed);
        if was_quick {
            if penalty != 0 {
                self.penalty.store(penalty - penalty.div_ceil(8), Relaxed);
            }
        } else if self.skip.load(Relaxed) == 0 {
            // One stall makes many yields slow at once. Only the first of them counts.
            let skip = MIN_PENALTY + penalty;
            self.skip.store(skip, Relaxed);
            self.penalty.store(MAX_PENALTY.min(4 * skip), Relaxed);
        }
    }
}

/// Spins until `done`, briefly and not past `deadline`, and says whether it was done.
#[inline]
pub(crate) fn spin(deadline: Option<Instant>, done: impl FnMut() -> bool) -> bool {
    let left = deadline.map(|at| at.saturating_duration_since(Instant::now()));
    sys::spin_until(left.map_or(SPIN, |left| left.min(SPIN)), done)
}

/// One, in the byte that counts for `cpu`.
fn unit(cpu: u32) -> u32 {
    1 << (8 * (cpu % 4))
}
