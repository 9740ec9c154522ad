//! What a waiter of `inherit` does between two passes: it spins, sleeps on a PI futex, or parks
//! without lending its priority. How one step ends decides the [`Next`] one:
//!
//! ```text
//!                    its relay has yet to park
//!   start --> Lend ------------------------------> LendDirectly
//!             ^  |   <-----------------------------     |
//!             |  |          the sleep has ended         |
//!    the park |  | the named thread is running: Nap     | the kernel
//!   has ended |  | the kernel refuses: Retry, ForGood   | refuses
//!             |  v                                      |
//!             Park <------------------------------------'
//! ```
//!
//! Before its first `Lend` the head of the queue may spin once, and a time-sharing waiter yields.
//! A `SCHED_DEADLINE` waiter never blocks on a PI futex. It lends through a raised relay, or parks.

#![forbid(unsafe_code)]

use super::pi_waiters::{Link, Token};
use crate::engine::options::WaitOptions;
use crate::engine::strategy::backoff::YieldThrottle;
use crate::sys::{self, Class, ParkHandle, PiError, Relay, RelayError, scheduler, thread};
use std::time::{Duration, Instant};

/// Long enough for a short section on another CPU. The head lends nothing meanwhile. Without the
/// spin, 2/100 in `compare -- inherit` halves on distant cores.
const SPIN: Duration = Duration::from_micros(3);

/// A time-sharing waiter has no priority of its own to lend, and a hand-off to a sleeping thread
/// costs it several context switches. So it first yields this many times. It stays runnable
/// meanwhile, so a priority that is lent to it carries it through to its own PI futex. Without the
/// yields, 8/10 in `compare -- inherit` has a fifth of the throughput.
const YIELDS: u32 = 4;

/// Yields that take this long gave the CPU to a thread with other work to do. Without the limit,
/// 8/100 beside busy threads in `compare -- inherit` has less than a tenth of the throughput.
const SLOW_YIELDS: Duration = Duration::from_micros(500);

/// A *nap* is a short park that lends nothing. A waiter that must not spin in the kernel, and has
/// no relay, naps while the thread that it waits for is running anyway. It then looks whether that
/// thread has been pre-empted. This is not for speed: it bounds how long such a thread goes without
/// the priority. Its test is `a_timed_waiter_lends_to_a_holder_that_is_pre_empted_later`.
const NAP: Duration = Duration::from_micros(200);

/// Only the owner of a PI futex can wake its waiter. So a waiter that may have to move for another
/// reason sleeps for this long at a time: one that can be cancelled, and one that lends to a holder
/// whose release it may not need. This is not for speed: it bounds how late the waiter notices. Its
/// test is `a_reader_that_lends_past_a_writer_is_granted_when_the_writer_times_out`.
const SLICE: Duration = Duration::from_millis(1);

/// The pause after a kernel error starts at `SLICE`, and doubles this many times. This is not for
/// speed: it bounds the CPU time of waiters that the kernel keeps rejecting, which
/// tests/faults/inherit_errors.rs requires to be idle.
const DOUBLINGS: u32 = 4;

/// A time-sharing waiter wakes less often as its wait grows: after a tenth of the wait so far, and
/// after this long at most. Without that, the idle waiters of `realtime -- crowds` fill two CPUs.
const LONGEST_PERIOD: Duration = Duration::from_millis(100);

/// How the thread that a waiter names stands in its way.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Blocker {
    /// It is ahead in the queue.
    Waiter,
    /// Its hold conflicts with the waiter's request.
    ConflictingHolder,
    /// Its hold does not conflict with the request, which may be granted before that hold ends:
    /// another reader may free a slot, or the request ahead may time out.
    CompatibleHolder,
}

pub(crate) enum PiStep<'a> {
    Spin,
    /// Blocks on the PI futex that names `owner`.
    Lend {
        owner: u32,
        role: Blocker,
        relay: Option<&'static Relay>,
    },
    /// Waits for the deferred unlock of its last PI futex, which it cannot reuse before that.
    AwaitUnlock,
    /// Sleeps without lending, until the grant or for this long.
    Park(ParkHandle<'a>, Option<Duration>),
}

