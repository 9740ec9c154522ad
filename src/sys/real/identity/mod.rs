//! The ids of the calling thread and its process, which stay right in a child process.
//!
//! A child is made by `fork` or by the system call `clone`. It cannot be recognised by its ids. In a
//! new PID namespace, or once ids are reused, it may have those of an ancestor; and after `clone`
//! the C library still reports the parent's thread id. So the *process id* here is not always the
//! kernel's. It is kept in memory that is zero in every child (`wiped`), and a thread that finds the
//! zero chooses an id that no ancestor had (`ancestors`).
//!
//! Each thread caches its own id with the process id that it was read under. While that equals the
//! one in `wiped`, both are current. No thread ever waits for another here.

mod ancestors;
mod wiped;

use std::cell::Cell;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use wiped::Wiped;

/// The kernel's ABI makes a thread's CPU clock `!id << 3 | 6`.
pub(super) const CLOCK_SHIFT: u32 = 3;

#[derive(Clone, Copy)]
struct Ids {
    process: u32,
    thread: u32,
}

thread_local! {
    /// It starts with a process id that no process has.
    static CACHE: Cell<Ids> = const { Cell::new(Ids { process: u32::MAX, thread: 0 }) };
}

/// The loader calls this, before `main` or within `dlopen`. So a program's first request makes no
/// system call, and a seccomp filter that it installs later need not allow those made here. A lock
/// that an earlier constructor uses still works: it does the set-up itself.
#[used]
#[unsafe(link_section = ".init_array")]
static AT_LOAD: extern "C" fn() = {
    extern "C" fn at_load() {
        ids();
    }
    at_load
};

/// The kernel's id for this thread.
#[inline]
pub(crate) fn thread_id() -> u32 {
    ids().thread
}

/// Not zero, below 2^31, and different from that of every ancestor process.
#[inline]
pub(crate) fn process_id() -> u32 {
    ids().process
}

/// Whether a thread of an ancestor process may have had the id `thread`. A hold that is recorded
/// under that id may then belong to some other thread than the one that has the id now.
pub(crate) fn may_be_an_ancestors(thread: u32) -> bool {
    thread < Wiped::get().first_new_thread.load(Relaxed)
}

#[inline]
fn ids() -> Ids {
    let cached = CACHE.get();
    if cached.process == Wiped::get().process.load(Relaxed) {
        return cached;
    }
    fill_cache()
}

#[cold]
fn fill_cache() -> Ids {
    wiped::set_up();
    let wiped = Wiped::get();
    // Acquire pairs with the store below, so the id is on record before this thread uses it.
    let mut process = wiped.process.load(Acquire);
    if process == 0 {
        process = ancestors::choose_process_id(wiped);
        // Release pairs with the load above.
        wiped.process.store(process, Release);
    }
    let thread = if cfg!(miri) {
        counted_thread_id()
    } else {
        verified_thread_id(wiped)
    };
    ancestors::record_thread_id(wiped, thread);
    let ids = Ids { process, thread };
    CACHE.set(ids);
    ids
}

/// Under Miri no id goes to the kernel, so any will do that no other thread has.
fn counted_thread_id() -> u32 {
    static NEXT: AtomicU32 = AtomicU32::new(1);
    NEXT.fetch_add(1, Relaxed)
}

/// The C library can be wrong only about a process's first thread, whose id is the kernel's id for
/// the process. Once it has proved right about that one, the other threads need no system call.
fn verified_thread_id(wiped: &Wiped) -> u32 {
    let libc_id = libc_thread_id();
    if wiped.libc_is_right.load(Relaxed) {
        return libc_id;
    }
    let id = kernel_thread_id().unwrap_or(libc_id);
    if id == libc_id && id == std::process::id() {
        wiped.libc_is_right.store(true, Relaxed);
    }
    id
}

/// `None` if a sandbox refuses the call.
fn kernel_thread_id() -> Option<u32> {
    // SAFETY: the call has no arguments.
    let id = unsafe { libc::syscall(libc::SYS_gettid) };
    (id > 0).then_some(id as u32)
}

/// The C library shows its record of the id in the thread's CPU clock, without a system call.
fn libc_thread_id() -> u32 {
    let mut clock = 0;
    // SAFETY: the thread is this one, and the pointer is valid for a write.
    match unsafe { libc::pthread_getcpuclockid(libc::pthread_self(), &mut clock) } {
        0 => !(clock >> CLOCK_SHIFT) as u32,
        errno => crate::sys::fatal(format_args!(
            "pthread_getcpuclockid failed with errno {errno}"
        )),
    }
}
