//! The errors of the calls on priority-inheriting (PI) futexes.

/// Why a wait for a PI futex ended without it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PiError {
    TimedOut,
    /// The owner is gone, or the chain of PI futexes would be a cycle or longer than `max_lock_depth`.
    NotNow,
    /// The kernel has no PI futexes, or does not allow this thread the call.
    Unsupported,
}
