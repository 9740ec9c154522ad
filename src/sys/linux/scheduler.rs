//! What the scheduler says of the calling thread. The answers steer only how it waits.

/// The CPU that the thread is on, or some constant if the kernel will not say.
pub(crate) fn current_cpu() -> u32 {
    // SAFETY: the call has no arguments and no preconditions.
    unsafe { libc::sched_getcpu() as u32 }
}

/// Whether the thread is known to run under a time-sharing policy, where a yield lets any other
/// thread run. Under `SCHED_FIFO` and `SCHED_RR` a yield does nothing for a lower priority, and
/// under `SCHED_DEADLINE` it forfeits the rest of the budget.
pub(crate) fn shares_time() -> bool {
    // SAFETY: the call takes only a thread id. It is made directly because musl stubs it out.
    let policy = unsafe { libc::syscall(libc::SYS_sched_getscheduler, 0) } as libc::c_int;
    matches!(
        policy & !libc::SCHED_RESET_ON_FORK,
        libc::SCHED_OTHER | libc::SCHED_BATCH | libc::SCHED_IDLE
    )
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_pinned_thread_is_on_its_cpu() {
        let pin = |cpu: usize| {
            // SAFETY: a `cpu_set_t` is plain integers, has room for `cpu`, and its size is passed.
            unsafe {
                let mut set: libc::cpu_set_t = std::mem::zeroed();
                libc::CPU_SET(cpu, &mut set);
                libc::sched_setaffinity(0, size_of_val(&set), &set) == 0
            }
        };
        let visit = move || {
            for cpu in (0..libc::CPU_SETSIZE as usize).filter(|&cpu| pin(cpu)) {
                assert_eq!(super::current_cpu() as usize, cpu);
            }
        };
        std::thread::spawn(visit).join().unwrap();
    }
}
