//! The futex(2) calls. Each names the errors that it expects; any other ends the process.

use super::AtomicU32;
use crate::sys::{PiError, fatal};
use std::ffi::c_int;
use std::time::{Duration, Instant};
use std::{io, ptr};

/// How many sleepers one word can tell apart.
pub(in crate::sys) const BITS: u32 = u32::BITS;

/// How long to wait at a time by the wall clock, which may be set meanwhile.
const WALL_CLOCK_SLICE: Duration = Duration::from_millis(10);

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
    /// `None` if the kernel cannot represent the time, which is then 68 years or more from zero.
    fn of(time: Duration) -> Option<Self> {
        Some(Self {
            seconds: time.as_secs().try_into().ok()?,
            nanoseconds: time.subsec_nanos() as KernelLong,
        })
    }

    /// Reads the kernel's clock before `Instant`'s, so that being pre-empted in between makes the
    /// result early, never late. The caller checks the deadline itself, and sleeps again.
    fn at(deadline: Instant, clock: libc::clockid_t) -> Option<Self> {
        let now =
            super::clock::read(clock).unwrap_or_else(|_| unexpected("clock_gettime", errno()));
        Self::of(now.checked_add(deadline.saturating_duration_since(Instant::now()))?)
    }
}

/// Sleeps while `word` is `expected`, until a wake that names one of `bits`, or `deadline`.
/// It may return early.
pub(in crate::sys) fn wait(word: &AtomicU32, expected: u32, bits: u32, deadline: Option<Instant>) {
    // Without FUTEX_CLOCK_REALTIME the time is absolute, on CLOCK_MONOTONIC.
    let time = deadline.and_then(|at| KernelTime::at(at, libc::CLOCK_MONOTONIC));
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

/// Sleeps, lending this thread's priority to the owner, until `word` holds this thread's id. With a
/// deadline it may time out early.
pub(in crate::sys) fn lock_pi(word: &AtomicU32, deadline: Option<Instant>) -> Result<(), PiError> {
    if cfg!(miri) {
        return Err(PiError::Unsupported);
    }
    let Some(deadline) = deadline else {
        return lock_pi_by(word, libc::FUTEX_LOCK_PI, None);
    };
    let time = KernelTime::at(deadline, libc::CLOCK_MONOTONIC);
    match lock_pi_by(word, libc::FUTEX_LOCK_PI2, time) {
        // Before Linux 5.14 a PI futex times out only by the wall clock.
        Err(PiError::Unsupported) => {
            let slice = deadline.min(Instant::now() + WALL_CLOCK_SLICE);
            let time = KernelTime::at(slice, libc::CLOCK_REALTIME).ok_or(PiError::Unsupported)?;
            lock_pi_by(word, libc::FUTEX_LOCK_PI, Some(time))
        }
        result => result,
    }
}

fn lock_pi_by(word: &AtomicU32, call: c_int, time: Option<KernelTime>) -> Result<(), PiError> {
    loop {
        // SAFETY: the word is borrowed for the call.
        return match unsafe { futex(word, call, 0, time.as_ref(), 0) } {
            Ok(()) => Ok(()),
            Err(libc::EAGAIN | libc::EINTR) => continue,
            Err(libc::ETIMEDOUT) => Err(PiError::TimedOut),
            Err(errno) => Err(pi_error("FUTEX_LOCK_PI", errno)),
        };
    }
}

fn pi_error(call: &str, errno: c_int) -> PiError {
    match errno {
        // EINVAL: the word and the kernel's record of it disagree, as they can while an owner exits.
        libc::EDEADLK | libc::ESRCH | libc::ENOMEM | libc::EINVAL => PiError::NotNow,
        libc::ENOSYS | libc::EPERM | libc::EACCES => PiError::Unsupported,
        _ => unexpected(call, errno),
    }
}

/// Hands `word` to its most urgent waiter. Returns false if this thread does not own it.
pub(in crate::sys) fn unlock_pi(word: &AtomicU32) -> bool {
    loop {
        // SAFETY: the word is borrowed for the call.
        let unlock = || unsafe { futex(word, libc::FUTEX_UNLOCK_PI, 0, None, 0) };
        match super::wakers::while_waking(unlock) {
            Ok(()) => return true,
            // The kernel lost a race for the word, and left it ours.
            Err(libc::EAGAIN) => {}
            Err(libc::EPERM | libc::EINVAL) => return false,
            Err(errno) => unexpected("FUTEX_UNLOCK_PI", errno),
        }
    }
}

/// Sleeps while `word` is `expected`, until `requeue_pi` has moved this thread to the PI futex
/// `target` and it owns that. It may return early, even after the move.
pub(in crate::sys) fn wait_requeue_pi(
    word: &AtomicU32,
    expected: u32,
    target: &AtomicU32,
) -> Result<(), PiError> {
    // SAFETY: both words are borrowed for the call.
    match unsafe { syscall(word, libc::FUTEX_WAIT_REQUEUE_PI, expected, None, target, 0) } {
        Ok(_) | Err(libc::EAGAIN | libc::EINTR) => Ok(()),
        Err(_) => Err(PiError::Unsupported),
    }
}

/// Moves one thread that sleeps on `word` to the PI futex `target`, without waking it, if `word` is
/// `expected`. Says whether there was such a thread.
pub(in crate::sys) fn requeue_pi(
    word: &AtomicU32,
    expected: u32,
    target: &AtomicU32,
) -> Result<bool, PiError> {
    // SAFETY: both words are borrowed for the call. In place of a time the call takes how many
    // further threads to move, which is zero.
    match unsafe { syscall(word, libc::FUTEX_CMP_REQUEUE_PI, 1, None, target, expected) } {
        Ok(moved) => Ok(moved > 0),
        Err(libc::EAGAIN) => Ok(false),
        Err(errno) => Err(pi_error("FUTEX_CMP_REQUEUE_PI", errno)),
    }
}

/// Tries both calls on a word that has changed, so that neither sleeps or moves a thread.
pub(super) fn can_requeue_pi() -> bool {
    let (word, target) = (AtomicU32::new(0), AtomicU32::new(0));
    wait_requeue_pi(&word, 1, &target).is_ok() && requeue_pi(&word, 1, &target).is_ok()
}

/// An operation on one word.
///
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
    // SAFETY: passed on from the caller.
    unsafe { syscall(word, operation, value, time, ptr::null(), bits) }.map(drop)
}

