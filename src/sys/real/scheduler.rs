//! What the scheduler says of the calling thread. The answers steer only how it waits.

/// The CPU that the thread is on, or some constant if the system will not say.
#[inline]
pub(crate) fn current_cpu() -> u32 {
    cfg_select! {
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
        all(target_os = "linux", not(fifo_rwlock_portable)) => {
            // SAFETY: the call takes only a thread id. It is direct because musl stubs it out.
            let policy = unsafe { libc::syscall(libc::SYS_sched_getscheduler, 0) } as libc::c_int;
            matches!(
                policy & !libc::SCHED_RESET_ON_FORK,
                libc::SCHED_OTHER | libc::SCHED_BATCH | libc::SCHED_IDLE
            )
        }
        _ => true,
    }
}
