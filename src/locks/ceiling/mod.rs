//! A lock that ends priority inversion, by the priority ceiling protocol. Linux only.
//!
//! Under strict order, a low-priority thread that holds the lock, or is next in line, can be kept
//! off the CPU by a medium one while a high one waits. [`RwLock`] raises a thread to `SCHED_FIFO`
//! at the lock's ceiling before it takes its place, and restores it after it releases. The order
//! is the plain lock's, and nothing is allocated.
//!
//! Choose it when a holder should not be pre-empted by the lock's other users at all, or when too many
//! threads read at once for `inherit`. Set the ceiling to the priority of the most urgent thread that
//! uses the lock. With a lower one, threads between the two can still cause an inversion.
//!
//! An uncontended request and its release make five system calls for a time-sharing thread, three for a
//! real-time thread below the ceiling, and one for a thread at or above it.
//!
//! # The privilege
//!
//! The process needs `CAP_SYS_NICE`, or an `RLIMIT_RTPRIO` of at least the ceiling:
//!
//! | Where | How |
//! |---|---|
//! | A systemd unit | `LimitRTPRIO=80` |
//! | A login | `@realtime - rtprio 80` in `/etc/security/limits.conf` |
//! | One program | `setcap cap_sys_nice+ep PROGRAM` |
//! | Docker | `--cap-add SYS_NICE` |
//!
//! The kernel can refuse a thread all the same, root's too:
//!
//! | Cause | Remedy |
//! |---|---|
//! | The cgroup has no real-time runtime, under `CONFIG_RT_GROUP_SCHED` | Give it a `cpu.rt_runtime_us`, or run in the root cgroup. |
//! | The capability is only that of a user namespace | Use `RLIMIT_RTPRIO`. |
//! | A sandbox forbids real-time scheduling | Allow `sched_setscheduler`. |
//! | The thread is `SCHED_IDLE`, without the capability | It also needs an `RLIMIT_NICE` that allows its nice value. |
//!
//! # Limits
//!
//! **Under a guard,** do not start a thread or a process, which would keep the raised priority. Do not
//! change the thread's own policy or timer slack either: the release puts back those from before.
//!
//! **A `PTHREAD_PRIO_PROTECT` mutex** may be held around a guard, but must not be taken or released
//! under one, since neither ceiling sees the other. Where the two must mix, use `inherit::RwLock`.
//!
//! **`RLIMIT_RTTIME`** kills a process when a real-time thread runs for too long without sleeping, and
//! the kernel would add up a time-sharing thread's holds. So once in 10 ms at most, or each quarter of a
//! limit below 40 ms, such a thread reads the limit after a release or a failed request. If there is
//! one, it sleeps for some microseconds, which restarts the count. One hold, or a run of holds that
//! overlap, must still fit in what is left. Reading the limit takes a kernel lock of the whole process,
//! so on PREEMPT_RT a thread above the ceiling can delay that release, even from another CPU.

#![forbid(unsafe_code)]

mod boost;
mod run_time;

use super::base::Base;
use super::declare::declare;
use super::plain;
use super::raw_lock::RawLock;
use crate::engine::Adaptive;
use crate::engine::admission::Claim;
use crate::values::{Access, Error, Request};
use boost::{Boost, MAX_PRIORITY};

/// A [`RwLock`](crate::RwLock) whose waiters and holders run at `PRIORITY` or above.
///
/// It has the plain lock's API and order. A thread that is already at or above the ceiling, or
/// under `SCHED_DEADLINE`, is left alone. Any other gets back its exact policy, priority, nice
/// value and timer slack when it has released its last ceiling lock, in any order. The
/// [module's docs](self) have the privilege that it needs, and its limits.
///
/// # Panics
///
/// Without the privilege to raise the thread, the `*_with` calls return
/// [`Error::PriorityDenied`], `try_read` returns `None` and warns, and every other request panics. The lock
/// is untouched. A release panics, after releasing, if the kernel will not restore the thread.
/// Inside `bump` and `unlocked`, lock_api turns such a panic into an abort.
///
/// ```
/// use fifo_rwlock::{Error, Request, ceiling, writer};
///
/// static SETPOINT: ceiling::RwLock<f64, 80> = ceiling::RwLock::new(0.0);
///
/// match writer!(value = SETPOINT, Request::new(), { *value = 21.5 }) {
///     Ok(()) => assert_eq!(*SETPOINT.read(), 21.5),
///     Err(error) => assert_eq!(error, Error::PriorityDenied),
/// }
/// ```
///
/// `PRIORITY` runs from 1 to 99:
///
/// ```
/// # use fifo_rwlock::ceiling::RwLock;
/// let _locks = (RwLock::<u8, 1>::new(0), RwLock::<u8, 99>::new(0));
/// ```
///
/// ```compile_fail,E0080
/// let _lock = fifo_rwlock::ceiling::RwLock::<u8, 0>::new(0);
/// ```
///
/// ```compile_fail,E0080
/// let _lock = fifo_rwlock::ceiling::RwLock::<u8, 100>::new(0);
/// ```
pub type RwLock<T, const PRIORITY: u8> = lock_api::RwLock<RawRwLock<PRIORITY>, T>;

/// The raw lock under [`RwLock`].
///
/// ```
/// use fifo_rwlock::{RwLockExt, ceiling};
///
/// let lock = ceiling::RwLock::<_, 80>::from_raw(ceiling::RawRwLock::named("motor"), 0);
/// assert_eq!(lock.snapshot().to_string(), "motor: free");
/// ```
#[derive(Debug)]
pub struct RawRwLock<const PRIORITY: u8>(plain::RawRwLock);

impl<const PRIORITY: u8> RawRwLock<PRIORITY> {
    const fn from_base(base: Base<Adaptive>) -> Self {
        const {
            assert!(
                matches!(PRIORITY, 1..=MAX_PRIORITY),
                "a ceiling runs from 1 to 99"
            )
        };
        Self(plain::RawRwLock::from_base(base))
    }
}

declare! {
    rwlock in "fifo_rwlock::ceiling",
    raw: [const PRIORITY: u8] RawRwLock<PRIORITY>,
    guards: [const PRIORITY: u8] RawRwLock<PRIORITY>,
    example_raw: "RawRwLock::<80>",
    example_lock: "RwLock::<_, 10>::new(7);\n# if lock.try_read().is_none() { return }",
}

impl<const PRIORITY: u8> RawLock for RawRwLock<PRIORITY> {
    type Strategy = Adaptive;

    fn base(&self) -> &Base<Adaptive> {
        self.0.base()
    }

    fn request(&self, claim: Claim, request: &Request) -> Result<(), Error> {
        if claim == Claim::Upgrade {
            // The hold that it upgrades has raised the thread already.
            return self.0.request(claim, request);
        }
        let boost = match Boost::enter(PRIORITY) {
            Ok(boost) => boost,
            Err(error) => return Err(self.base().refuse(claim, request, error)),
        };
        self.0.request(claim, request)?;
        // The thread stays raised until it releases.
        std::mem::forget(boost);
        Ok(())
    }

    #[cfg_attr(debug_assertions, track_caller)]
    fn release(&self, access: Access) {
        self.0.release(access);
        boost::leave(PRIORITY);
    }

    fn explain(&self, _: Claim, error: Error) -> String {
        format!("{}, with ceiling {PRIORITY}: {error}", self.base().label())
    }
}
