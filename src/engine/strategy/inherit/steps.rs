//! What a waiter of `inherit` does outside the inner mutex: it spins, yields, sleeps on a PI futex,
//! or parks for a while without lending its priority.

#![forbid(unsafe_code)]

use super::pi_waiters::{Link, Token};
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

/// How long a waiter lends to a holder whose release it may not need. No other thread can wake it
/// meanwhile, so this is not for speed: it bounds how late the waiter sees its grant. Its test is
/// `a_reader_that_lends_past_a_writer_is_granted_when_the_writer_times_out`.
const SLICE: Duration = Duration::from_millis(1);

/// The pause after a kernel error starts at `SLICE`, and doubles this many times. This is not for
/// speed: it bounds the CPU time of waiters that the kernel keeps rejecting, which
/// tests/faults/inherit_errors.rs requires to be idle.
const DOUBLINGS: u32 = 4;

/// How the thread that a waiter names stands in its way.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Blocker {
    /// It is ahead in the queue.
    Waiter,
    /// Its hold conflicts with the waiter's request.
    Holder,
    /// Its hold does not conflict with the request, which may be granted before that hold ends:
    /// another reader may free a slot, or the request ahead may time out.
    OtherHolder,
}

pub(crate) enum Step<'a> {
    Spin,
    /// Blocks on the PI futex that names `owner`.
    Lend {
        owner: u32,
        role: Blocker,
        relay: Option<&'static Relay>,
        yields_first: bool,
    },
    /// Sleeps without lending, until the grant or for this long.
    Park(ParkHandle<'a>, Option<Duration>),
}

/// Why the waiter's next sleep lends nothing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Pause {
    /// The thread that it waits for is running, so the kernel would spin.
    Nap,
    /// The kernel rejected its PI futex this time.
    Retry,
    /// The kernel gives this thread no PI futexes.
    ForGood,
}

/// What one request remembers from step to step.
#[derive(Default)]
pub(crate) struct Backoff {
    /// Whether the token may be on the list of PI waiters.
    pub(super) may_be_pi_waiter: bool,
    /// Rises to name another of the holders.
    pub(super) turn: u32,
    /// The thread's scheduling class, once the request has had to sleep.
    pub(super) class: Option<Class>,
    /// The chain of PI futexes ahead has proved too long for the kernel to follow.
    pub(super) skips_the_chain: bool,
    pub(super) pause: Option<Pause>,
    is_timed: bool,
    relay_failed: bool,
    /// Its last relay had yet to park, so its next step lends directly. That step does not nap, as
    /// a program that has started enough relays is promised that no waiter does.
    lends_directly: bool,
    has_spun: bool,
    has_lent: bool,
    /// Kernel errors in a row, up to `DOUBLINGS`.
    failures: u32,
    /// The running thread that caused the last nap, and that nap's length.
    last_nap: (u32, Duration),
}

impl Backoff {
    pub(super) fn new(is_timed: bool) -> Self {
        Self {
            is_timed,
            ..Self::default()
        }
    }

    /// True once at most, for the one spin that a request makes at the head of the queue.
    ///
    /// An untimed request of a fixed-priority thread makes none. If the holder is pre-empted a spin
    /// only delays the lending, and if it is running a recent kernel spins instead. That shortens
    /// the worst wait, but lengthens one behind a short section on another CPU. Asking for the
    /// thread's class is a system call, so this goes by its class when it last had to sleep.
    pub(super) fn take_spin(&mut self, last_class: Class) -> bool {
        let is_useful = self.is_timed || last_class != Class::FixedPriority;
        is_useful && !std::mem::replace(&mut self.has_spun, true)
    }

    /// True once, for the yields that come before a time-sharing waiter's first sleep.
    pub(super) fn take_yields(&mut self) -> bool {
        !std::mem::replace(&mut self.has_lent, true) && self.class == Some(Class::TimeSharing)
    }

