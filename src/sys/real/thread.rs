//! Threads as the kernel knows them: by id, and through their CPU clocks.

use super::futex::{errno, read_clock, unexpected};
use std::cell::Cell;

/// The kernel's ABI makes a thread's CPU clock `!id << 3 | 6`.
const CLOCK_SHIFT: u32 = 3;
const THREAD_CPU_TIME: libc::clockid_t = 6;

/// The kernel's id for this thread, without a system call and without a cache of our own, which
/// `fork` would leave stale. The C library keeps the id current, and shows it in the CPU clock.
#[inline]
pub(crate) fn id() -> u32 {
    let mut clock = 0;
    // SAFETY: the thread is this one, and the pointer is valid for a write.
    match unsafe { libc::pthread_getcpuclockid(libc::pthread_self(), &mut clock) } {
        0 => !(clock >> CLOCK_SHIFT) as u32,
        errno => unexpected("pthread_getcpuclockid", errno),
    }
}

/// It costs each thread one system call, and one more after a `fork`, which changes its id.
#[inline]
pub(super) fn process_id() -> u32 {
    thread_local!(static KNOWN: Cell<(u32, u32)> = const { Cell::new((0, 0)) });
    let me = id();
    if KNOWN.get().0 != me {
        KNOWN.set((me, std::process::id()));
    }
    KNOWN.get().1
}

fn clock(thread: u32) -> libc::clockid_t {
    (!(thread as libc::clockid_t) << CLOCK_SHIFT) + THREAD_CPU_TIME
}

/// Whether `thread` has exited or is in another process, as after a `fork`. The kernel shows a
/// thread's CPU clock only to its own process.
pub(crate) fn is_gone(thread: u32) -> bool {
    read_clock(clock(thread)).is_none() && errno() == libc::EINVAL
}

/// Whether `thread` is on a CPU now.
pub(crate) fn is_running(thread: u32) -> bool {
    read_clock(clock(thread)) != read_clock(clock(thread))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ids_are_the_kernels() -> bool {
        // SAFETY: the call has no arguments.
        let thread = unsafe { libc::syscall(libc::SYS_gettid) } as u32;
        (thread, std::process::id()) == (id(), process_id())
    }

    #[test]
    fn after_a_fork_the_ids_are_new_and_the_old_thread_is_gone() {
        let parent = id();
        assert!(ids_are_the_kernels() && !is_gone(parent));
        let mut status = -1;
        // SAFETY: the child only reads ids and clocks, and exits.
        unsafe {
            match libc::fork() {
                0 => libc::_exit((!ids_are_the_kernels() || !is_gone(parent)).into()),
                child => assert_eq!(libc::waitpid(child, &mut status, 0), child),
            }
        }
        assert_eq!(status, 0);
    }
}