/// # Safety
///
/// Each word that the operation accesses is alive.
unsafe fn syscall(
    word: *const AtomicU32,
    operation: c_int,
    value: u32,
    time: Option<&KernelTime>,
    second_word: *const AtomicU32,
    last: u32,
) -> Result<std::ffi::c_long, c_int> {
    #[cfg(all(test, feature = "_internal"))]
    super::stepped::step(super::stepped::Step::Access);
    let operation = operation | libc::FUTEX_PRIVATE_FLAG;
    let time = time.map_or(ptr::null(), ptr::from_ref);
    // SAFETY: the caller vouches for the words, and the time is null or borrowed.
    match unsafe { libc::syscall(SYS_FUTEX, word, operation, value, time, second_word, last) } {
        -1 => Err(errno()),
        count => Ok(count),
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
    use crate::sys::thread;

    #[test]
    fn a_time_past_the_kernels_range_is_no_deadline() {
        let last = Duration::new(KernelLong::MAX as u64, 999_999_999);
        let expected = KernelTime {
            seconds: KernelLong::MAX,
            nanoseconds: 999_999_999,
        };
        assert_eq!(KernelTime::of(last), Some(expected));
        assert_eq!(KernelTime::of(last + Duration::from_nanos(1)), None);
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
        let word = AtomicU32::new(thread::id());
        std::thread::scope(|scope| {
            scope.spawn(|| (lock_pi(&word, None), unlock_pi(&word)));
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
