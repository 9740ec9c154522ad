//! Reading and setting the calling thread's scheduling policy, for the ceiling lock.
//!
//! The system calls are made directly: musl stubs out their wrappers, and the pthread calls answer
//! from a cache that does not see changes made from outside.

use std::ffi::c_int;
use std::io;

/// The part of a thread's scheduling that a ceiling changes. The kernel keeps the nice value
/// through a change of policy, so it is not here.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Policy {
    policy: c_int,
    priority: u8,
    reset_on_fork: bool,
}

impl Policy {
    pub(crate) fn current() -> io::Result<Self> {
        // SAFETY: a `sched_attr` is plain integers.
        let mut attr: libc::sched_attr = unsafe { std::mem::zeroed() };
        let size: usize = size_of_val(&attr);
        // SAFETY: the pointer is valid for a write of `size` bytes.
        check(unsafe { libc::syscall(libc::SYS_sched_getattr, 0, &raw mut attr, size, 0) })?;
        Ok(Self {
            policy: attr.sched_policy as c_int,
            priority: attr.sched_priority as u8,
            reset_on_fork: attr.sched_flags & libc::SCHED_FLAG_RESET_ON_FORK as u64 != 0,
        })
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
            ..self
        }
    }

    pub(crate) fn apply(self) -> io::Result<()> {
        let flags: c_int = if self.reset_on_fork {
            libc::SCHED_RESET_ON_FORK
        } else {
            0
        };
        let policy: c_int = self.policy + flags;
        // The kernel's `sched_param` is this one integer.
        let priority: c_int = self.priority.into();
        // SAFETY: the pointer is valid for a read of a kernel `sched_param`.
        check(unsafe {
            libc::syscall(libc::SYS_sched_setscheduler, 0, policy, &raw const priority)
        })
    }
}

fn check(result: std::ffi::c_long) -> io::Result<()> {
    if result == 0 {
        Ok(())
    } else {
        Err(io::Error::last_os_error())
    }
}
