//! The ids of the calling thread and its process, which stay right in a child process.
//!
//! A child is made by `fork` or by the system call `clone`. It cannot be recognised by its ids. In a
//! new PID namespace, or once ids are reused, it may have those of an ancestor; and after `clone`
//! the C library still reports the parent's thread id. So the *process id* here is not always the
//! kernel's. It is kept in a page that the kernel fills with zeros in every child (`pages`), and
//! whichever thread first finds the zero chooses a new one.
//!
//! Each thread caches its own id with the process id that it was read under. While that equals the
//! one in the page, both are current. No thread ever waits for another here.

mod copies;
mod pages;

use pages::Pages;
use std::cell::Cell;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// The kernel's ABI makes a thread's CPU clock `!id << 3 | 6`.
pub(super) const CLOCK_SHIFT: u32 = 3;

#[derive(Clone, Copy)]
struct Ids {
    process: u32,
    thread: u32,
}

thread_local! {
    /// It starts with a process id that the page never holds.
    static CACHE: Cell<Ids> = const { Cell::new(Ids { process: u32::MAX, thread: 0 }) };
    /// Only without the page: the C library's id for this thread when `CACHE` was filled.
    static CACHED_FOR: Cell<u32> = const { Cell::new(0) };
}

/// The kernel's id for this thread.
#[inline]
pub(crate) fn thread_id() -> u32 {
    cached().map_or_else(find_thread_id, |ids| ids.thread)
}

/// Not zero, below 2^31, and different from that of every ancestor process.
#[inline]
pub(crate) fn process_id() -> u32 {
    cached().map_or_else(find_process_id, |ids| ids.process)
}

/// Whether a thread of an ancestor process may have had the id `thread`. A hold that is recorded
/// under that id may then belong to some other thread than the one that has the id now.
pub(crate) fn may_be_an_ancestors(thread: u32) -> bool {
    Pages::get().is_some_and(|pages| thread < pages.wiped.first_new_thread.load(Relaxed))
}

#[inline]
fn cached() -> Option<Ids> {
    Some(CACHE.get()).filter(|ids| ids.process == pages::current_process())
}

/// Without the page this runs on every uncontended request, so it makes no system call. After a
/// `clone` its answer is then stale until the thread calls `process_id`, as it does before it takes
/// an inner mutex or waits.
#[cold]
fn find_thread_id() -> u32 {
    match Pages::get() {
        Some(pages) => fill_cache(pages).thread,
        None => match libc_thread_id() {
            id if id == CACHED_FOR.get() => CACHE.get().thread,
            id => id,
        },
    }
}

/// Without the page only the kernel's id can show that this is a child, so every call asks for it.
#[cold]
fn find_process_id() -> u32 {
    if let Some(pages) = Pages::get() {
        return fill_cache(pages).process;
    }
    let (process, libc_id) = (std::process::id(), libc_thread_id());
    if (process, libc_id) != (CACHE.get().process, CACHED_FOR.get()) {
        let thread = kernel_thread_id().unwrap_or(libc_id);
        CACHE.set(Ids { process, thread });
        CACHED_FOR.set(libc_id);
    }
    process
}

fn fill_cache(pages: Pages) -> Ids {
    let ids = Ids {
        process: agree_on_process_id(pages),
        thread: verified_thread_id(pages),
    };
    note_thread_id(pages, ids.thread);
    CACHE.set(ids);
    ids
}

/// Each thread fixes `first_new_thread` before it raises the highest id, so that no id of this
/// process is taken for an ancestor's.
fn note_thread_id(Pages { wiped, inherited }: Pages, thread: u32) {
    // Acquire pairs with the release below.
    let first_new = inherited.highest_thread.load(Acquire) + 1;
    _ = (wiped.first_new_thread).compare_exchange(0, first_new, Relaxed, Relaxed);
    // Release pairs with the load above.
    inherited.highest_thread.fetch_max(thread, Release);
}

/// Ids rise from parent to child, so none equals an ancestor's. Each is the kernel's if that is high
/// enough, so copies of the crate that could not find each other still agree in the usual case.
fn agree_on_process_id(Pages { wiped, inherited }: Pages) -> u32 {
    // Acquire pairs with the release below. A thread that sees this process's own id here also sees
    // it in the wiped page, and does not choose another.
    let highest = inherited.highest_process.load(Acquire);
    let choose = |id| (id == 0).then(|| std::process::id().max(highest + 1));
    _ = wiped.process.try_update(Relaxed, Relaxed, choose);
    let id = wiped.process.load(Relaxed);
    // Each thread does this before it uses the id, since the chooser may have been pre-empted.
    // Release pairs with the load above.
    inherited.highest_process.fetch_max(id, Release);
    id
}

/// The C library can be wrong only about a process's first thread, whose id is the kernel's id for
/// the process. Once it has proved right about that one, the other threads need no system call.
fn verified_thread_id(Pages { wiped, .. }: Pages) -> u32 {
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
