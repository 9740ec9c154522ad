//! A relay: a sleeping thread that passes a waiter's priority on to the thread that it waits for.
//!
//! A thread that blocks on a priority-inheriting (PI) futex spins in the kernel for as long as the
//! futex's owner is on a CPU, and meanwhile notices neither its timer nor a signal. The kernel does
//! not spin on an owner that sleeps. So a waiter that must not spin puts a relay in between:
//!
//! ```text
//! waiter --blocks on `from_waiter`--> relay --blocks on `to_owner`--> owner
//! ```
//!
//! The relay never runs to block on `to_owner`, where it would spin in its turn. It parks in
//! `FUTEX_WAIT_REQUEUE_PI`, and the waiter *attaches* it: `FUTEX_CMP_REQUEUE_PI` moves the sleeping
//! relay onto `to_owner`. When the owner unlocks that futex or exits, the relay wakes, unlocks
//! `from_waiter` and parks again.
//!
//! A `SCHED_DEADLINE` waiter must not block on any PI futex, since a deadline that passes along a
//! chain of them can hang the kernel. It raises the relay to `SCHED_FIFO` 99 instead, sleeps on the
//! relay's `state`, which is a plain futex, and lowers the relay again as soon as it wakes.
//!
//! A waiter that times out cannot detach the relay. The relay stays attached, with no priority to
//! pass on, until the owner unlocks it in [`Relay::detach_all_from`]. Meanwhile the next waiter for
//! the same owner can use it as it is. Both futex words belong to the relay, which is never freed,
//! and a relay points at no lock and no token. So a lock may be moved or dropped at any time.
//!
//! The order of a waiter's calls is `take`, `wait` and `put_back`. It calls the first and the last
//! under the inner mutex of its lock, under which the owner calls `unlock`.

#![forbid(unsafe_code)]

use super::pi_error::PiError;
use super::pi_futex;
use crate::sys::Class;
use crate::sys::primitives::{AtomicU32, futex, has_passed, scheduler, yield_now};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::time::{Duration, Instant};

/// A waiter, or an owner that is detaching the relay, has the sole use of both futex words.
const TAKEN: u32 = 1 << 31;
/// The relay may be blocked on `to_owner`, or be on its way out of that system call.
const ATTACHED: u32 = 1 << 30;
/// The kernel no longer lets the relay park.
const RETIRED: u32 = 1 << 29;
/// The relay is new or has woken, and is not yet about to park. This only steers `take` to another.
const AWAKE: u32 = 1 << 28;
/// A `SCHED_DEADLINE` waiter may be asleep on `state`, and the relay has to wake it.
const WATCHED: u32 = 1 << 27;

/// How long a waiter first lends its priority to a relay that has yet to park. The relay cannot say
/// that it has parked, so the waiter looks again after this time, and then after twice as long.
const TIME_TO_PARK: Duration = Duration::from_micros(20);

/// The waiter lends nothing to the owner between two such looks, so they are never further apart.
const MAX_TIME_TO_PARK: Duration = Duration::from_micros(200);

/// A time-sharing waiter yields this many times instead, and then gives up on the relay. Only the
/// waiter's timer would end that sleep, and on PREEMPT_RT any real-time thread can hold the timer of
/// a time-sharing thread back. The waiter would neither lend nor notice its grant meanwhile.
const YIELDS_TO_PARK: u32 = 2;

/// Why a wait through a relay ended before the owner's `unlock`.
pub(crate) enum RelayError {
    /// The relay has yet to park, and the waiter is a time-sharing thread.
    NotParked,
    Futex(PiError),
}

impl From<PiError> for RelayError {
    fn from(error: PiError) -> Self {
        Self::Futex(error)
    }
}

pub(crate) struct Relay {
    thread: u32,
    /// The flags above. A relay that is attached but not taken also has its owner's id here, until
    /// that owner has unlocked `to_owner`.
    state: AtomicU32,
    /// The futex that the relay parks on. The relay increments it each time before it parks.
    epoch: AtomicU32,
    from_waiter: AtomicU32,
    to_owner: AtomicU32,
}

