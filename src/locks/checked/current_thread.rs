//! What the checks know about a thread across all locks: its key, whether it has ended, what it is
//! waiting for, and whether it holds anything.
//!
//! All of this has to work in the destructors of thread-locals, which may use locks. On some
//! systems, such as Android and MinGW, std keeps thread-locals under the system's TLS keys. There
//! even a `Cell` is destroyed when its thread exits, and a later destructor finds it newly
//! initialized.

use super::fork_safe::ForkSafe;
use super::report::Blocked;
use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::ptr;
use std::sync::Arc;
use std::thread::{self, Thread};
use std::time::Instant;

/// Identifies a thread among all that the process has ever had.
///
/// A `ThreadId` alone is not enough. A program and a `cdylib` that it loads each have their own copy
/// of std and of this crate, and each copy numbers threads from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ThreadKey {
    /// An address that identifies the copy of this crate.
    crate_copy: usize,
    /// The number in the `ThreadId` that this copy's std gave the thread.
    number: u64,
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
    fn new(ended: Option<Instant>) -> Arc<Self> {
        let blocked = None;
        Arc::new(Self {
            handle: thread::current(),
            status: ForkSafe::new(Status { blocked, ended }),
        })
    }

    /// The calling thread's state. Once its thread-local has been destroyed, each call makes a new
    /// one, in which the thread has ended.
    pub(super) fn current() -> Arc<Self> {
        let state = STATE.try_with(|owner| Arc::clone(&owner.0));
        state.unwrap_or_else(|_| Self::new(Some(Instant::now())))
    }

    /// When the thread ended, if it has. Its remaining destructors may still use locks.
    pub(super) fn ended(&self) -> Option<Instant> {
        self.status.with(|status| status.ended)
    }

    /// The checked lock or condition variable that the thread is waiting for.
    pub(super) fn blocked(&self) -> Option<Blocked> {
        self.status.with(|status| status.blocked)
    }

    pub(super) fn set_blocked(&self, blocked: Option<Blocked>) {
        self.status.with(|status| status.blocked = blocked);
    }
}

/// Marks the thread as ended when its thread-locals are destroyed.
struct ExitGuard(Arc<ThreadState>);

impl Drop for ExitGuard {
    fn drop(&mut self) {
        ENDED.set(true);
        let now = Instant::now();
        self.0.status.with(|status| status.ended = Some(now));
    }
}

std::thread_local! {
    static KEY: Cell<Option<ThreadKey>> = const { Cell::new(None) };
    static STATE: ExitGuard = ExitGuard(ThreadState::new(None));
    static ENDED: Cell<bool> = const { Cell::new(false) };
    /// At least the number of holds in this thread's records, over all locks. It is too high once
    /// another thread has cleared one of them, or a lock was dropped with a leaked guard.
    static HOLDS: Cell<u64> = const { Cell::new(0) };
}

pub(super) fn key() -> ThreadKey {
    KEY.get().unwrap_or_else(init_key)
}

#[cold]
fn init_key() -> ThreadKey {
    static IN_THIS_COPY: u8 = 0;

    let key = ThreadKey {
        crate_copy: ptr::from_ref(&IN_THIS_COPY).addr(),
        number: thread_number(),
    };
    KEY.set(Some(key));
    key
}

/// The number in the thread's `ThreadId`. Unlike a counter kept in a thread-local, it stays the same
/// through the thread's destructors on every system. `ThreadId` is not `Ord`, and stable Rust shows
/// its number only to a `Hasher`.
fn thread_number() -> u64 {
    struct Number(u64);

    impl Hasher for Number {
        fn write(&mut self, bytes: &[u8]) {
            for &byte in bytes.iter().rev() {
                self.0 = self.0.rotate_left(8) ^ u64::from(byte);
            }
        }

        fn finish(&self) -> u64 {
            self.0
        }
    }

    let mut number = Number(0);
    thread::current().id().hash(&mut number);
    number.finish()
}

/// Whether other threads may see the calling thread as ended.
pub(super) fn has_ended() -> bool {
    ENDED.get()
}

/// Notes that `change` holds were added to the calling thread's records, or removed if negative.
pub(super) fn count_holds(change: i64) {
    HOLDS.set(HOLDS.get().wrapping_add_signed(change));
}

/// False only if the calling thread certainly holds no checked lock.
pub(super) fn may_hold_a_lock() -> bool {
    /// The systems where `HOLDS` is known to keep its value through a thread's destructors.
    const COUNT_LASTS: bool = cfg!(any(
        all(target_os = "linux", not(target_env = "ohos")),
        target_vendor = "apple",
        target_env = "msvc"
    ));
    !COUNT_LASTS || HOLDS.get() > 0
}