/// The kind of a waiter's next sleep.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Next {
    /// It lends, through a relay if it needs one and one is free.
    Lend,
    /// It lends without a relay. It does not nap either, since a program that has started enough
    /// relays is promised that no waiter does.
    LendDirectly,
    Park(Pause),
}

/// Why a waiter sleeps without lending.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Pause {
    /// The thread that it waits for is running, so the kernel would spin.
    Nap,
    /// The kernel rejected its PI futex this time.
    Retry,
    /// The kernel gives this thread no PI futexes, or it may have a deadline and has no relay.
    ForGood,
}

/// What one request remembers from step to step.
pub(crate) struct PiWait {
    pub(super) next: Next,
    /// Whether the token may be on a list of PI waiters.
    pub(super) may_be_pi_waiter: bool,
    /// Rises to name another of the holders.
    pub(super) turn: u32,
    /// The thread's scheduling class, once the request has had to sleep.
    pub(super) class: Option<Class>,
    /// A timer ends this wait or its steps, and the kernel's spin would make that timer late.
    has_timer: bool,
    is_cancellable: bool,
    since: Instant,
    /// The kernel does not let this thread attach a relay, or raise one.
    relays_are_refused: bool,
    has_spun: bool,
    has_yielded: bool,
    /// Kernel errors in a row, up to `DOUBLINGS`.
    failures: u32,
}

impl PiWait {
    pub(super) fn new(options: &WaitOptions<'_>, since: Instant) -> Self {
        let is_cancellable = options.cancellation.is_some();
        Self {
            next: Next::Lend,
            may_be_pi_waiter: false,
            turn: 0,
            class: None,
            has_timer: options.has_time_limit || is_cancellable,
            is_cancellable,
            since,
            relays_are_refused: false,
            has_spun: false,
            has_yielded: false,
            failures: 0,
        }
    }

    fn shares_time(&self) -> bool {
        self.class == Some(Class::TimeSharing)
    }

    /// True once at most, for the one spin that a request makes at the head of the queue.
    ///
    /// A fixed-priority thread with no timer makes none. If the holder is pre-empted a spin only
    /// delays the lending, and if it is running a recent kernel spins instead. That shortens the
    /// worst wait, but lengthens one behind a short section on another CPU. Asking for the thread's
    /// class is a system call, so this goes by its class when it last had to sleep.
    pub(super) fn take_spin(&mut self, last_class: Class) -> bool {
        let is_useful = self.has_timer || last_class != Class::FixedPriority;
        is_useful && !std::mem::replace(&mut self.has_spun, true)
    }

    /// True once, for the yields that come before a time-sharing waiter's first sleep.
    fn take_yields(&mut self) -> bool {
        !std::mem::replace(&mut self.has_yielded, true) && self.shares_time()
    }

    pub(super) fn wants_a_relay(&self) -> bool {
        let needs_one = match self.class {
            Some(Class::Deadline) => true,
            // It must not block on a relay's futex, and has no claim to have a relay raised.
            Some(Class::Unknown) => false,
            _ => self.has_timer,
        };
        needs_one && !self.relays_are_refused && self.next == Next::Lend
    }

    /// Whether the thread may block on a PI futex. A deadline that passes along a chain of them
    /// can hang the kernel (docs/design.md).
    pub(super) fn may_lend_directly(&self) -> bool {
        matches!(self.class, Some(Class::TimeSharing | Class::FixedPriority))
    }

    /// How the token stands in the chain during `pause`. Only a fixed-priority thread's nap is sure
    /// to end soon. A time-sharing thread's naps grow, and on PREEMPT_RT any real-time thread can
    /// hold its timer back.
    pub(super) fn link_during(&self, pause: Pause) -> Link {
        match (pause, self.class) {
            (Pause::Nap, Some(Class::FixedPriority)) => Link::Sound,
            (Pause::Nap, _) => Link::Weak,
            _ => Link::Bypassed,
        }
    }

