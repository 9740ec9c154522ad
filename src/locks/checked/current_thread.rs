//! Who the calling thread is, and whether it has ended. All of it works in a thread's destructors.
//!
//! Where std keeps thread-locals under the system's keys, as on Android and with MinGW, even a
//! `Cell` is destroyed with its thread, and a later destructor finds it as new.

use super::fork_safe::ForkSafe;
use super::report::Blocked;
use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::ptr;
use std::sync::Arc;
use std::thread::{self, Thread};
use std::time::Instant;

/// A thread, told from every other that there has been.
///
/// A `ThreadId` alone would not do: a program and a `cdylib` each count theirs from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ThreadKey {
    /// The copy of this crate that numbered it. Never zero.
    copy: usize,
    serial: u64,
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
        let now = Instant::now();
        self.0.status.with(|status| status.ended = Some(now));
    }
}

std::thread_local! {
    static ME: Cell<Option<ThreadKey>> = const { Cell::new(None) };
    static STATE: ExitGuard = ExitGuard(ThreadState::new(None));
    /// No fewer than the holds that this thread's records show, over all locks.
    static HOLDS: Cell<u64> = const { Cell::new(0) };
}

pub(super) fn key() -> ThreadKey {
    ME.get().unwrap_or_else(init_key)
}

#[cold]
fn init_key() -> ThreadKey {
    static IN_THIS_COPY: u8 = 0;

    let me = ThreadKey {
        copy: ptr::from_ref(&IN_THIS_COPY).addr(),
        serial: serial(),
    };
    ME.set(Some(me));
    me
}

/// The number in the thread's `ThreadId`, which outlives its thread-locals but has no order.
fn serial() -> u64 {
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

pub(super) fn count_holds(change: i64) {
    HOLDS.set(HOLDS.get().wrapping_add_signed(change));
}

pub(super) fn may_hold_a_lock() -> bool {
    /// The systems where the count is known to last through a thread's destructors.
    const COUNT_LASTS: bool = cfg!(any(
        all(target_os = "linux", not(target_env = "ohos")),
        target_vendor = "apple",
        target_env = "msvc"
    ));
    !COUNT_LASTS || HOLDS.get() > 0
}
