//! The C type, and what pthreads asks of a lock beyond what the Rust lock does.

use fifo_rwlock::inherit::{RawRwLock, RwLock};
use fifo_rwlock::lock_api::{GetThreadId, GuardNoSend};
use fifo_rwlock::{Access, Error, RawThreadId, Request, RwLockExt};
use libc::{EAGAIN, EBUSY, EDEADLK, EPERM, ETIMEDOUT, c_int};
use std::cell::Cell;
use std::mem::forget;
use std::ops::Deref;
use std::sync::atomic::{AtomicU8, AtomicUsize, Ordering::Relaxed};

/// The header's `FIFO_RWLOCK_SIZE`. Changing it breaks every program that has been compiled.
const SIZE: usize = 384;

/// How many reads one thread may hold, on all locks together. A Rust lock panics at 2²⁴ reads,
/// and at most 32 threads read one at once. So this limit is met first, and needs no shared count.
const MAX_READS: u32 = (1 << 24) / 32 - 1;

thread_local! {
    /// How many reads this thread holds.
    static READS: Cell<u32> = const { Cell::new(0) };
}

/// The lock of `fifo_rwlock.h`. Rust code takes it as the [`RwLock`] that it dereferences to, and
/// passes a reference to it where C expects a pointer. It emits no events and is not recorded.
///
/// C code must not unlock a hold that a Rust guard stands for. A C request that is behind its own
/// thread's write *guard* waits, as a Rust request would, and does not fail with `EDEADLK`.
#[repr(C, align(8))]
pub struct fifo_rwlock_t {
    lock: RwLock<()>,
    /// The thread that holds the write through a C call, or zero. The lock knows that too, but asking
    /// it can take its inner mutex, which a request must not wait for before it has its place. A
    /// thread only compares this with its own id, which no other thread stores, so it needs no ordering.
    writer: AtomicUsize,
    room_to_grow: [AtomicU8; SIZE - size_of::<RwLock<()>>() - size_of::<usize>()],
}

const _: () = assert!(size_of::<fifo_rwlock_t>() == SIZE && align_of::<fifo_rwlock_t>() == 8);

/// `FIFO_RWLOCK_INITIALIZER` is all zeros. The compiler refuses any other bytes in this section, so
/// this builds only if a new lock is all zeros too.
#[used]
#[unsafe(link_section = ".bss.fifo_rwlock_initializer")]
static INITIALIZER: fifo_rwlock_t = fifo_rwlock_t::new();

/// The two accesses that C can ask for.
#[derive(Clone, Copy)]
pub(crate) enum Mode {
    Read,
    Write,
}

impl fifo_rwlock_t {
    /// An unlocked lock, the same as `FIFO_RWLOCK_INITIALIZER`.
    #[must_use]
    pub const fn new() -> Self {
        Self {
            lock: RwLock::from_raw(RawRwLock::untraced(), ()),
            writer: AtomicUsize::new(0),
            room_to_grow: [const { AtomicU8::new(0) }; _],
        }
    }

    #[inline]
    fn raw(&self) -> &RawRwLock {
        // SAFETY: no caller releases a hold through this reference.
        unsafe { self.lock.raw() }
    }

    #[inline]
    fn is_written_by_this_thread(&self) -> bool {
        let writer = self.writer.load(Relaxed);
        writer != 0 && writer == this_thread()
    }

    #[inline(always)]
    pub(crate) fn request(&self, mode: Mode, request: Request) -> Result<(), c_int> {
        if self.is_written_by_this_thread() {
            return Err(behind_own_write(request));
        }
        match mode {
            Mode::Write => {
                forget(self.write_with(request).map_err(error_number)?);
                self.writer.store(this_thread(), Relaxed);
            }
            Mode::Read if READS.get() == MAX_READS => return Err(EAGAIN),
            Mode::Read => {
                forget(self.read_with(request).map_err(error_number)?);
                READS.set(READS.get() + 1);
            }
        }
        Ok(())
    }

    /// # Safety
    ///
    /// If the calling thread has a read, at least one is not that of a guard.
    #[inline]
    pub(crate) unsafe fn unlock(&self) -> Result<(), c_int> {
        // Nothing here uses the lock after its release, when another thread may free it.
        if self.is_written_by_this_thread() {
            self.writer.store(0, Relaxed);
            // SAFETY: this thread has the write, and `destroy` waits for this call.
            unsafe { self.force_unlock_write(GuardNoSend::new()) };
        } else if self.raw().current_thread_holds(Access::Read) {
            READS.set(READS.get().saturating_sub(1));
            // SAFETY: this thread has a read, and `destroy` waits for this call.
            unsafe { self.force_unlock_read(GuardNoSend::new()) };
        } else {
            return Err(EPERM);
        }
        Ok(())
    }

    /// Succeeds once no thread will touch the lock again, unless it makes a new call.
    pub(crate) fn destroy(&self) -> Result<(), c_int> {
        // The waiters are read before the holders, so one that is granted in between is still seen.
        if self.waiting() > 0 || self.is_locked() {
            return Err(EBUSY);
        }
        self.raw().wait_for_releases();
        Ok(())
    }
}

impl Default for fifo_rwlock_t {
    fn default() -> Self {
        Self::new()
    }
}

impl Deref for fifo_rwlock_t {
    type Target = RwLock<()>;

    #[inline]
    fn deref(&self) -> &RwLock<()> {
        &self.lock
    }
}

/// An id that no other thread ever has, and that a thread keeps when it forks.
#[inline]
fn this_thread() -> usize {
    RawThreadId.nonzero_thread_id().get()
}

/// A poll does not wait, so it cannot deadlock.
#[cold]
fn behind_own_write(request: Request) -> c_int {
    let is_poll = request.expedited() == Request::poll().expedited();
    if is_poll { EBUSY } else { EDEADLK }
}

/// A request from C can fail in only these two ways.
fn error_number(error: Error) -> c_int {
    match error {
        Error::TimedOut => ETIMEDOUT,
        _ => EBUSY,
    }
}
