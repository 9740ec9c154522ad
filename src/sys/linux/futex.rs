//! The futex(2) calls. Each names the errors that it expects; any other ends the process.

use crate::sys::fatal;
use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::sync::atomic::AtomicU32;
use std::time::{Duration, Instant};
use std::{io, ptr};

/// How many sleepers one word can tell apart.
pub(in crate::sys) const BITS: u32 = u32::BITS;

/// The width of the time fields that `SYS_futex` takes. On 32-bit targets that is not always the
/// width of libc's `time_t`, which a build may set to 64 bits.
type KernelLong = cfg_select! {
    any(target_arch = "x86_64", target_arch = "riscv32") => i64,
    _ => std::ffi::c_long,
};

const SYS_FUTEX: std::ffi::c_long = cfg_select! {
    target_arch = "riscv32" => libc::SYS_futex_time64,
    _ => libc::SYS_futex,
};

#[repr(C)]
#[derive(Debug, PartialEq)]
struct KernelTime {
    seconds: KernelLong,
    nanoseconds: KernelLong,
}

impl KernelTime {
    /// `None` if the kernel cannot represent the time, which is then 68 years or more after boot.
    fn since_boot(time: Duration) -> Option<Self> {
        Some(Self {
            seconds: time.as_secs().try_into().ok()?,
            nanoseconds: time.subsec_nanos() as KernelLong,
        })
    }

    /// Reads the kernel's clock before `Instant`'s, so that being pre-empted in between makes the
    /// result early, never late. The caller checks the deadline itself, and sleeps again.
    fn at(deadline: Instant) -> Option<Self> {
        let mut now = MaybeUninit::<libc::timespec>::zeroed();
        // SAFETY: the pointer is valid for a write of a `timespec`.
        if unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, now.as_mut_ptr()) } != 0 {
            unexpected("clock_gettime", errno());
        }
        // SAFETY: a `timespec` is plain integers, and these were zeroed.
        let now = unsafe { now.assume_init() };
        let now = Duration::new(now.tv_sec as u64, now.tv_nsec as u32);
        Self::since_boot(now.checked_add(deadline.saturating_duration_since(Instant::now()))?)
    }
}

/// Sleeps while `word` is `expected`, until a wake that names one of `bits`, or `deadline`.
/// It may return early.
pub(in crate::sys) fn wait(word: &AtomicU32, expected: u32, bits: u32, deadline: Option<Instant>) {
    let time: Option<KernelTime> = deadline.and_then(KernelTime::at);
    // Without FUTEX_CLOCK_REALTIME the time is absolute, on CLOCK_MONOTONIC.
    // SAFETY: the word is borrowed for the call.
    match unsafe { futex(word, libc::FUTEX_WAIT_BITSET, expected, time.as_ref(), bits) } {
        Ok(()) | Err(libc::EAGAIN | libc::EINTR | libc::ETIMEDOUT) => {}
        Err(errno) => unexpected("FUTEX_WAIT_BITSET", errno),
    }
}

/// Wakes up to `count` of those asleep on `word` with one of `bits`.
///
/// The word may have been freed and its address reused. That is at worst a spurious wake-up,
/// which futex(2) tells every user to expect, or EINVAL if a PI futex now has waiters there.
pub(in crate::sys) fn wake(word: *const AtomicU32, bits: u32, count: u32) {
    // SAFETY: a private wake uses the address as a key, and neither reads nor writes it.
    match unsafe { futex(word, libc::FUTEX_WAKE_BITSET, count, None, bits) } {
        Ok(()) => {}
        Err(libc::EINVAL) if count == 1 => {}
        Err(errno) => unexpected("FUTEX_WAKE_BITSET", errno),
    }
}

/// Sleeps, lending this thread's priority to the owner, until `word` holds this thread's id.
pub(in crate::sys) fn lock_pi(word: &AtomicU32) {
    loop {
        // SAFETY: the word is borrowed for the call.
        match unsafe { futex(word, libc::FUTEX_LOCK_PI, 0, None, 0) } {
            Ok(()) => return,
            Err(libc::EAGAIN | libc::EINTR) => {}
            Err(errno) => unexpected("FUTEX_LOCK_PI", errno),
        }
    }
}

