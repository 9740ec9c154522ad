//! The calls on the scheduler that steer how a thread waits, and those that set a relay's policy.

#[cfg(target_os = "linux")]
use crate::sys::{Class, Policy};

/// The CPU that the thread is on, or some constant if the system will not say.
#[inline]
pub(crate) fn current_cpu() -> u32 {
    cfg_select! {
        miri => 0,
        any(target_os = "linux", target_os = "android") => {
            // SAFETY: the call has no arguments and no preconditions.
            unsafe { libc::sched_getcpu() as u32 }
        }
        // The call came with macOS 11, and a program for x86-64 may have to run on an older one.
        all(target_os = "macos", target_arch = "aarch64") => {
            let mut cpu = 0;
            // SAFETY: the pointer is valid for a write.
            unsafe { libc::pthread_cpu_number_np(&mut cpu) };
            cpu as u32
        }
        windows => {
            #[link(name = "kernel32")]
            unsafe extern "system" {
                safe fn GetCurrentProcessorNumber() -> u32;
            }
            GetCurrentProcessorNumber()
        }
        _ => 0,
    }
}

/// Whether the thread runs under a time-sharing policy, where a yield lets any other thread run.
/// Under `SCHED_FIFO` and `SCHED_RR` a yield does nothing for a lower priority, and under
/// `SCHED_DEADLINE` it forfeits the rest of the budget. Elsewhere than on Linux it is assumed.
pub(crate) fn shares_time() -> bool {
    cfg_select! {
        all(target_os = "linux", not(fifo_rwlock_portable)) => class() == Class::TimeSharing,
        _ => true,
    }
}

/// The class of the thread's own policy, whatever priority has been lent to it.
#[cfg(target_os = "linux")]
pub(crate) fn class() -> Class {
    if cfg!(miri) {
        Class::TimeSharing
    } else {
        Class::current()
    }
}

/// Puts `relay` at the highest fixed priority. It returns false without the privilege for that.
#[cfg(target_os = "linux")]
pub(in crate::sys) fn raise_relay(relay: u32) -> bool {
    Policy::TIME_SHARING.raised_to(99).apply_to(relay).is_ok()
}

/// Undoes `raise_relay`. That needs no privilege, and the same call has just been allowed.
#[cfg(target_os = "linux")]
pub(in crate::sys) fn lower_relay(relay: u32) {
    _ = Policy::TIME_SHARING.apply_to(relay);
}

/// Gives up a real-time policy, which needs no privilege.
#[cfg(target_os = "linux")]
pub(super) fn become_time_sharing() -> std::io::Result<()> {
    match class() {
        Class::TimeSharing => Ok(()),
        _ => Policy::TIME_SHARING.apply(),
    }
}

/// Runs `sleep` with no more timer slack than Linux gives a thread by default.
#[cfg(target_os = "linux")]
pub(crate) fn with_default_timer_slack(sleep: impl FnOnce()) {
    use crate::sys::linux::policy::timer_slack;
    const DEFAULT_NS: std::ffi::c_ulong = 50_000;

    if cfg!(miri) {
        return sleep();
    }
    let Some(own) = timer_slack(libc::PR_GET_TIMERSLACK, 0).filter(|&own| own > DEFAULT_NS) else {
        return sleep();
    };
    timer_slack(libc::PR_SET_TIMERSLACK, DEFAULT_NS);
    sleep();
    timer_slack(libc::PR_SET_TIMERSLACK, own);
}
