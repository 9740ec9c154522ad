//! What the checks know about a thread across all locks: its key, whether it has ended, and what it
//! is waiting for.
//!
//! All of this has to work in the destructors of thread-locals, which may use locks. On some
//! systems, such as Android and MinGW, std keeps thread-locals under the system's TLS keys. There
//! even a `Cell` is destroyed when its thread exits, and a later destructor finds it newly
//! initialized.

use super::fork_safe::ForkSafe;
use super::report::Blocked;
use std::cell::Cell;
use std::ptr;
use std::sync::Arc;
use std::thread::{self, Thread, ThreadId};
use std::time::Instant;

/// Identifies a thread among all that the process has ever had.
///
/// A `ThreadId` alone is not enough. A program and a `cdylib` that it loads each have their own copy
/// of std and of this crate, and each copy numbers threads from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct ThreadKey {
    /// An address that identifies the copy of this crate.
    crate_copy: usize,
    /// The id that this copy's std gave the thread. Unlike a number kept in a thread-local, it stays
    /// the same through the thread's destructors on every system.
    id: ThreadId,
}

/// What other threads can learn about a thread, whichever lock they are looking at.
pub(super) struct ThreadState {
    pub(super) handle: Thread,
    status: ForkSafe<Status>,
}

#[derive(Default)]
struct Status {
    blocked: Option<Blocked>,
    ended: Option<Instant>,
}

impl ThreadState {
    #[inline]
    fn new(ended: Option<Instant>) -> Arc<Self> {
        let blocked = None;
        Arc::new(Self {
            handle: thread::current(),
            status: ForkSafe::new(Status { blocked, ended }),
        })
    }

    /// The calling thread's state. Once its thread-local has been destroyed, each call makes a new
    /// one, in which the thread has ended.
    #[inline]
    pub(super) fn current() -> Arc<Self> {
        let state = STATE.try_with(|owner| Arc::clone(&owner.0));
        state.unwrap_or_else(|_| Self::new(Some(Instant::now())))
    }

    /// When the thread ended, if it has. Its remaining destructors may still use locks.
    #[inline]
    pub(super) fn ended(&self) -> Option<Instant> {
        self.status.with(|status| status.ended)
    }

    /// The checked lock or condition variable that the thread is waiting for.
    #[inline]
    pub(super) fn blocked(&self) -> Option<Blocked> {
        self.status.with(|status| status.blocked)
    }

    #[inline]
    pub(super) fn set_blocked(&self, blocked: Option<Blocked>) {
        self.status.with(|status| status.blocked = blocked);
    }
}

/// Marks the thread as ended when its thread-locals are destroyed.
struct ExitGuard(Arc<ThreadState>);

impl Drop for ExitGuard {
    #[inline]
    fn drop(&mut self) {
        ENDED.set(true);
        let now = Instant::now();
        self.0.status.with(|status| status.ended = Some(now));
    }
}

std::thread_local! {
    static STATE: ExitGuard = ExitGuard(ThreadState::new(None));
    static ENDED: Cell<bool> = const { Cell::new(false) };
}

#[inline]
pub(super) fn key() -> ThreadKey {
    static IN_THIS_COPY: u8 = 0;

    ThreadKey {
        crate_copy: ptr::from_ref(&IN_THIS_COPY).addr(),
        id: thread::current().id(),
    }
}

/// Whether other threads may see the calling thread as ended.
#[inline]
pub(super) fn has_ended() -> bool {
    ENDED.get()
}