/// Hands `word`, which this thread owns, to its most urgent waiter.
pub(in crate::sys) fn unlock_pi(word: &AtomicU32) {
    loop {
        // SAFETY: the word is borrowed for the call.
        match unsafe { futex(word, libc::FUTEX_UNLOCK_PI, 0, None, 0) } {
            Ok(()) => return,
            // The kernel lost a race for the word, and left it ours.
            Err(libc::EAGAIN) => {}
            Err(errno) => unexpected("FUTEX_UNLOCK_PI", errno),
        }
    }
}

/// The kernel's id for this thread, without a system call and without a cache of our own, which
/// `fork` would leave stale. The C library keeps the id current, and shows it in the thread's CPU
/// clock: the kernel's ABI makes that `!id << 3 | 6`.
pub(in crate::sys) fn thread_id() -> u32 {
    let mut clock: libc::clockid_t = 0;
    // SAFETY: the thread is this one, and the pointer is valid for a write.
    match unsafe { libc::pthread_getcpuclockid(libc::pthread_self(), &mut clock) } {
        0 => !(clock >> 3) as u32,
        errno => unexpected("pthread_getcpuclockid", errno),
    }
}

/// # Safety
///
/// `word` is alive, unless the operation never accesses it.
unsafe fn futex(
    word: *const AtomicU32,
    operation: c_int,
    value: u32,
    time: Option<&KernelTime>,
    bits: u32,
) -> Result<(), c_int> {
    let operation: c_int = operation | libc::FUTEX_PRIVATE_FLAG;
    let time: *const KernelTime = time.map_or(ptr::null(), ptr::from_ref);
    let unused: *const u32 = ptr::null();
    // SAFETY: the caller vouches for the word, and the time is null or borrowed.
    match unsafe { libc::syscall(SYS_FUTEX, word, operation, value, time, unused, bits) } {
        -1 => Err(errno()),
        _ => Ok(()),
    }
}

fn errno() -> c_int {
    io::Error::last_os_error().raw_os_error().unwrap_or(0)
}

#[cold]
fn unexpected(call: &str, errno: c_int) -> ! {
    fatal(format_args!("{call} failed with errno {errno}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn id_is_the_kernels() -> bool {
        // SAFETY: the call has no arguments.
        unsafe { libc::syscall(libc::SYS_gettid) as u32 == thread_id() }
    }

    #[test]
    fn the_thread_id_is_the_kernels_even_after_fork() {
        assert!(id_is_the_kernels());
        let mut status = -1;
        // SAFETY: the child only reads its own id, and exits.
        unsafe {
            match libc::fork() {
                0 => libc::_exit(c_int::from(!id_is_the_kernels())),
                child => assert_eq!(libc::waitpid(child, &mut status, 0), child),
            }
        }
        assert_eq!(status, 0);
    }

    #[test]
    fn a_time_past_the_kernels_range_is_no_deadline() {
        let last = Duration::new(KernelLong::MAX as u64, 999_999_999);
        let expected = KernelTime {
            seconds: KernelLong::MAX,
            nanoseconds: 999_999_999,
        };
        assert_eq!(KernelTime::since_boot(last), Some(expected));
        assert_eq!(KernelTime::since_boot(last + Duration::from_nanos(1)), None);
    }

    #[test]
    fn a_wait_returns_if_the_word_has_changed_or_the_deadline_has_passed() {
        let word = AtomicU32::new(1);
        wait(&word, 0, 1, None);
        assert_eq!(errno(), libc::EAGAIN);
        wait(&word, 1, 1, Some(Instant::now()));
        assert_eq!(errno(), libc::ETIMEDOUT);
    }

    #[test]
    fn a_late_wake_is_harmless_where_a_pi_futex_has_taken_the_address() {
        let word = AtomicU32::new(thread_id());
        std::thread::scope(|scope| {
            scope.spawn(|| (lock_pi(&word), unlock_pi(&word)));
            // SAFETY: the word is borrowed for the call.
            let probe = || unsafe { futex(&word, libc::FUTEX_WAKE_BITSET, 1, None, 1) };
            let start = Instant::now();
            while probe().is_ok() && start.elapsed() < Duration::from_secs(120) {}
            wake(&word, 1, 1);
            let error = errno();
            unlock_pi(&word);
            assert_eq!(error, libc::EINVAL);
        });
    }

    #[test]
    fn a_wake_does_not_touch_its_word() {
        let unmapped = ptr::dangling::<AtomicU32>();
        // SAFETY: that the kernel does not access the word is what is tested. If it did, the call
        // would fail with EFAULT.
        let result = unsafe { futex(unmapped, libc::FUTEX_WAKE_BITSET, 1, None, 1) };
        assert_eq!(result, Ok(()));
    }
}