impl Relay {
    pub(crate) fn new(thread: u32) -> Self {
        let relay = Self {
            thread,
            state: AtomicU32::new(0),
            epoch: AtomicU32::new(0),
            from_waiter: AtomicU32::new(0),
            to_owner: AtomicU32::new(0),
        };
        // The models' atomics can start only at zero.
        relay.state.fetch_or(AWAKE, Relaxed);
        relay
    }

    /// The relay thread's work. It returns only if the kernel stops accepting the call that parks it.
    pub(crate) fn serve(&self) {
        let mut epoch = 0u32;
        loop {
            (self.state).update(Relaxed, Relaxed, |state| state & !AWAKE);
            // A debugger, or the C library's own signal for `setuid`, can end this wait too. That
            // detaches the relay, so its waiter has to look again whatever the reason was.
            let parked = futex::wait_requeue_pi(&self.epoch, epoch, &self.to_owner);
            let retired = if parked.is_ok() { 0 } else { RETIRED };
            let awake = |state| state & !(ATTACHED | WATCHED) | AWAKE | retired;
            // Release pairs with `try_take`: the kernel has finished with `to_owner`. Acquire pairs
            // with `attach`, so that the next line sees this thread's id in `from_waiter`.
            let before = (self.state).update(AcqRel, Relaxed, awake);
            pi_futex::unlock_if_owned(&self.from_waiter, self.thread);
            if before & WATCHED != 0 {
                futex::wake(&self.state, u32::MAX, 1);
            }
            if parked.is_err() {
                return;
            }
            epoch = epoch.wrapping_add(1);
            // Release pairs with the load in `attach`.
            self.epoch.store(epoch, Release);
        }
    }

