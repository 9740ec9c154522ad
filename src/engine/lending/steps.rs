//! How a lender sleeps, and what it does when the kernel will not take its loan.

#![forbid(unsafe_code)]

use crate::engine::paced::pace::Pace;
use crate::engine::queue::Token;
use crate::sys::{self, Bed, Refusal, thread};
use std::time::{Duration, Instant};

/// Long enough for a short section on another CPU. The head lends nothing meanwhile.
const SPIN: Duration = Duration::from_micros(3);

/// A time-sharing waiter has no priority of its own to lend, and a hand-off to a sleeper costs it
/// several context switches. So it first yields this many times. It stays runnable meanwhile, and a
/// loan that it gets runs it through to its own.
const YIELDS: u32 = 4;

/// In a longer queue its turn would not come within those yields.
const SHORT_QUEUE: usize = 32;

/// Yields that take this long gave the CPU to a thread with other work to do.
const SLOW_YIELDS: Duration = Duration::from_micros(500);

/// How long a timed waiter sleeps, without lending, beside a borrower that is running anyway. On a
/// PI futex the kernel would spin for as long as the borrower ran, and ignore the timer.
const NAP: Duration = Duration::from_micros(200);

/// How long a waiter lends to one holder, when any would do to free a slot. The others cannot wake
/// it. It is also the first pause after a refused loan, which doubles up to `DOUBLINGS` times.
const SLICE: Duration = Duration::from_millis(1);
const DOUBLINGS: u32 = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Borrower {
    Waiter,
    /// One that conflicts.
    Holder,
    /// One of several, any of which could free a slot.
    SlotHolder,
}

pub(crate) enum Step<'a> {
    Spin,
    Lend {
        borrower: u32,
        to: Borrower,
        yields: bool,
    },
    /// Without lending, until the grant or for this long.
    Sleep(Bed<'a>, Option<Duration>),
}

/// Why the next sleep is without a loan.
#[derive(Clone, Copy)]
enum Pause {
    Nap,
    BackOff,
    ForGood,
}

#[derive(Default)]
pub(crate) struct Patience {
    /// Whether the token may be among the lenders.
    pub(super) lends: bool,
    /// Rises to name another of the holders.
    pub(super) turn: u32,
    refusals: u32,
    has_spun: bool,
    has_lent: bool,
    pause: Option<Pause>,
}

impl Patience {
    /// Under the mutex.
    pub(super) fn instead_of_lending<'a>(
        &mut self,
        token: &'a Token,
        head: bool,
    ) -> Option<Step<'a>> {
        match self.pause.take() {
            Some(Pause::Nap) => Some(Step::Sleep(token.sleeper.prepare(), Some(NAP))),
            Some(Pause::BackOff) => Some(self.back_off(token)),
            Some(Pause::ForGood) => Some(Step::Sleep(token.sleeper.prepare(), None)),
            None => (head && !std::mem::replace(&mut self.has_spun, true)).then_some(Step::Spin),
        }
    }

    /// Under the mutex.
    pub(super) fn back_off<'a>(&mut self, token: &'a Token) -> Step<'a> {
        let pause = SLICE * (1 << self.refusals);
        self.refusals = DOUBLINGS.min(self.refusals + 1);
        self.turn = self.turn.wrapping_add(1);
        Step::Sleep(token.sleeper.prepare(), Some(pause))
    }

    /// Whether to yield before this loan, in a queue of `waiters`.
    pub(super) fn yields_among(&mut self, waiters: usize) -> bool {
        !std::mem::replace(&mut self.has_lent, true) && waiters <= SHORT_QUEUE
    }

    pub(super) fn take(
        &mut self,
        step: Step<'_>,
        token: &Token,
        pace: &Pace,
        deadline: Option<Instant>,
    ) {
        let within = |limit: Option<Duration>| {
            let end = limit.map(|limit| Instant::now() + limit);
            end.into_iter().chain(deadline).min()
        };
        match step {
            Step::Spin => _ = sys::spin_until(SPIN, || token.is_granted()),
            Step::Sleep(bed, limit) => bed.sleep(within(limit)),
            Step::Lend { yields: true, .. } if yield_until_granted(token, pace) => {}
            Step::Lend { borrower, to, .. } => {
                let for_a_slot = to == Borrower::SlotHolder;
                // After a `fork` the kernel would lend to the parent's thread, which can never
                // repay. Only a holder outlasts a `fork`.
                self.pause = if to != Borrower::Waiter && thread::is_gone(borrower) {
                    Some(Pause::BackOff)
                } else {
                    self.lend(token, borrower, within(for_a_slot.then_some(SLICE)))
                };
                self.turn = self.turn.wrapping_add(for_a_slot.into());
            }
        }
    }

    fn lend(&mut self, token: &Token, borrower: u32, deadline: Option<Instant>) -> Option<Pause> {
        if deadline.is_some() && thread::is_running(borrower) {
            return Some(Pause::Nap);
        }
        match token.lender.loan.wait(deadline) {
            Ok(()) => {
                // The kernel also ends the loan for a borrower that exits.
                self.lends = token.lender.borrower().is_some();
                self.refusals = 0;
                self.lends.then_some(Pause::BackOff)
            }
            Err(Refusal::TimedOut) => None,
            Err(Refusal::NotNow) => Some(Pause::BackOff),
            Err(Refusal::Unsupported) => Some(Pause::ForGood),
        }
    }
}

/// Says whether the grant came. It does nothing if a real-time thread has lately waited, or
/// yields have proved slow.
fn yield_until_granted(token: &Token, pace: &Pace) -> bool {
    if !pace.suits_this_thread() || !pace.may_yield() {
        return false;
    }
    let start = Instant::now();
    let is_quick = || start.elapsed() < SLOW_YIELDS;
    let useful = (0..YIELDS).take_while(|_| !token.is_granted() && is_quick());
    useful.for_each(|_| sys::yield_now());
    pace.learn(is_quick());
    token.is_granted()
}