    pub(super) fn length_of(&mut self, pause: Pause) -> Option<Duration> {
        match pause {
            Pause::Nap => Some(self.period(NAP)),
            Pause::Retry => {
                let length = self.period(SLICE * (1 << self.failures));
                self.failures = DOUBLINGS.min(self.failures + 1);
                self.turn = self.turn.wrapping_add(1);
                Some(length)
            }
            Pause::ForGood => None,
        }
    }

    /// How long the waiter may sleep before it looks again, where a real-time one has `shortest`.
    fn period(&self, shortest: Duration) -> Duration {
        match self.shares_time() {
            true => (self.since.elapsed() / 10).clamp(shortest, LONGEST_PERIOD),
            false => shortest,
        }
    }

    pub(super) fn take(
        &mut self,
        step: PiStep<'_>,
        token: &Token,
        throttle: &YieldThrottle,
        until: Option<Instant>,
    ) {
        let until = sooner(until, self.is_cancellable.then(|| self.period(SLICE)));
        self.next = match step {
            PiStep::Spin => {
                sys::spin_until(SPIN, || token.is_granted());
                Next::Lend
            }
            PiStep::AwaitUnlock => {
                token.data.futex.wait_until_unlocked(token.terms().thread);
                Next::Lend
            }
            PiStep::Park(handle, length) => {
                let park = || handle.park(sooner(until, length));
                // This thread may hold another lock, whose waiters cannot lend past it. They wait
                // for its timer, which must not be late.
                match length.is_some() && self.shares_time() {
                    true => scheduler::with_default_timer_slack(park),
                    false => park(),
                }
                Next::Lend
            }
            PiStep::Lend { .. } if self.take_yields() && yield_until_granted(token, throttle) => {
                Next::Lend
            }
            // After a `fork` the kernel would lend to the parent's thread, which can never unlock
            // the futex. Only a holder outlasts a `fork`.
            PiStep::Lend { owner, role, .. }
                if role != Blocker::Waiter && thread::is_gone(owner) =>
            {
                Next::Park(Pause::Retry)
            }
            PiStep::Lend { owner, role, relay } => {
                // A hold from before a `fork` is on record under its thread's old id. A bystander
                // may have that id now, and would never unlock the futex.
                let is_sliced = role == Blocker::CompatibleHolder
                    || (role == Blocker::ConflictingHolder && thread::may_be_an_ancestors(owner));
                self.turn = self.turn.wrapping_add(is_sliced.into());
                let until = sooner(until, is_sliced.then_some(SLICE));
                match relay {
                    Some(relay) => self.lend_through(relay, owner, until),
                    None => self.lend(token, owner, until),
                }
            }
        };
    }

    fn lend_through(&mut self, relay: &Relay, owner: u32, until: Option<Instant>) -> Next {
        match relay.wait(owner, until, self.class.unwrap_or_else(scheduler::class)) {
            Ok(()) => self.failures = 0,
            Err(RelayError::NotParked) => return Next::LendDirectly,
            Err(RelayError::Futex(PiError::Unsupported)) => self.relays_are_refused = true,
            Err(RelayError::Futex(error)) => return after(error),
        }
        Next::Lend
    }

    fn lend(&mut self, token: &Token, owner: u32, until: Option<Instant>) -> Next {
        if self.next == Next::Lend && until.is_some() && thread::is_running(owner) {
            return Next::Park(Pause::Nap);
        }
        if let Err(error) = token.data.futex.wait(until) {
            return after(error);
        }
        self.failures = 0;
        // The kernel also ends the wait when the owner exits, which leaves the token on the list.
        self.may_be_pi_waiter = token.data.owner().is_some();
        match self.may_be_pi_waiter {
            true => Next::Park(Pause::Retry),
            false => Next::Lend,
        }
    }
}