    /// The kernel's spin would make a timeout late, or use up a `SCHED_DEADLINE` thread's budget.
    pub(super) fn wants_a_relay(&self) -> bool {
        let must_not_spin = self.is_timed || self.class == Some(Class::Deadline);
        must_not_spin && !self.relay_failed && !self.lends_directly
    }

    /// How the token stands in the chain during `pause`. Only a fixed-priority thread's nap is sure
    /// to end soon: a time-sharing thread's timer can be held back by any real-time thread on
    /// PREEMPT_RT, and a deadline thread's naps grow.
    pub(super) fn link_during(&self, pause: Pause) -> Link {
        match (pause, self.class) {
            (Pause::Nap, Some(Class::FixedPriority)) => Link::Sound,
            (Pause::Nap, _) => Link::Weak,
            _ => Link::Bypassed,
        }
    }

    pub(super) fn length_of(&mut self, pause: Pause) -> Option<Duration> {
        match pause {
            Pause::Nap => Some(self.last_nap.1),
            Pause::Retry => {
                let length = SLICE * (1 << self.failures);
                self.failures = DOUBLINGS.min(self.failures + 1);
                self.turn = self.turn.wrapping_add(1);
                Some(length)
            }
            Pause::ForGood => None,
        }
    }

    pub(super) fn take(
        &mut self,
        step: Step<'_>,
        token: &Token,
        throttle: &YieldThrottle,
        deadline: Option<Instant>,
    ) {
        let within = |limit: Option<Duration>| {
            let end = limit.map(|limit| Instant::now() + limit);
            end.into_iter().chain(deadline).min()
        };
        match step {
            Step::Spin => _ = sys::spin_until(SPIN, || token.is_granted()),
            // This thread may hold another lock, whose waiters cannot lend past it. They wait for
            // its timer, which must not be late.
            Step::Park(handle, limit @ Some(_)) if self.class == Some(Class::TimeSharing) => {
                scheduler::with_default_timer_slack(|| handle.park(within(limit)));
            }
            Step::Park(handle, limit) => handle.park(within(limit)),
            Step::Lend {
                yields_first: true, ..
            } if yield_until_granted(token, throttle) => {}
            // After a `fork` the kernel would lend to the parent's thread, which can never unlock
            // the futex. Only a holder outlasts a `fork`.
            Step::Lend { owner, role, .. } if role != Blocker::Waiter && thread::is_gone(owner) => {
                self.pause = Some(Pause::Retry);
            }
            Step::Lend {
                owner, role, relay, ..
            } => {
                // A hold from before a `fork` is on record under its thread's old id. A bystander
                // may have that id now, and would never unlock the futex.
                let is_sliced = role == Blocker::OtherHolder
                    || (role == Blocker::Holder && thread::may_be_an_ancestors(owner));
                let until = within(is_sliced.then_some(SLICE));
                self.pause = match relay {
                    Some(relay) => self.lend_through(relay, owner, role, until),
                    None => self.lend(token, owner, role, until),
                };
                self.turn = self.turn.wrapping_add(is_sliced.into());
            }
        }
    }

    fn lend_through(
        &mut self,
        relay: &Relay,
        owner: u32,
        role: Blocker,
        until: Option<Instant>,
    ) -> Option<Pause> {
        match relay.wait(owner, until, self.class.unwrap_or_else(scheduler::class)) {
            Ok(()) => self.failures = 0,
            Err(RelayError::NotParked) => self.lends_directly = true,
            Err(RelayError::Futex(PiError::Unsupported)) => self.relay_failed = true,
            Err(RelayError::Futex(error)) => return self.after(error, role),
        }
        None
    }

