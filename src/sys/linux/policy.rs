//! Reading the calling thread's scheduling policy, and setting its own or a relay's.
//!
//! The system calls are made directly: musl stubs out their wrappers, and the pthread calls answer
//! from a cache that does not see changes made from outside.

use std::ffi::{c_int, c_long, c_ulong};
use std::io;
use std::time::Duration;

/// Linux's scheduling policies, as far as a waiter tells them apart.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Class {
    TimeSharing,
    /// `SCHED_FIFO` or `SCHED_RR`.
    FixedPriority,
    Deadline,
    /// A policy that is newer than this crate, or one that a sandbox hides. It may be any of these.
    #[cfg_attr(all(test, fifo_rwlock_loom), expect(dead_code))]
    Unknown,
}

impl Class {
    /// The calling thread's. Either of two calls can tell, in case a sandbox refuses the first.
    #[cfg(not(all(test, fifo_rwlock_loom)))]
    pub(in crate::sys) fn current() -> Self {
        /// The policy of threads that a BPF scheduler runs, below every real-time thread.
        const SCHED_EXT: c_int = 7;

        // SAFETY: the call takes only a thread id.
        let policy = match unsafe { libc::syscall(libc::SYS_sched_getscheduler, 0) } {
            -1 => Policy::current().ok().map(|own| own.policy),
            policy => Some(policy as c_int & !libc::SCHED_RESET_ON_FORK),
        };
        match policy {
            Some(libc::SCHED_OTHER | libc::SCHED_BATCH | libc::SCHED_IDLE | SCHED_EXT) => {
                Self::TimeSharing
            }
            Some(libc::SCHED_FIFO | libc::SCHED_RR) => Self::FixedPriority,
            Some(libc::SCHED_DEADLINE) => Self::Deadline,
            _ => Self::Unknown,
        }
    }
}

/// The part of a thread's scheduling that a ceiling changes. The kernel keeps the nice value, a
/// chosen time slice and utilisation clamps through `sched_setscheduler`, so they are not here.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Policy {
    policy: c_int,
    priority: u8,
    reset_on_fork: bool,
    /// In ns. The kernel zeroes it under a real-time policy, and then puts back only the default.
    /// `None` under such a policy, or if a sandbox hides it.
    timer_slack: Option<c_ulong>,
}

impl Policy {
    #[cfg(not(all(test, fifo_rwlock_loom)))]
    pub(crate) const TIME_SHARING: Self = Self {
        policy: libc::SCHED_OTHER,
        priority: 0,
        reset_on_fork: false,
        timer_slack: None,
    };

    pub(crate) fn current() -> io::Result<Self> {
        // SAFETY: a `sched_attr` is plain integers.
        let mut attr: libc::sched_attr = unsafe { std::mem::zeroed() };
        let size = size_of_val(&attr);
        // SAFETY: the pointer is valid for a write of `size` bytes.
        check(unsafe { libc::syscall(libc::SYS_sched_getattr, 0, &raw mut attr, size, 0) })?;
        let mut own = Self {
            policy: attr.sched_policy as c_int,
            priority: attr.sched_priority as u8,
            reset_on_fork: attr.sched_flags & libc::SCHED_FLAG_RESET_ON_FORK as u64 != 0,
            timer_slack: None,
        };
        if own.is_time_sharing() {
            own.timer_slack = timer_slack(libc::PR_GET_TIMERSLACK, 0);
        }
        Ok(own)
    }

    pub(crate) fn is_time_sharing(self) -> bool {
        !self.reaches(1)
    }

    /// Whether a thread with this policy already runs at `priority` or above. The priority of a
    /// time-sharing policy is 0.
    pub(crate) fn reaches(self, priority: u8) -> bool {
        self.policy == libc::SCHED_DEADLINE || self.priority >= priority
    }

    /// `SCHED_FIFO` at `priority`. The flag stays, since clearing it is a privilege of its own.
    pub(crate) fn raised_to(self, priority: u8) -> Self {
        Self {
            policy: libc::SCHED_FIFO,
            priority,
            timer_slack: None,
            ..self
        }
    }

    /// Makes this the calling thread's policy.
    pub(crate) fn apply(self) -> io::Result<()> {
        self.apply_to(0)?;
        if let Some(slack) = self.timer_slack {
            timer_slack(libc::PR_SET_TIMERSLACK, slack);
        }
        Ok(())
    }

    /// Makes this the policy of `thread`, but for the timer slack. Zero is the calling thread.
    pub(in crate::sys) fn apply_to(self, thread: u32) -> io::Result<()> {
        let flags = if self.reset_on_fork {
            libc::SCHED_RESET_ON_FORK
        } else {
            0
        };
        let policy = self.policy + flags;
        // The kernel's `sched_param` is this one integer.
        let priority = c_int::from(self.priority);
        // SAFETY: the pointer is valid for a read of a kernel `sched_param`.
        check(unsafe {
            libc::syscall(
                libc::SYS_sched_setscheduler,
                thread,
                policy,
                &raw const priority,
            )
        })
    }

    /// How long a thread may run under a real-time policy without sleeping: `RLIMIT_RTTIME`.
    pub(crate) fn run_time_limit() -> Option<Duration> {
        let mut limit = libc::rlimit {
            rlim_cur: 0,
            rlim_max: 0,
        };
        // SAFETY: the pointer is valid for a write.
        let known = unsafe { libc::getrlimit(libc::RLIMIT_RTTIME, &raw mut limit) } == 0;
        (known && limit.rlim_cur != libc::RLIM_INFINITY)
            .then(|| Duration::from_micros(limit.rlim_cur as _))
    }

    /// Sleeps as briefly as it can, which under a real-time policy restarts the count of run time.
    ///
    /// A sleep that is over before the thread has left its CPU does not, so it tries longer ones
    /// until the kernel has counted one. The tries are bounded in case a sandbox refuses them.
    pub(crate) fn restart_run_time() {
        let before = sleeps();
        for doublings in 0..8 {
            // SAFETY: a `timespec` is plain integers.
            let mut nap: libc::timespec = unsafe { std::mem::zeroed() };
            nap.tv_nsec = 5_000 << doublings;
            // SAFETY: the first pointer is valid for a read, and the second may be null.
            unsafe { libc::nanosleep(&raw const nap, std::ptr::null_mut()) };
            if sleeps() != before {
                return;
            }
        }
    }
}

/// Gets or sets the slack. The C library's `prctl` would cut the answer down to an `int`.
pub(in crate::sys) fn timer_slack(option: c_int, slack: c_ulong) -> Option<c_ulong> {
    const UNUSED: c_ulong = 0;
    // SAFETY: both options take only integers.
    let result = unsafe { libc::syscall(libc::SYS_prctl, option, slack, UNUSED, UNUSED, UNUSED) };
    (result != -1).then_some(result as c_ulong)
}

/// How often this thread has left its CPU to sleep.
fn sleeps() -> c_long {
    // SAFETY: an `rusage` is plain integers.
    let mut usage: libc::rusage = unsafe { std::mem::zeroed() };
    // SAFETY: the pointer is valid for a write.
    unsafe { libc::getrusage(libc::RUSAGE_THREAD, &raw mut usage) };
    usage.ru_nvcsw
}

fn check(result: c_long) -> io::Result<()> {
    if result == 0 {
        Ok(())
    } else {
        Err(io::Error::last_os_error())
    }
}
