//! Threads as the kernel knows them: by id, and through their CPU clocks.

use super::clock;
use super::identity::CLOCK_SHIFT;
use std::io;
use std::time::Duration;

pub(crate) use super::identity::{may_be_an_ancestors, thread_id as id};

/// The low bits of a clock id that select a thread's CPU time.
const THREAD_CPU_TIME: libc::clockid_t = 6;

fn cpu_time(thread: u32) -> io::Result<Duration> {
    if cfg!(miri) {
        return Err(io::ErrorKind::Unsupported.into());
    }
    clock::read((!(thread as libc::clockid_t) << CLOCK_SHIFT) + THREAD_CPU_TIME)
}

/// Whether `thread` has exited or is in another process, as after a `fork`. The kernel shows a
/// thread's CPU clock only to its own process.
pub(crate) fn is_gone(thread: u32) -> bool {
    cpu_time(thread).is_err_and(|error| error.raw_os_error() == Some(libc::EINVAL))
}

/// Whether `thread` is on a CPU now.
pub(crate) fn is_running(thread: u32) -> bool {
    cpu_time(thread).ok() != cpu_time(thread).ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sys::process_id;

    fn id_is_the_kernels() -> bool {
        // SAFETY: the call has no arguments.
        let thread = unsafe { libc::syscall(libc::SYS_gettid) } as u32;
        thread == id()
    }

    #[test]
    fn after_a_fork_the_ids_are_new_and_the_old_thread_is_gone() {
        let (parent, process) = (id(), process_id());
        assert!(id_is_the_kernels() && !is_gone(parent));
        let are_new = || id_is_the_kernels() && process_id() != process;
        let mut status = -1;
        // SAFETY: the child only reads ids and clocks, and exits.
        unsafe {
            match libc::fork() {
                0 => libc::_exit((!are_new() || !is_gone(parent)).into()),
                child => assert_eq!(libc::waitpid(child, &mut status, 0), child),
            }
        }
        assert_eq!(status, 0);
    }
}