    fn lend(
        &mut self,
        token: &Token,
        owner: u32,
        role: Blocker,
        until: Option<Instant>,
    ) -> Option<Pause> {
        let has_a_budget = self.class == Some(Class::Deadline);
        let (napped_beside, napped_for) = std::mem::take(&mut self.last_nap);
        let may_nap = !std::mem::take(&mut self.lends_directly);
        if may_nap && (until.is_some() || has_a_budget) && thread::is_running(owner) {
            // Each nap costs a deadline thread some of its budget, so its naps grow. Their number
            // is then the logarithm of the wait.
            let grows = has_a_budget && napped_beside == owner;
            self.last_nap = (owner, if grows { napped_for * 3 / 2 } else { NAP });
            return Some(Pause::Nap);
        }
        if let Err(error) = token.data.futex.wait(until) {
            return self.after(error, role);
        }
        self.failures = 0;
        // The kernel also ends the wait when the owner exits, which leaves the token on the list.
        self.may_be_pi_waiter = token.data.owner().is_some();
        self.may_be_pi_waiter.then_some(Pause::Retry)
    }

    fn after(&mut self, error: PiError, role: Blocker) -> Option<Pause> {
        match error {
            PiError::TimedOut => None,
            PiError::NotNow if role == Blocker::Waiter && !self.skips_the_chain => {
                self.skips_the_chain = true;
                None
            }
            PiError::NotNow => Some(Pause::Retry),
            PiError::Unsupported => Some(Pause::ForGood),
        }
    }
}

/// Says whether the grant came. It does nothing if a real-time thread has lately waited, or
/// yields have proved slow.
fn yield_until_granted(token: &Token, throttle: &YieldThrottle) -> bool {
    if !throttle.suits_this_thread() || !throttle.may_yield() {
        return false;
    }
    let start = Instant::now();
    let is_quick = || start.elapsed() < SLOW_YIELDS;
    let useful = (0..YIELDS).take_while(|_| !token.is_granted() && is_quick());
    useful.for_each(|_| sys::yield_now());
    throttle.record_speed(is_quick());
    token.is_granted()
}

#[cfg(all(test, not(fifo_rwlock_loom)))]
mod tests {
    use super::*;

    fn of_class(class: Class) -> Backoff {
        Backoff {
            class: Some(class),
            ..Backoff::new(false)
        }
    }

    #[test]
    fn a_request_spins_once_unless_it_is_untimed_at_a_fixed_priority() {
        let spins = |is_timed, class| {
            let mut backoff = Backoff::new(is_timed);
            (0..3).filter(|_| backoff.take_spin(class)).count()
        };
        assert_eq!(spins(false, Class::TimeSharing), 1);
        assert_eq!(spins(true, Class::FixedPriority), 1);
        assert_eq!(spins(false, Class::FixedPriority), 0);
    }

    #[test]
    fn only_a_time_sharing_waiter_yields_and_only_before_its_first_sleep() {
        let mut backoff = of_class(Class::TimeSharing);
        assert_eq!([(); 2].map(|()| backoff.take_yields()), [true, false]);
        assert!(!of_class(Class::FixedPriority).take_yields());
    }

    #[test]
    fn the_pause_after_a_kernel_error_doubles_up_to_a_limit() {
        let mut backoff = of_class(Class::FixedPriority);
        let pauses = [(); 6].map(|()| backoff.length_of(Pause::Retry).unwrap().as_millis());
        assert_eq!(pauses, [1, 2, 4, 8, 16, 16]);
    }

    #[test]
    fn a_refused_waiter_tries_the_first_waiter_once_and_then_pauses() {
        let mut backoff = of_class(Class::FixedPriority);
        let pauses = [(); 2].map(|()| backoff.after(PiError::NotNow, Blocker::Waiter));
        assert!(pauses == [None, Some(Pause::Retry)]);
    }

    /// The calling thread stands for an owner that is running.
    #[test]
    #[cfg(not(fifo_rwlock_portable))]
    fn the_naps_of_a_deadline_thread_grow_by_half() {
        let (mut backoff, token) = (of_class(Class::Deadline), Token::new());
        let naps = [(); 3].map(|()| {
            let pause = backoff.lend(&token, thread::id(), Blocker::Holder, None);
            backoff.length_of(pause.unwrap()).unwrap().as_micros()
        });
        assert_eq!(naps, [200, 300, 450]);
    }
}