    /// Takes a relay from `pool` for a wait for `owner`, if one is free. It never blocks.
    ///
    /// The best is a relay that is still attached to `owner`, and the next best is a parked one. The
    /// last resort is on its way to park, or has been unlocked but has not run since, in which case
    /// `wait` only lets it run. The last pass accepts every state that such a relay goes through.
    pub(crate) fn take(
        pool: impl Iterator<Item = &'static Self> + Clone,
        owner: u32,
    ) -> Option<&'static Self> {
        let take_if =
            |wanted: &dyn Fn(u32) -> bool| pool.clone().find(|relay| relay.try_take(owner, wanted));
        let is_idle = |state| state & (TAKEN | ATTACHED | RETIRED) == 0;
        take_if(&|state| state == ATTACHED + owner)
            .or_else(|| take_if(&|state| is_idle(state) && state & AWAKE == 0))
            .or_else(|| take_if(&|state| is_idle(state) || state == ATTACHED))
    }

    fn try_take(&self, owner: u32, wanted: impl Fn(u32) -> bool) -> bool {
        let take = |state| wanted(state).then_some(state & (ATTACHED | AWAKE) | TAKEN);
        // Acquire pairs with `put_back` and `serve`, so that every earlier use of the two futex
        // words comes before this thread's.
        let Ok(before) = self.state.try_update(Acquire, Relaxed, take) else {
            return false;
        };
        if before & ATTACHED == 0 {
            self.to_owner.store(owner, Relaxed);
        }
        true
    }

    /// Sleeps, while `owner` runs at this thread's priority, until `owner` calls `unlock` or
    /// `deadline` passes. It may return early. `class` is the calling thread's.
    pub(crate) fn wait(
        &self,
        owner: u32,
        deadline: Option<Instant>,
        class: Class,
    ) -> Result<(), RelayError> {
        if class == Class::Deadline {
            return self.wait_raised(owner, deadline);
        }
        if self.attach(owner, deadline, class)? {
            futex::lock_pi(&self.from_waiter, deadline)?;
        }
        Ok(())
    }

    /// The wait of a `SCHED_DEADLINE` thread. The relay is raised only during this call, for which
    /// no other thread can take it. So a raise and a lowering never race.
    fn wait_raised(&self, owner: u32, deadline: Option<Instant>) -> Result<(), RelayError> {
        if !scheduler::raise_relay(self.thread) {
            return Err(PiError::Unsupported.into());
        }
        let attached = self.attach(owner, deadline, Class::Deadline);
        if matches!(attached, Ok(true)) {
            let state = self.state.fetch_or(WATCHED, Relaxed) | WATCHED;
            if state & ATTACHED != 0 {
                futex::wait(&self.state, state, u32::MAX, deadline);
            }
        }
        scheduler::lower_relay(self.thread);
        attached.map(drop)
    }

    /// Moves the relay onto `to_owner`, unless it is there. Returns false if `owner` has unlocked
    /// that futex already.
    fn attach(
        &self,
        owner: u32,
        deadline: Option<Instant>,
        class: Class,
    ) -> Result<bool, RelayError> {
        if self.state.load(Relaxed) & ATTACHED != 0 {
            return Ok(true);
        }
        let (mut time_to_park, mut yields) = (TIME_TO_PARK, YIELDS_TO_PARK);
        while pi_futex::owner_of(&self.to_owner) == owner {
            // Acquire pairs with the store in `serve`. The requeue succeeds only in this epoch, so
            // the relay cannot have undone the two writes below on its way to parking.
            let epoch = self.epoch.load(Acquire);
            // This may race with the relay's unlock, which loom can follow only between two
            // read-modify-writes.
            self.from_waiter.swap(self.thread, Relaxed);
            // Release pairs with the update in `serve`.
            let requeued = match self.state.fetch_or(ATTACHED, Release) & RETIRED {
                0 => futex::requeue_pi(&self.epoch, epoch, &self.to_owner),
                _ => Err(PiError::Unsupported),
            };
            if requeued == Ok(true) {
                return Ok(true);
            }
            (self.state).update(Relaxed, Relaxed, |state| state & !ATTACHED);
            requeued?;
            if deadline.is_some_and(has_passed) {
                return Err(PiError::TimedOut.into());
            }
            if class == Class::TimeSharing {
                yields = yields.checked_sub(1).ok_or(RelayError::NotParked)?;
                yield_now();
                continue;
            }
            let soon = deadline
                .into_iter()
                .chain([Instant::now() + time_to_park])
                .min();
            let waited = if class == Class::Deadline {
                // The relay is raised, and needs only a CPU.
                futex::wait(&self.state, self.state.load(Relaxed), u32::MAX, soon);
                Err(PiError::TimedOut)
            } else {
                // The relay is time-sharing, and may need this thread's priority to get to park.
                futex::lock_pi(&self.from_waiter, soon)
            };
            match waited {
                Ok(()) => {}
                Err(PiError::TimedOut) => time_to_park = MAX_TIME_TO_PARK.min(2 * time_to_park),
                Err(error) => return Err(error.into()),
            }
        }
        Ok(false)
    }

    /// For `owner`: ends the wait of the thread that has taken this relay.
    pub(crate) fn unlock(&self, owner: u32) {
        pi_futex::unlock_if_owned(&self.to_owner, owner);
    }

    /// Ends the caller's use of the relay.
    pub(crate) fn put_back(&self) {
        let owner = Some(pi_futex::owner_of(&self.to_owner)).filter(|&owner| owner != self.thread);
        let free = |state| state & !(TAKEN | WATCHED) | owner.unwrap_or(0);
        // Release pairs with `try_take`.
        self.state.update(Release, Relaxed, free);
    }

    /// For `owner`: frees the relays that waiters have left attached to it.
    #[inline]
    pub(crate) fn detach_all_from(pool: impl Iterator<Item = &'static Self>, owner: u32) {
        for relay in pool {
            if relay.try_take(owner, |state| state == ATTACHED + owner) {
                relay.unlock(owner);
                relay.put_back();
            }
        }
    }
}
