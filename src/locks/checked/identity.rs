//! Who the calling thread is, and whether it has ended. All of it works in a thread's destructors.
//!
//! Where std keeps thread-locals under the system's keys, as on Android and with MinGW, even a
//! `Cell` is destroyed with its thread, and a later destructor finds it as new.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::panic::catch_unwind;
use std::ptr;
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Instant;
use thread_local::ThreadLocal;

/// A thread, told from every other that there has been.
///
/// A `ThreadId` alone would not do: a program and a `cdylib` each count theirs from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Who {
    /// The copy of this crate that numbered it. Never zero.
    pub(super) copy: usize,
    serial: u64,
}

/// When a thread ended, once it has. Later destructors of the thread may still use locks.
pub(super) type End = Arc<OnceLock<Instant>>;

struct Life(End);

impl Drop for Life {
    fn drop(&mut self) {
        self.0.get_or_init(Instant::now);
    }
}

std::thread_local! {
    static ME: Cell<Option<Who>> = const { Cell::new(None) };
    static LIFE: Life = Life(End::default());
    /// No fewer than the holds that this thread's records show, over all locks.
    static HOLDS: Cell<u64> = const { Cell::new(0) };
}

pub(super) fn me() -> Who {
    ME.get().unwrap_or_else(introduce)
}

#[cold]
fn introduce() -> Who {
    static SLOTS: ThreadLocal<()> = ThreadLocal::new();

    // Taking a slot first makes `LIFE` end before `thread_local` takes that slot back. If this is a
    // destructor that runs after that has happened, it panics, but leaves the thread with a slot.
    drop(catch_unwind(|| SLOTS.get_or_default()));
    LIFE.with(|_| ());
    let me = Who {
        copy: ptr::from_ref(&SLOTS).addr(),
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

/// After `me`: whether the thread has yet to end, and so may ask a `ThreadLocal` for its slot.
pub(super) fn is_alive() -> bool {
    LIFE.try_with(|_| ()).is_ok()
}

/// After `me`: where the thread's end is noted.
pub(super) fn end() -> End {
    let noted = LIFE.try_with(|life| Arc::clone(&life.0));
    noted.unwrap_or_else(|_| Arc::new(Instant::now().into()))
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