fn after(error: PiError) -> Next {
    match error {
        PiError::TimedOut => Next::Lend,
        PiError::NotNow => Next::Park(Pause::Retry),
        PiError::Unsupported => Next::Park(Pause::ForGood),
    }
}

/// The earlier of `until`, and `length` from now.
fn sooner(until: Option<Instant>, length: Option<Duration>) -> Option<Instant> {
    let end = length.map(|length| Instant::now() + length);
    end.into_iter().chain(until).min()
}

/// Says whether the grant came. It does nothing if a real-time thread has lately waited, or
/// yields have proved slow.
fn yield_until_granted(token: &Token, throttle: &YieldThrottle) -> bool {
    if !throttle.suits_this_thread() || !throttle.may_yield() {
        return false;
    }
    let (start, mut is_quick) = (Instant::now(), true);
    for _ in 0..YIELDS {
        if token.is_granted() || !is_quick {
            break;
        }
        sys::yield_now();
        is_quick = start.elapsed() < SLOW_YIELDS;
    }
    throttle.record_speed(is_quick);
    token.is_granted()
}

#[cfg(all(test, not(fifo_rwlock_loom)))]
mod tests {
    use super::*;

    fn of_class(class: Class) -> PiWait {
        PiWait {
            class: Some(class),
            ..PiWait::new(&WaitOptions::NONE, Instant::now())
        }
    }

    #[test]
    fn a_request_spins_once_unless_it_is_untimed_at_a_fixed_priority() {
        let spins = |has_timer, class| {
            let mut wait = PiWait {
                has_timer,
                ..of_class(class)
            };
            (0..3).filter(|_| wait.take_spin(class)).count()
        };
        assert_eq!(spins(false, Class::TimeSharing), 1);
        assert_eq!(spins(true, Class::FixedPriority), 1);
        assert_eq!(spins(false, Class::FixedPriority), 0);
    }

    #[test]
    fn only_a_time_sharing_waiter_yields_and_only_before_its_first_sleep() {
        let mut wait = of_class(Class::TimeSharing);
        assert_eq!([(); 2].map(|()| wait.take_yields()), [true, false]);
        assert!(!of_class(Class::FixedPriority).take_yields());
    }

    #[test]
    fn the_pause_after_a_kernel_error_doubles_up_to_a_limit() {
        let mut wait = of_class(Class::FixedPriority);
        let pauses = [(); 6].map(|()| wait.length_of(Pause::Retry).unwrap().as_millis());
        assert_eq!(pauses, [1, 2, 4, 8, 16, 16]);
    }

    #[test]
    fn only_a_time_sharing_waiter_looks_less_often_as_its_wait_grows() {
        let period = |class, waited| {
            let since = Instant::now() - Duration::from_millis(waited);
            let wait = PiWait {
                since,
                ..of_class(class)
            };
            let period = wait.period(SLICE);
            assert!(period <= SLICE.max(since.elapsed() / 10));
            period
        };
        assert!(period(Class::TimeSharing, 0) >= SLICE);
        assert!(period(Class::TimeSharing, 200) >= 20 * SLICE);
        assert_eq!(period(Class::TimeSharing, 2000), LONGEST_PERIOD);
        assert_eq!(period(Class::FixedPriority, 2000), SLICE);
    }

    #[test]
    fn a_thread_that_may_have_a_deadline_never_blocks_on_a_pi_futex() {
        let ways = |class| {
            let wait = PiWait {
                has_timer: true,
                ..of_class(class)
            };
            (wait.may_lend_directly(), wait.wants_a_relay())
        };
        assert_eq!(ways(Class::FixedPriority), (true, true));
        assert_eq!(ways(Class::Deadline), (false, true));
        assert_eq!(ways(Class::Unknown), (false, false));
        assert!(of_class(Class::Deadline).wants_a_relay(), "even untimed");
    }
}
